"""The planner's quick arithmetic, against SciPy, the emulator and sums written out in full."""

from dataclasses import replace
from itertools import islice, product

import numpy as np
import pytest
from scipy import special

import carq_rt
from carq_rt.emulator.channel import generated_channel
from carq_rt.planning import relay_wait
from carq_rt.planning.optimal.costs import Actions, bins_of
from carq_rt.planning.optimal.shape import SILENCE, Payoff, best_table
from carq_rt.planning.snr_distribution import joint_distribution, report_distribution
from carq_rt.scenario.fading import bessel
from carq_rt.scenario.scenario import links


def test_bessel_functions_are_scipys():
    x = np.r_[0, 40, np.geomspace(1e-9, 1e9, 20_000)]
    np.testing.assert_allclose(bessel.i0e(x), special.i0e(x), rtol=1e-13)
    x = np.geomspace(1e-4, 3200, 200)
    np.testing.assert_allclose([bessel.j0(value) for value in x], special.j0(x), atol=1e-13)


@pytest.mark.parametrize(
    "changes",
    [
        *({"doppler": doppler} for doppler in (0, 1e-4, 0.02, 1 / 32, 0.5)),
        {"shadowing_db": 6, "estimation_noise_db": 1},
        {"fading": carq_rt.Nakagami(m=2)},
        {"fading": carq_rt.Rician(k_db=40)},
    ],
    ids=str,
)
def test_rough_draws_are_the_emulators(changes):
    scenario = carq_rt.load_scenario("field").replace(**changes)
    exact, rough = (islice(generated_channel(scenario, 5, rough), 2) for rough in (False, True))
    for expected, block in zip(exact, rough, strict=True):
        for expected_db, snr_db in zip(expected, block, strict=True):
            assert snr_db.dtype == np.float64
            amplitudes = 10 ** (snr_db / 20), 10 ** (expected_db / 20)
            np.testing.assert_allclose(*amplitudes, rtol=1e-4, atol=1e-3)


@pytest.mark.parametrize("distribution_of", [joint_distribution, report_distribution])
def test_shadowing_and_noise_add_their_variances(distribution_of):
    scenario = carq_rt.load_scenario("field").replace(
        fading=carq_rt.LogNormal(2), snr_db=20, shadowing_db=1.5, estimation_noise_db=1
    )
    grid = distribution_of(scenario, links(scenario)[0])
    mean_db = grid.mass @ grid.report_db
    assert grid.mass.sum() == pytest.approx(1)
    assert mean_db == pytest.approx(20 - (2**2 + 1.5**2) * np.log(10) / 20, abs=0.01)
    assert grid.mass @ (grid.report_db - mean_db) ** 2 == pytest.approx(
        2**2 + 1.5**2 + 1, rel=0.005
    )


@pytest.mark.parametrize("seed", range(5))
def test_the_best_table_is_the_best_of_all_that_rise(seed):
    modes = carq_rt.ModeTable(name="three", modes=carq_rt.Scenario().modes.modes[:3])
    scenario = carq_rt.Scenario(modes=modes, min_power_db=-0.5, max_power_db=0)
    actions = Actions(scenario)
    rng, bins = np.random.default_rng(seed), 4
    per, mass = rng.random((bins, 6)), 0.1 + rng.random(bins)
    gain, risk = rng.random((2, 6))
    values = np.c_[np.where(per > 0.75, -np.inf, gain - risk * per), np.zeros(bins)]
    rates = np.r_[actions.frame_rate, 0]
    tables = map(list, product(range(SILENCE, 6), repeat=bins))
    rising = (table for table in tables if (np.diff(rates[table]) >= 0).all())
    expected = max(rising, key=lambda table: mass @ values[range(bins), table])
    # Bin 0 is below the grid, where every action is hopeless.
    made = bins_of(scenario, links(scenario)[0], actions)
    made = replace(made, mass=np.r_[0, mass], smoothed=np.r_[per[:1], per])
    assert list(best_table(made, Payoff(gain, risk), SILENCE).actions[1:]) == expected


@pytest.mark.parametrize("thinned", [False, True])
def test_the_share_sent_at_the_deadline(thinned):
    """With max_wait 0, all that arrives in an outage goes out in it."""
    active = np.random.default_rng(0).random(500_000) < 0.4
    split = relay_wait.departures(carq_rt.Scenario(max_wait=0), 0.6, 0.25, active, thinned)
    assert split.load.sum() == pytest.approx(0.6)
    assert split.load[active[split.slots]].sum() == pytest.approx(0, abs=1e-9)
    assert np.average(split.slots, weights=split.load) == pytest.approx(250_000, rel=0.01)
