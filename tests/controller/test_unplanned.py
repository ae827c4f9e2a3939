"""Controllers with no plan, and hosts that say how long a link has been left alone."""

import copy
import math

import numpy as np
import pytest
from helpers import plan_for
from judge.links import Link, random_link
from judge.play import goodput, play
from judge.scores import closed_controller, geometric_mean, ordinary_plan, over_olla, unplanned

import carq_rt


def test_with_no_plan_it_beats_the_outer_loop_at_equal_power():
    links = map(random_link, range(9000, 9016))
    ratios, powers = np.array([over_olla(link, unplanned(link.table)) for link in links]).T
    assert geometric_mean(ratios) > 1.1
    assert ratios.min() > 0.85
    assert powers.max() <= 1


@pytest.mark.parametrize("snr_db", [-4, 2, 11, 25])
@pytest.mark.parametrize("name", ["80211a", "nr-64qam", "dvb-s2"])
def test_a_steady_link_gets_nearly_its_best_modes_goodput(name, snr_db):
    """Gaps are 1 dB apart, so up to half a dB may go unused."""
    table = carq_rt.load_modes(name)
    best = max(
        packets * table.packet_bits / table.slot_symbols * (1 - mode.error_rate(snr_db - 0.5))
        for mode, packets in zip(table.modes, table.frame_packets()[1:], strict=True)
    )
    run = play(Link(name, snr_db, bias_db=4), unplanned(name), 8000)
    assert run.modes.min() > 0
    assert goodput(run, 4000) >= 0.95 * best - 1e-3


def test_a_range_of_powers_is_used_within_the_budget():
    link = Link(doppler=0.005, mean_db=4)
    fixed = play(link, unplanned("hiperlan2"))
    free = play(link, unplanned("hiperlan2", min_power_db=-10, max_power_db=5, power_step_db=2))
    assert set(np.round(10 * np.log10(free.energy), 6)) <= set(range(-10, 5, 2))
    assert free.energy.mean() == pytest.approx(1, abs=0.02)
    assert goodput(free) > 1.03 * goodput(fixed)


def test_it_has_no_plan_but_does_all_that_needs_none():
    source = unplanned("80211a")
    assert (source.plan, source.role, source.decide(math.nan)[0] > 0) == (None, "source", True)
    assert source.decide_many([-30, 40])[0].tolist() == [1, 8]
    assert copy.deepcopy(source).save_state() == source.save_state()
    for _ in range(500):
        source.decide(5.0)
        source.feedback(1, 1)
    assert "no frame gets through" in source.explain().cause
    with pytest.raises(carq_rt.InputError, match="no plan"):
        source.learned_plan()
    source.set_plan(plan_for())
    assert source.decide(9.0) == carq_rt.Controller(plan_for(), "source").decide(9.0)


@pytest.mark.parametrize(
    ("modes", "limits", "message"),
    [
        ("80211a", {}, "expected a ModeTable"),
        (carq_rt.load_modes("80211a"), {"min_power_db": 1, "max_power_db": 3}, "either side"),
        (carq_rt.load_modes("80211a"), {"max_power_db": math.nan}, "`max_power_db`"),
    ],
)
def test_unfit_modes_or_limits(modes, limits, message):
    with pytest.raises(carq_rt.InputError, match=message):
        carq_rt.Controller.from_modes(modes, **limits)


@pytest.mark.parametrize("scheme", ["optimal", "olla"])
def test_elapsed_counts_as_idle_slots(scheme):
    """A frame in every tenth slot, so the mean power is a tenth of the frames'."""
    source, energy = closed_controller(plan_for(scheme, "link")), []
    for _ in range(4000):
        energy.append(10 ** (source.decide(12.0, elapsed=10)[1] / 10))
        source.feedback(4, 0)
    assert source.explain().mean_power == pytest.approx(np.mean(energy[-500:]) / 10, rel=0.03)


def test_a_late_ack_finds_its_frame_across_skipped_slots():
    source = closed_controller(plan_for("optimal", "bench"))
    source.decide(10.0)
    source.idle(elapsed=40)
    named, missed = copy.copy(source), copy.copy(source)
    named.feedback(4, 4, slots_ago=40)
    missed.feedback(4, 4, slots_ago=39)
    for each in (source, named, missed):
        each.decide(10.0)
    assert named.explain().offset_db < missed.explain().offset_db == source.explain().offset_db


@pytest.mark.parametrize("busy_share", [0.05, 0.5])
def test_elapsed_does_as_well_as_idle_calls(busy_share):
    link = Link(doppler=0.002, bias_db=4, busy_share=busy_share, unseen_steps=[(0.5, -5)])
    plan = ordinary_plan(link.table)
    called, told = (play(link, closed_controller(plan), says_elapsed=says) for says in (0, 1))
    assert goodput(told) > 0.97 * goodput(called)


def test_the_longest_gap_leaves_a_working_controller():
    source = closed_controller(plan_for("optimal", "link"))
    for _ in range(50):
        mode, _ = source.decide(30.0, elapsed=2**31 - 1)
        source.feedback(4, 0)
    assert mode == 6
    source.load_state(state := source.save_state())
    for elapsed in (-1, 1.5, 2**31):
        with pytest.raises(carq_rt.InputError, match="`elapsed`"):
            source.decide(30.0, elapsed=elapsed)
    assert source.save_state() == state
