"""The real radio and the real nodes, joined by function calls in place of sockets."""

from collections import deque
from functools import cache
from unittest.mock import patch

import pytest

import carq_rt
from carq_rt.emulator.channel import generated_channel
from carq_rt.emulator.true_radio import on_true_radio
from carq_rt.plan.plan import protocol_of
from carq_rt.testbed.radio.air import Emulator
from carq_rt.testbed.radio.faults import Faults
from carq_rt.testbed.radio.slot_cycle import Radio
from carq_rt.testbed.wire._native import Destination, Relay, Source
from carq_rt.testbed.wire.messages import NAMES, RELAYS, SOURCE

SCHEMES = ("optimal", "paper", "paper-constant", "direct", "olla")
FIELD = carq_rt.load_scenario("field")
# A built-in scenario, whose plan is used, and what differs from it.
LINKS = {
    "field": ("field", {}),
    "bench": ("bench", {}),
    "link": ("link", {}),
    "light load and a deadline": ("link", {"load": 0.4, "max_delay": 6}),
    "no reports and no silence": ("link", {"csi": "none", "silence": False}),
    "a relay with four tries": ("field", {"max_transmissions": 4}),
    "a relay with a deadline": ("field", {"load": 1.0, "max_delay": 8}),
    "chase combining": ("link", {"combining": "chase"}),
    "a relay and chase combining": ("field", {"max_transmissions": 4, "combining": "chase"}),
    "edge": ("edge", {}),
    "three relays": ("edge", {"relays": 3}),
    "three relays with a deadline": ("edge", {"relays": 3, "load": 0.8, "max_delay": 10}),
}


@cache
def plan_for(scheme, scenario=FIELD):
    return carq_rt.make_plan(scenario, scheme)


def cases(*names):
    """These links as a test's parameters. Those that need the plan for `edge` are slow."""
    return [pytest.param(n, marks=[pytest.mark.slow] * (LINKS[n][0] == "edge")) for n in names]


def link_plan(name):
    """Planning takes seconds, so the links share the plans of four scenarios."""
    base, changes = LINKS[name]
    plan = plan_for("optimal", carq_rt.load_scenario(base))
    return on_true_radio(plan, plan.scenario.replace(**changes))


class Link:
    """`deliveries` lists all that any destination handed over, across restarts."""

    def __init__(self, plan, *, seed=1, faults=None, open_loop=False, truth=None, slot_s=None):
        self.plan, self.truth = plan, truth or plan.scenario
        self.seed, self.faults, self.open_loop = seed, faults or Faults(), open_loop
        self.slot_s = slot_s
        self.roles = [
            "source",
            *(NAMES[n] for n in RELAYS[: protocol_of(plan).relays]),
            "destination",
        ]
        self.deliveries = []
        self.stations = {}
        self.events = {}
        self.tap = lambda role, data: None
        self.new_radio()
        for role in self.roles:
            self.start(role)

    def new_radio(self):
        self.inbox = deque()
        emulator = Emulator(
            self.truth, self.seed, generated_channel(self.truth, self.seed), self.faults
        )
        self.radio = Radio(self, emulator, self.slot_s)
        self.radio.on_csi.append(self._fire)
        for role in self.stations:
            self._greet(role)

    def start(self, role):
        """Start a node. One that was running is gone without a word, as after SIGKILL."""
        if role == "source":
            station = Source(self.plan, not self.open_loop, None)
            station.draw_load(self.seed)
        elif role != "destination":
            station = Relay(self.plan, not self.open_loop, RELAYS.index(NAMES.index(role)))
        else:
            station = Destination(self.plan, lambda *packet: self.deliveries.append(packet))
        self.stations[role] = station
        self._greet(role)

    def run(self, slots, until=lambda: False):
        # The relays have greeted already, so the radio need allow them no grace.
        with patch("carq_rt.testbed.radio.slot_cycle.SILENCE_TIMEOUT_S", 0):
            self.radio.run(slots, until)
        return self

    def counts(self):
        """Offered, delivered, lost and pending, each from the node that keeps it."""
        source, ledger = self.stations["source"], self.stations["destination"].counters()
        senders = [self.stations[role] for role in self.roles[:-1] if role in self.stations]
        lost = ledger["lost"] + sum(sender.abandoned for sender in senders)
        pending = sum(sender.counters()["pending"] for sender in senders)
        return source.counters()["offered"], ledger["delivered"], lost, pending

    def send_to(self, name, data):
        if (station := self.stations.get(name.decode())) is None:
            return False
        self.tap(name.decode(), data)
        if reply := station.handle(data):
            self.inbox.append((name, reply))
        return True

    def receive_from(self, timeout):
        if self.inbox:
            return self.inbox.popleft()
        # Nothing more can come, so the nodes are idle, and idle nodes greet.
        for role in self.stations:
            self.inbox.append((role.encode(), self.stations[role].hello))
        return None

    def refusals(self):
        return []

    def hang_up_on_others(self):
        pass

    def hang_up_on_quiet(self, name):
        pass

    def _greet(self, role):
        self.inbox.append((role.encode(), self.stations[role].hello))

    def _fire(self, csi):
        if csi.node == SOURCE and (event := self.events.pop(csi.slot, None)):
            event()


def counts_of(result):
    return result.offered, result.delivered, result.lost, result.pending


def check_accounts(link):
    """Every packet is in exactly one place, and what was delivered is what was sent."""
    offered, delivered, lost, pending = link.counts()
    assert offered == delivered + lost + pending
    seqs = [seq for seq, _ in link.deliveries]
    assert len(set(seqs)) == len(seqs) >= delivered > 0
    assert max(seqs) < offered
    assert all(data == (seq.to_bytes(8, "little") * 17)[:130] for seq, data in link.deliveries)
    return offered, delivered, lost, pending
