"""Scheme `optimal`: its goodput, its predictions, and the targets that it refuses."""

import runpy

import numpy as np
import pytest
from helpers import ROOT, plan_for, within_sampling_error
from scipy import sparse
from scipy.optimize import linprog

import carq_rt

# The value of the same program, with q = 0.5, from an independent implementation.
REFERENCE = {0: 0.592, 5: 1.119, 10: 1.898, 15: 2.888, 20: 3.892, 25: 4.405}


def keeps_its_word(plan, slots=5_000_000):
    result = carq_rt.simulate(plan, slots=slots, seed=1, open_loop=True)
    assert plan.predicted.plr <= plan.scenario.plr
    assert plan.predicted.mean_power <= 1
    assert result.mean_power <= 1.01
    for name in ("goodput", "plr", "mean_power"):
        assert within_sampling_error(result, name, getattr(plan.predicted, name)), name
    return result


@pytest.mark.parametrize("snr_db", REFERENCE)
@pytest.mark.slow
def test_textbook(snr_db):
    plan = plan_for(snr_db=snr_db)
    assert keeps_its_word(plan).goodput >= 0.995 * REFERENCE[snr_db]
    assert 0.997 <= plan.predicted.goodput / plan.predicted.goodput_bound <= 1


@pytest.mark.slow
def test_field_beats_olla_where_the_paper_misses():
    optimal = keeps_its_word(plan_for("optimal", "field"))
    olla = carq_rt.simulate(plan_for("olla", "field"), slots=5_000_000, seed=1)
    assert optimal.goodput >= max(1.73, 1.1 * olla.goodput)
    # The independent implementation's olla reaches 1.48 on 89% of the budget. This one spends it
    # all, and most of its loss target too, so it is a fair baseline.
    assert olla.goodput >= 1.55
    assert 0.98 <= olla.mean_power <= 1.01
    assert 0.85e-3 <= olla.plr <= 1.08e-3


def test_the_bound_is_the_value_that_highs_finds():
    """With max_wait 0 and few SNRs the program is small enough to write down in full."""
    snrs_db, powers_db, target = np.array([3.0, 6, 9, 13, 17, 22]), np.arange(-6.0, 4), 3e-3
    fading = carq_rt.Recorded.from_samples(snrs_db)
    plan = plan_for(
        fading=fading,
        rd_fading=carq_rt.Recorded.from_samples([8.0, 8.0]),
        sr_fading=carq_rt.Recorded.from_samples([20.0, 20.0]),
        min_power_db=-6,
        max_power_db=3,
        power_step_db=1,
        plr=target,
    )
    modes = plan.scenario.modes.modes
    rate = np.repeat([mode.rate for mode in modes], powers_db.size)
    power = np.tile(10 ** (powers_db / 10), len(modes))

    def per(snr_db):
        return np.concatenate(
            [np.minimum(1, m.a * np.exp(-m.g * 10 ** ((snr_db + powers_db) / 10))) for m in modes]
        )

    # Variables: time by (SNR, action), the relay's bits by action, and the source's share of time.
    failed = np.concatenate([rate * per(snr_db) for snr_db in snrs_db])
    offered, unheard = np.tile(rate, 6), np.tile(per(20.0), 6)
    lost = np.r_[failed * unheard, per(8.0), 0]
    sent, idle = np.r_[offered, 0 * rate, 0], np.zeros(offered.size)
    shares = sparse.hstack(
        [
            sparse.kron(sparse.eye(6), np.ones(rate.size)),
            np.zeros((6, rate.size)),
            np.full((6, 1), -1 / 6),
        ]
    )
    solved = linprog(
        lost - sent,
        A_ub=sparse.vstack(
            [shares, [np.r_[np.tile(power, 6), power / rate, 0], (lost - target * sent) / target]]
        ),
        b_ub=[0] * 6 + [1, 0],
        A_eq=[np.r_[idle, 1 / rate, 1], np.r_[failed * (1 - unheard), -np.ones(rate.size), 0]],
        b_eq=[1, 0],
    )
    assert plan.predicted.goodput <= -solved.fun <= plan.predicted.goodput_bound * (1 + 1e-9)
    assert plan.predicted.goodput_bound == pytest.approx(-solved.fun, rel=0.005)
    assert plan.predicted.goodput > -0.97 * solved.fun


