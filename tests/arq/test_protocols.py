"""Several tries, traffic, deadlines and several relays on scripted channels, counted by hand.

A slot holds 4 * rate packets. At GOOD every packet gets through, and at DEAD none does.
"""

import numpy as np
import pytest
from helpers import DEAD, GOOD, SILENT, handmade, play
from msgspec.structs import replace
from scipy.stats import poisson

import carq_rt
from carq_rt.emulator.channel import generated_channel
from carq_rt.emulator.driver import drive
from carq_rt.plan.policy import Policy, Segment
from carq_rt.simulation.slot_log import SlotLog


def alone(table=((0, 5, 0),), **scenario):
    return handmade(table, retransmitter="source", relays=0, **scenario)


@pytest.mark.parametrize("tries", [1, 2, 5, 16])
def test_a_packet_goes_out_max_transmissions_times(tries):
    result, log = play(alone(max_transmissions=tries), sd=[DEAD] * tries + [GOOD])
    assert log["lost"].tolist() == [0] * (tries - 1) + [12, 0]
    assert (result.offered, result.delivered) == (24, 12)


def test_the_most_tried_packets_go_first():
    """Twelve fail. Four of them fail again in a short frame, and the next short frame has those."""
    plan = alone([(0, 2, 0), (10, 5, 0)], max_transmissions=3)
    _, log = play(plan, sd=[DEAD, DEAD, DEAD, GOOD], sd_report=[20, 5, 5, 20])
    assert log["lost"].tolist() == [0, 0, 4, 0]
    assert log["offered"].tolist() == [12, 0, 0, 4]


def test_a_last_try_has_its_own_table():
    plan = alone(max_transmissions=3)
    plan = replace(plan, source=replace(plan.source, last_try=(Segment(0, 2, 3.0),)))
    _, log = play(plan, sd=[DEAD, DEAD] + [GOOD] * 4)
    assert log["mode"].tolist() == [5, 5, 2, 2, 2, 5]


def test_a_last_try_that_never_finds_a_safe_slot_does_not_block_the_link():
    plan = alone()
    plan = replace(plan, source=replace(plan.source, last_try=()))
    result, _ = play(plan, sd=[DEAD] + [GOOD] * 299)
    assert (result.lost, result.pending) == (0, 0)
    assert result.delivered == 12 * (299 - 256)


def test_a_node_that_may_not_be_silent_sends_on_any_report():
    _, log = play(
        alone([(0, 2, -1), (10, 5, 0)], silence=False), [GOOD] * 3, sd_report=[-50, SILENT, 20]
    )
    assert log["mode"].tolist() == [2, 2, 5]


def test_delay_counts_from_arrival_to_delivery():
    result, _ = play(alone(max_transmissions=4), sd=[DEAD, DEAD, GOOD, GOOD, GOOD])
    assert result.delay_slots == {"median": 1, "p99": 3, "worst": 3}
    assert play(alone(), sd=[DEAD])[0].delay_slots["median"] is None


def test_a_deadline_drops_what_is_late_at_the_source_and_at_a_relay():
    _, log = play(alone(max_transmissions=8, max_delay=3), sd=[DEAD] * 4)
    assert log["lost"].tolist() == [0, 0, 12, 0]
    relayed = handmade([(0, 5, 0)], [(0, 2, 0)], max_delay=3)
    for waits, lost in ((2, 0), (3, 12)):
        result, _ = play(
            relayed, [DEAD] + [GOOD] * 4, rd_report=[SILENT] * waits + [GOOD] * (5 - waits)
        )
        assert (result.lost, result.pending) == (lost, 0)


def one_packet_a_slot(load, **scenario):
    """At rate 1 a slot holds one packet, so `load` is also packets per slot."""
    mode = carq_rt.Mode(name="sure", rate=1, a=1, g=100)
    table = carq_rt.ModeTable(name="one", slot_symbols=1080, modes=(mode,))
    return alone([(0, 1, 0)], modes=table, fading=carq_rt.NoFading(), load=load, **scenario)


