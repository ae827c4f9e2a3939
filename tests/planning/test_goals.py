"""Goals other than a loss rate: a BLER, and throughput alone."""

import numpy as np
import pytest
from helpers import cli_json, handmade, plan_for, run_cli, within_sampling_error

import carq_rt

FIXED_POWER = {"min_power_db": 0, "max_power_db": 0}


def test_the_bler_counts_first_transmissions_alone():
    mode = carq_rt.load_modes("hiperlan2").modes[1]
    link = {"snr_db": mode.required_snr_db(0.3), "rd_snr_db": 30, "fading": carq_rt.NoFading()}
    result = carq_rt.simulate(handmade([(-99, 2, 0)], [(-99, 2, 0)], **link), slots=20_000)
    assert within_sampling_error(result, "bler", 0.3)
    assert result.lost == 0


@pytest.mark.slow
def test_throughput_alone_takes_the_best_mode_at_every_snr():
    """The mean over Rayleigh fading of the highest rate * (1 - PER)."""
    plan = plan_for(relays=0, bler=1, **FIXED_POWER)
    snr = -10 * np.log1p(-(np.arange(100_000) + 0.5) / 100_000)
    best = np.max(
        [m.rate * (1 - m.error_rate(10 * np.log10(snr))) for m in plan.scenario.modes.modes], axis=0
    )
    assert plan.predicted.goodput == pytest.approx(best.mean(), rel=0.01)
    assert carq_rt.simulate(plan, slots=300_000).goodput == pytest.approx(best.mean(), rel=0.015)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("name", ["link", "field"])
def test_a_bler_target_is_planned_for_and_held_on_a_worse_link(name, seed):
    plan = plan_for("optimal", name, doppler=0.05, feedback_delay=2, bler=0.05)
    assert 0.045 < plan.predicted.bler <= 0.05
    worse = plan.scenario.replace(phy_loss_db=2, doppler=0.07)
    open_loop, closed = (
        carq_rt.simulate(plan, scenario=worse, slots=200_000, seed=seed, open_loop=is_open)
        for is_open in (True, False)
    )
    assert open_loop.bler > 0.1
    assert closed.bler == pytest.approx(0.05, rel=0.1)
    assert closed.mean_power < 1.02


@pytest.mark.slow
def test_one_option_sets_the_goal_and_the_plan_keeps_it(tmp_path):
    made = run_cli("plan", "--relays", 0, "--bler", 0.1, "-o", path := tmp_path / "p.json")
    assert "first tries that fail" in made.stdout
    assert carq_rt.Plan.load(path).scenario.bler == 0.1
    judged = ("simulate", "--plan", path, "--slots", 50_000)
    assert cli_json(*judged)["loss_target"] == "met"
    assert "The BLER target is MISSED" in run_cli(*judged, "--bler", 0.001).stdout


def test_a_loss_target_replaces_a_bler_target():
    assert carq_rt.Scenario(bler=0.1).replace(plr=0.01).bler is None


@pytest.mark.parametrize(
    ("name", "changes", "scheme", "message"),
    [
        ("link", {"bler": 0.01}, "optimal", "interference alone fails 2%"),
        ("edge", {"bler": 0.1}, "optimal", "meant for a relay alone"),
        ("textbook", {"bler": 0.1}, "paper", "cannot plan for bler = 0.1"),
        ("textbook", {"bler": 10}, "optimal", "`bler` must be a number from 0.0001 to 1"),
        ("textbook", {"plr": 1}, "optimal", "set `bler` to 1"),
    ],
)
def test_a_goal_that_cannot_be_had_is_refused(name, changes, scheme, message):
    with pytest.raises(carq_rt.InputError, match=message):
        plan_for(scheme, name, **changes)
