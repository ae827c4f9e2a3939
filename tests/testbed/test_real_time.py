"""The clocked radio, on a clock that only the test moves."""

import types

import pytest
from testbed.in_memory import FIELD, Link, plan_for

import carq_rt
from carq_rt.testbed.radio import hub, slot_cycle
from carq_rt.testbed.wire._native import decode
from carq_rt.testbed.wire.messages import SOURCE, Csi, Frame

SLOT_S = 0.002


class ClockedLink(Link):
    """Each answer takes 100 us, except where `lateness` names a node and a slot."""

    def __init__(self, monkeypatch, lateness=(), **options):
        self.now, self.lateness, self.delayed = 0.0, dict(lateness), []
        for module in (slot_cycle, hub):
            monkeypatch.setattr(module, "time", types.SimpleNamespace(monotonic=lambda: self.now))
        super().__init__(plan_for("paper"), slot_s=SLOT_S, **options)

    def send_to(self, name, data):
        waiting = len(self.inbox)
        sent = super().send_to(name, data)
        if len(self.inbox) > waiting:
            due = self.now + self.lateness.pop((name.decode(), self.radio.slot), 1e-4)
            # A connection keeps its order, so what follows a late answer is late too.
            due = max([due, *(when for when, (who, _) in self.delayed if who == name)])
            self.delayed.append((due, self.inbox.pop()))
            self.delayed.sort(key=lambda entry: entry[0])
        return sent

    def receive_from(self, timeout):
        if self.inbox:
            return self.inbox.popleft()
        if self.delayed and self.delayed[0][0] <= self.now + timeout:
            self.now = max(self.now, self.delayed[0][0])
            return self.delayed.pop(0)[1]
        self.now += timeout + 1e-9
        return None


def test_with_every_deadline_met_the_clock_changes_nothing(monkeypatch):
    link = ClockedLink(monkeypatch).run(500)
    result = carq_rt.simulate(link.plan, slots=500, seed=1)
    assert link.counts() == (result.offered, result.delivered, result.lost, result.pending)
    assert link.now == pytest.approx(500 * SLOT_S, abs=2 * SLOT_S)
    assert link.radio.missed == 0
    assert link.radio.status()["latency_us"]["median"] == pytest.approx(100, rel=0.02)


@pytest.mark.parametrize(("late", "silent"), [("source", [20, 21]), ("destination", [20, 21])])
def test_a_late_answer_is_counted_and_replaced_by_silence(monkeypatch, late, silent):
    # The source is asked at 20.0 and answers at 22.8; the destination at 19.1 and 21.9.
    lateness = {(late, 20): 2.8 * SLOT_S}
    link = ClockedLink(monkeypatch, lateness, truth=FIELD.replace(snr_db=40, phy_loss_db=-50))
    on_air, reports = [], []

    def tap(role, data):
        for message in decode(data):
            if (role, type(message), message.node) == ("destination", Frame, SOURCE):
                on_air.append(message.slot)
            if (role, type(message)) == ("source", Csi):
                reports.append((message.slot, link.radio.slot))

    link.tap = tap
    offered, delivered, lost, pending = link.run(50).counts()
    assert on_air == [slot for slot in range(50) if slot not in silent]
    assert all(made_for == used_in for made_for, used_in in reports)
    assert link.radio.missed == len(silent)
    assert (offered, delivered, lost, pending) == (48 * 18, 48 * 18, 0, 0)
    assert link.now == pytest.approx(50 * SLOT_S, abs=2 * SLOT_S)


def test_slots_that_pass_while_the_radio_stalls_are_missed(monkeypatch):
    link = ClockedLink(monkeypatch, truth=FIELD.replace(snr_db=40, phy_loss_db=-50))
    link.events[20] = lambda: setattr(link, "now", link.now + 10 * SLOT_S)
    offered, _, lost, _ = link.run(50).counts()
    assert link.radio.missed in (9, 10)
    assert (offered, lost) == ((50 - link.radio.missed) * 18, 0)
