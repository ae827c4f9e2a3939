"""The protocol on scripted channels, with counts worked out by hand.

A slot holds 4 * rate packets. At GOOD every packet gets through, and at DEAD none does.
"""

import tracemalloc

import numpy as np
import pytest
from helpers import DEAD, GOOD, SILENT, handmade, plan_for, play
from scipy.stats import binom, chisquare

import carq_rt
from carq_rt.emulator._air import Air
from carq_rt.emulator.driver import drive
from carq_rt.simulation.slot_log import SlotLog


def relayed(**scenario):
    """The source sends 12 packets a slot at 0 dB; the relay sends at rate 1 and -10 dB."""
    return handmade([(0, 5, 0)], [(0, 2, -10)], **scenario)


def test_accounting_of_a_relayed_frame_and_a_silent_slot():
    result, _ = play(relayed(), sd=[GOOD, DEAD, GOOD], sd_report=[GOOD, GOOD, SILENT])
    assert (result.offered, result.delivered, result.lost) == (24, 24, 0)
    # Twelve packets at rate 1 take the relay three slots.
    assert result.goodput == pytest.approx(24 / 4 / (3 + 3))
    assert result.mean_power == pytest.approx((2 * 1 + 3 * 0.1) / (3 + 3))
    assert result.spectral_efficiency == pytest.approx((3 + 3 * 1 / (3 + 1)) / 3)


def test_a_packet_is_retransmitted_once():
    result, log = play(relayed(), sd=[DEAD, GOOD], rd=[DEAD, GOOD])
    assert (result.delivered, result.lost) == (12, 12)
    assert log["relayed"].tolist() == [12, 0]


def test_a_packet_that_nobody_heard_is_lost():
    result, log = play(relayed(), sd=[DEAD, DEAD], sr=[DEAD, GOOD])
    assert log["lost"].tolist() == [12, 0]
    assert result.delivered == 12


def test_the_relay_waits_for_its_link():
    result, log = play(
        relayed(), sd=[DEAD, DEAD, GOOD, DEAD], rd_report=[SILENT] * 2 + [GOOD, SILENT]
    )
    assert log["queue"].tolist() == [12, 24, 0, 12]
    assert (result.delivered, result.pending) == (36, 12)


def test_the_deadline_sends_the_whole_queue_robustly():
    _, log = play(relayed(max_wait=3), sd=[DEAD, GOOD, DEAD, GOOD, GOOD], rd_report=SILENT)
    assert log["relayed"].tolist() == [0, 0, 0, 24, 0]
    assert (log["relay_mode"][3], log["relay_power_db"][3]) == (1, 6)


def test_the_longest_queue_fits():
    result, _ = play(handmade([(0, 6, 0)], max_wait=1000), sd=[DEAD] * 2500)
    assert (result.lost, result.delivered) == (0, 2 * 1001 * 18)


def test_the_relay_drops_if_told_to():
    result, _ = play(relayed(relay_outage="drop"), sd=[DEAD, DEAD], rd_report=[SILENT, GOOD])
    assert (result.delivered, result.lost, result.pending) == (12, 12, 0)


def test_without_a_retransmitter_a_failure_is_a_loss():
    result, _ = play(handmade([(0, 5, 0)], retransmitter="none"), sd=[DEAD, GOOD])
    assert (result.delivered, result.lost, result.goodput) == (12, 12, 1.5)


def test_a_source_repeats_first_and_only_once():
    plan = handmade([(0, 2, 0), (10, 5, 0)], retransmitter="source")
    result, log = play(plan, sd=[DEAD, GOOD, GOOD, DEAD, GOOD], sd_report=[20, 5, SILENT, 20, 20])
    assert log["offered"].tolist() == [12, 0, 0, 4, 8]
    assert log["lost"].tolist() == [0, 0, 0, 8, 0]
    assert result.delivered == 16


def test_packets_fail_independently_at_the_curves_rate():
    modes = carq_rt.Scenario().modes
    air, per = Air(modes, 5), 67.6181 * np.exp(-1.6883 * 10**0.52)
    counts = np.bincount([len(air.failures("sd", slot, 3, 5.2, 6)) for slot in range(40_000)])
    assert chisquare(counts, 40_000 * binom.pmf(range(7), 6, per)).pvalue > 1e-3
    draws = {tuple(air.failures(link, 9, 3, 5.2, 500)) for link in ("sd", "rd", "sr", "sd")}
    assert len(draws) == 3


def test_a_longer_run_begins_as_a_shorter_one():
    from carq_rt.emulator.channel import generated_channel

    plan = plan_for("optimal", "field")
    log, channel = SlotLog(150_000), generated_channel(plan.scenario, 4)
    drive(plan, plan.scenario, channel, slots=150_000, seed=4, closed_loop=True, observer=log)
    short = carq_rt.simulate(plan, slots=70_001, seed=4)
    assert (short.offered, short.lost) == tuple(
        log.columns[k][:70_001].sum() for k in ("offered", "lost")
    )


def test_memory_does_not_grow_with_the_run():
    plan, peaks = plan_for("paper"), []
    for slots in (200_000, 200_000, 2_000_000):
        tracemalloc.start()
        carq_rt.simulate(plan, slots=slots)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[2] < 1.2 * peaks[1]


def test_a_plan_is_refused_on_other_modes():
    truth = carq_rt.Scenario(modes=carq_rt.load_modes("80211a"))
    with pytest.raises(carq_rt.InputError, match="new plan"):
        carq_rt.simulate(plan_for("direct"), scenario=truth)


@pytest.mark.parametrize(
    ("radio", "power_db"),
    [({"max_power_db": 3}, 3), ({"min_power_db": 5}, 5), ({"power_step_db": 4}, 6)],
)
def test_another_radio_sends_the_nearest_power_that_it_has(radio, power_db):
    plan = handmade([(-900, 1, 4.5)], retransmitter="none")
    result = carq_rt.simulate(plan, slots=100, scenario=carq_rt.Scenario(**radio))
    assert result.mean_power == pytest.approx(10 ** (power_db / 10))
