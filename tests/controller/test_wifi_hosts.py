"""What a Wi-Fi driver meets: frames of unequal length, overheads and collisions."""

import math
import random

import numpy as np
import pytest
from helpers import ROOT, plan_for
from plain_link import steady_frame

import carq_rt


def link_plan():
    return carq_rt.Plan.load(ROOT / "tests/formats/plan-v2-link.json")


def test_the_power_budget_holds_over_time_when_frames_differ_in_length():
    source, frames = carq_rt.Controller(link_plan(), "source"), []
    for slot in range(40_000):
        snr_db = 6.0 if slot // 50 % 2 else 28.0
        # The frames that need the most power last longest.
        airtime = 5 if snr_db < 10 else 1
        mode, power_db, _ = steady_frame(source, snr_db, snr_db, airtime=airtime)
        frames.append((10 ** (power_db / 10), airtime if mode else 1))
    powers, airtimes = np.array(frames[10_000:]).T
    assert np.average(powers, weights=airtimes) == pytest.approx(1, abs=0.02)
    assert source.explain().mean_power == pytest.approx(1, abs=0.05)


@pytest.mark.parametrize("airtime", [0.5, math.nan, math.inf])
def test_an_impossible_airtime_is_refused(airtime):
    with pytest.raises(carq_rt.InputError, match="airtime of 1 or more"):
        carq_rt.Controller(link_plan(), "source").feedback(1, 0, airtime=airtime)


def test_overheads_give_the_throughput_of_80211a():
    """12,000 bits take 2,000 us at 6 Mbit/s and 222 us at 54, and a microsecond has 12 symbols."""
    table = carq_rt.load_modes("80211a", 12_000).with_overhead(175 * 12)
    expected = [12_000 / (175 + 12_000 / mbps) for mbps in (6, 9, 12, 18, 24, 36, 48, 54)]
    assert [12 * mode.rate for mode in table.modes] == pytest.approx(expected)
    in_whole_packets = np.array(table.frame_packets()[1:]) * 12_000 / table.slot_symbols
    assert 12 * in_whole_packets == pytest.approx(expected, rel=1 / 32)
    with pytest.raises(carq_rt.InputError, match="symbols"):
        table.with_overhead(-1)


def test_reports_taken_during_collisions_are_ignored_but_a_lasting_drop_is_not():
    plan = plan_for("optimal", "link", interference=0.15)
    source, rng, modes = carq_rt.Controller(plan, "source"), random.Random(0), []
    for slot in range(3000):
        collided = slot % 2 and rng.random() < 0.3
        report_db = rng.uniform(-10, 5) if collided else 25.0
        modes.append(steady_frame(source, report_db, -20 if collided else 25)[0])
    assert set(modes[1000:]) == {6}
    source.decide(25.0)
    # The offset is what is added to a report, so it makes up for one that is ignored.
    offsets_db = [source.explain().offset_db]
    for _ in range(2):
        source.decide(5.0)
        offsets_db.append(source.explain().offset_db)
    assert np.diff(offsets_db) == pytest.approx([20, -20], abs=2)


@pytest.mark.slow
def test_without_reports_collisions_are_told_from_fades():
    """On a steady link, the best that 30% of collisions leave is 70% of the clean goodput."""
    plan = plan_for("optimal", "bench", csi="none", plr=0.2, snr_db=14, max_power_db=0)
    clean, jammed = (
        carq_rt.simulate(plan, slots=30_000, scenario=plan.scenario.replace(interference=share))
        for share in (0, 0.3)
    )
    assert jammed.goodput > 0.9 * 0.7 * clean.goodput
