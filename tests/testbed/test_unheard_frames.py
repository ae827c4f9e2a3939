"""Frames that the destination never detects, and what tells them from frames never sent."""

import pytest
from testbed.in_memory import FIELD, Link, check_accounts, plan_for

import carq_rt
from carq_rt.testbed.radio.faults import Faults
from carq_rt.testbed.wire._native import Source, decode, encode
from carq_rt.testbed.wire.messages import Ack, Csi

STEADY = FIELD.replace(fading=carq_rt.NoFading(), snr_db=20)
MODE_3_PACKETS = FIELD.modes.frame_packets()[3]


class ReticentLink(Link):
    """Its radio never says what became of a frame. Only the radio's own ACKs state no table."""

    def send_to(self, name, data):
        kept = [message for message in decode(data) if type(message) is not Ack or message.table]
        return not kept or super().send_to(name, encode(kept))


@pytest.mark.parametrize("kind", [Link, ReticentLink])
@pytest.mark.parametrize(("scheme", "share"), [("optimal", 0.75), ("olla", 0.3)])
def test_the_mode_falls_to_one_that_is_heard(kind, scheme, share, caplog):
    link = kind(plan_for(scheme), truth=STEADY, faults=Faults(highest_mode=3)).run(3000)
    _, delivered, lost, _ = check_accounts(link)
    assert delivered > share * 3000 * MODE_3_PACKETS
    assert lost < 0.01 * delivered
    source = link.stations["source"]
    assert 0 < source.unheard <= link.radio.emulator.unheard == source.unheard + source.retracted
    assert "sent but not heard" in caplog.text


@pytest.mark.parametrize("kind", [Link, ReticentLink])
def test_a_link_on_which_nothing_is_heard_says_so(kind):
    link = kind(plan_for("optimal"), truth=STEADY, faults=Faults(frame_loss=1)).run(2000)
    controller = link.stations["source"].counters()["controller"]
    assert controller["out_of_reach"]
    assert "no frame gets through" in controller["cause"]


def test_only_frames_that_went_out_count_against_the_link():
    plan = plan_for("optimal")
    never_sent = Link(plan, faults=Faults(control_loss=0.1)).run(3000).stations["source"].counters()
    link = Link(plan, faults=Faults(frame_loss=0.1)).run(6000)
    unheard = link.stations["source"].counters()
    assert never_sent["retracted"] > 150
    assert never_sent["unheard"] < 5
    assert never_sent["controller"]["interference"] < 0.02
    assert (unheard["retracted"], unheard["unheard"] > 150) == (0, True)
    assert unheard["controller"]["interference"] == pytest.approx(0.1, abs=0.04)
    relay_energy = link.stations["relay"].counters()["energy"]
    assert unheard["energy"] + relay_energy == pytest.approx(link.radio.emulator.energy)


def modes_with_acks_only(acknowledge, slots):
    """A radio with no destination node, and SNR enough for the top mode within the budget.

    `acknowledge` gives the ACKs for the frames so far.
    """
    source, frames = Source(plan_for("optimal"), True, None), []
    for slot in range(slots):
        answer = source.handle(encode([*acknowledge(frames), Csi(0, 0, slot, 26.0)]))
        frames += decode(answer)
    return [frame.mode for frame in frames], source.unheard


def test_acks_that_never_come_lower_the_mode():
    def up_to_mode_3(frames):
        return [Ack(0, 0, f.slot, f.fresh, 0) for f in frames[-1:] if 0 < f.mode <= 3]

    modes, unheard = modes_with_acks_only(up_to_mode_3, 3000)
    assert modes[0] == 6
    assert unheard > 0
    assert sum(0 < mode <= 3 for mode in modes[1500:]) > 0.75 * 1500


@pytest.mark.parametrize(
    "acknowledge",
    [
        lambda frames: [Ack(0, 0, f.slot, f.fresh, 0) for f in frames[-40:-39] if len(frames) > 39],
        lambda frames: [
            Ack(0, 0, f.slot, sum(g.fresh for g in frames[-20:]), 0)
            for f in frames[-1:]
            if len(frames) % 20 == 0
        ],
    ],
    ids=["40 slots late", "one for 20 frames"],
)
def test_late_or_combined_acks_are_no_failures(acknowledge):
    modes, unheard = modes_with_acks_only(acknowledge, 1000)
    assert unheard == 0
    # The others are the backstop's trials, and caution before the first ACKs have taught it.
    assert modes.count(6) >= 985
    assert min(modes) >= 5


def test_a_radio_that_gives_no_feedback_costs_only_a_rare_probe():
    modes, unheard = modes_with_acks_only(lambda frames: [], 3000)
    assert [slot for slot, mode in enumerate(modes) if mode != 6] == [256, 512, 1024, 2048]
    assert unheard == 0