@pytest.mark.parametrize("seed", [1, 2, 3, 19, 20])
@pytest.mark.slow
def test_some_of_the_benchmarks_random_scenarios(seed):
    scenario = runpy.run_path(ROOT / "bench/random_scenarios.py")["random_scenario"](seed)
    keeps_its_word(carq_rt.make_plan(scenario), slots=2_000_000)


@pytest.mark.parametrize(
    "changes",
    [
        {"max_wait": 0, "plr": 1e-2},
        {"max_wait": 3},
        {"relay_outage": "drop"},
        {"feedback_delay": 1, "snr_db": 20, "plr": 1e-2},
        {"estimation_noise_db": 2},
        {"shadowing_db": 5, "shadowing_slots": 100},
        {"phy_loss_db": 3, "sr_snr_db": 20},
        {"snr_db": 0, "sr_snr_db": 45},
        {"min_power_db": 2},
        {"power_step_db": 0},
        {"snr_db": 70},
    ],
    ids=str,
)
@pytest.mark.slow
def test_each_impairment_is_predicted(changes):
    keeps_its_word(plan_for(**changes), slots=1_000_000)


@pytest.mark.parametrize(
    ("low", "high", "step"), [(0, 0, 0.5), (-3, -3, 0), (-7, 4, 3), (-5, 1.3, 0.1)]
)
def test_every_power_is_one_the_radio_has(low, high, step):
    plan = plan_for(min_power_db=low, max_power_db=high, power_step_db=step)
    tables = [table for node in (plan.source, plan.relay) for _, table in node._named_tables()]
    powers_db = np.array([s.power_db for table in tables for s in table if s.mode])
    steps = (high - powers_db) / (step or 1)
    assert low <= powers_db.min() <= powers_db.max() <= high
    np.testing.assert_allclose(steps, steps.round(), atol=1e-6)


def test_other_packet_lengths_and_tabulated_curves():
    modes = (
        carq_rt.Mode(name="a", rate=2 / 3, snr_db=(0, 2, 5), per=(0.9, 0.05, 1e-4)),
        carq_rt.Mode(name="b", rate=2.1, snr_db=(7, 9, 12, 15), per=(0.8, 0.1, 2e-3, 2e-3)),
    )
    table = carq_rt.ModeTable(name="own", packet_bits=12_000, slot_symbols=40_000, modes=modes)
    keeps_its_word(plan_for(modes=table), slots=1_000_000)


def test_an_unreachable_target_names_what_limits_it_and_what_is_reachable():
    hard = {"sr_snr_db": 5, "feedback_delay": 1, "plr": 1e-4, "max_power_db": 0}
    with pytest.raises(carq_rt.InfeasibleError, match=r"limits it: .*feedback delay") as caught:
        plan_for(**hard)
    lowest = caught.value.lowest_plr
    assert f"{lowest:.1e}" in str(caught.value)
    keeps_its_word(plan_for(**hard | {"plr": lowest}), slots=1_000_000)
    with pytest.raises(carq_rt.InfeasibleError):
        plan_for(**hard | {"plr": 0.7 * lowest})


@pytest.mark.parametrize("scheme", ["optimal", "olla"])
def test_silence_is_not_a_success(scheme):
    with pytest.raises(carq_rt.InfeasibleError) as caught:
        plan_for(scheme, snr_db=-30, plr=1e-2)
    assert caught.value.lowest_plr is None


@pytest.mark.parametrize(("highest_db", "warns"), [(5.0, True), (12.0, False)])
def test_reliance_on_extrapolation_is_flagged(highest_db, warns):
    mode = carq_rt.Mode(name="QPSK", rate=1.5, a=67.6, g=1.69, measured_db=(3, highest_db))
    plan = plan_for(modes=carq_rt.ModeTable(name="short", modes=(mode,)))
    assert any("extrapolation for mode 1" in text for text in plan.warnings) == warns
