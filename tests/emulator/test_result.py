"""Confidence intervals."""

import numpy as np
import pytest
from helpers import handmade
from scipy.special import exp1
from scipy.stats import sem, t

import carq_rt
from carq_rt.emulator.result import Counters, summarise


@pytest.mark.slow
def test_intervals_cover_the_truth_under_bursty_fading():
    """One mode at any SNR on Rayleigh: mean PER is 1 - exp(-Gp/m) * g m / (g m + 1)."""
    plan = handmade([(-900, 2, 0)], retransmitter="none", doppler=0.02)
    truth = 1 - np.exp(-np.log(90.2514) / 3.4998 / 10) * 34.998 / 35.998
    results = [carq_rt.simulate(plan, slots=30_000, seed=seed) for seed in range(40)]
    covered = [low <= truth <= high for low, high in (r.intervals["plr"] for r in results)]
    assert sum(covered) >= 34
    reach = np.mean([r.intervals["plr"][1] - r.plr for r in results])
    assert reach == pytest.approx(2.04 * np.std([r.plr for r in results]), rel=0.35)


def test_mean_power_of_inversion_is_the_exponential_integral():
    from carq_rt.plan.policy import Segment

    plan = handmade([Segment(3, 2, level_db=5)], retransmitter="none")
    result = carq_rt.simulate(plan, slots=500_000)
    assert result.mean_power == pytest.approx(10**0.5 * exp1(10**0.3 / 10) / 10, rel=0.005)


def test_no_losses_in_a_short_run_prove_little():
    result = carq_rt.replay([30.0] * 100, plan=handmade([(0, 1, 0)]))
    assert result.intervals["plr"] == (0, 0.03)


@pytest.mark.parametrize("parts", [3, 32])
def test_an_interval_is_students_for_the_mean_of_the_parts(parts):
    powers = np.random.default_rng(0).uniform(1, 2, parts)
    sums = [Counters(airtime=n, energy=energy) for n, energy in enumerate(powers.cumsum(), 1)]
    interval = summarise(sums, carq_rt.Scenario().modes).intervals["mean_power"]
    assert interval == pytest.approx(t.interval(0.95, parts - 1, powers.mean(), sem(powers)))