@pytest.mark.parametrize("load", [0.3, 0.8])
def test_delay_is_that_of_the_slotted_m_d_1_queue(load):
    plan, slots = one_packet_a_slot(load), 400_000
    log, channel = SlotLog(slots), generated_channel(plan.scenario, 1)
    result = drive(
        plan, plan.scenario, channel, slots=slots, seed=1, closed_loop=True, observer=log
    )
    # Pollaczek-Khinchine: those left waiting after a slot.
    assert log.columns["queue"].mean() == pytest.approx(load**2 / (2 * (1 - load)), rel=0.04)
    # A packet waits for those, and for its own place among the arrivals of its slot.
    arrivals, left = poisson.pmf(range(120), load), np.eye(120)[0]
    for _ in range(2000):
        total = np.convolve(left, arrivals)[:121]
        left = np.r_[total[0] + total[1], total[2:]]
    ahead = np.convolve(left, poisson.sf(range(120), load) / load).cumsum()
    assert result.delay_slots["median"] == 1 + np.searchsorted(ahead, 0.5)
    assert result.delay_slots["p99"] == pytest.approx(1 + np.searchsorted(ahead, 0.99), abs=1)
    assert result.goodput == pytest.approx(load, rel=0.01)
    assert result.mean_power == pytest.approx(load, rel=0.01)


def test_a_deadline_of_one_slot_loses_all_but_the_first_of_each_slots_arrivals():
    result = carq_rt.simulate(one_packet_a_slot(0.8, max_delay=1), slots=200_000)
    assert result.plr == pytest.approx(1 - (1 - np.exp(-0.8)) / 0.8, rel=0.01)
    assert result.delay_slots["worst"] == 1


def test_an_overloaded_queue_grows_by_the_excess():
    result = carq_rt.simulate(one_packet_a_slot(2.0), slots=100_000)
    assert result.offered == result.delivered + result.pending
    assert result.pending == pytest.approx(100_000, rel=0.02)
    # The packet sent in slot t arrived in slot t / 2.
    assert result.delay_slots["median"] == pytest.approx(25_000, rel=0.03)


def relayed(**scenario):
    """The source sends 12 packets a slot, and a relay 4."""
    return handmade([(0, 5, 0)], [(0, 2, 0)], **{"sr_snr_db": 10} | scenario)


def test_the_limit_counts_every_senders_transmissions():
    plan = relayed(max_transmissions=4, source_repeats=True)
    _, log = play(plan, sd=[DEAD, DEAD, GOOD], sr=[DEAD, GOOD, GOOD], rd=DEAD)
    assert log["relayed"].tolist() == [0, 12, 12]
    assert log["lost"].tolist() == [0, 0, 12]


def test_the_source_repeats_what_no_relay_heard():
    result, log = play(relayed(source_repeats=True), sd=[DEAD, GOOD], sr=DEAD)
    assert (result.delivered, result.lost, log["relayed"].sum()) == (12, 0, 0)


def test_a_packet_goes_to_the_holder_with_the_best_link():
    """Relay 2 has the best report and did not hear. Only relay 1's frames really get through."""
    links = {"sr": [[GOOD], [GOOD], [DEAD]], "rd_report": [[5], [12], [GOOD]]}
    result, log = play(relayed(relays=3), sd=[DEAD], rd=[[DEAD], [GOOD], [DEAD]], **links)
    assert (result.delivered, log["relayed"].sum()) == (12, 12)


def two_hops(**scenario):
    """As `relayed`, but the source sends only when it is told of a relay."""
    plan = relayed(sr_reports=True, source_repeats=True, max_transmissions=4, **scenario)
    return replace(plan, source=Policy((), via_relay=(Segment(0, 5, 0.0, value=1.0),)))


def test_with_sr_reports_a_long_burst_meets_later_slots():
    _, log = play(
        two_hops(),
        [DEAD] * 5,
        rd=[GOOD, GOOD, DEAD, GOOD, GOOD],
        sr_report=[GOOD] * 2 + [SILENT] * 3,
    )
    assert log["relayed"].tolist() == [0, 4, 4, 4, 4]
    assert log["queue"].tolist() == [0, 8, 8, 4, 0]


def test_the_source_does_not_overrun_a_slow_relay():
    result, log = play(two_hops(max_wait=8), sd=[DEAD] * 3000)
    assert log["queue"].max() <= (8 // 2 + 2) * 18
    assert (result.lost, result.delivered) == (0, 4 * 2999)
