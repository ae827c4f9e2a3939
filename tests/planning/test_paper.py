"""The paper's schemes against its Table I, and against an independent implementation's figures."""

from itertools import islice

import numpy as np
import pytest
from helpers import plan_for, within_sampling_error
from scipy import integrate, stats

import carq_rt
from carq_rt.planning.paper import closed_form, constant_power
from carq_rt.planning.paper.inversion import Problem

# Mean SNR: eta of `paper`, its P_t1 and goodput, then eta of `paper-constant` and of `direct`.
REFERENCE = {
    0: (0.4286, 0.001, 0.428, 0.3203, 0.1242),
    5: (1.0749, 0.037, 1.056, 0.8961, 0.5496),
    10: (1.9114, 0.056, 1.810, 1.7230, 1.2354),
    15: (2.9217, 0.044, 2.781, 2.6979, 2.1185),
    20: (3.8432, 0.012, 3.814, 3.6615, 3.1111),
    25: (4.2735, 0.001, 4.269, 4.1962, 3.9168),
}


@pytest.mark.parametrize("snr_db", REFERENCE)
def test_reference_figures(snr_db):
    paper, constant, direct = (
        plan_for(scheme, snr_db=snr_db) for scheme in ("paper", "paper-constant", "direct")
    )
    figures = (
        paper.predicted.spectral_efficiency,
        paper.target_per,
        paper.predicted.goodput,
        constant.predicted.spectral_efficiency,
        direct.predicted.spectral_efficiency,
    )
    assert figures == pytest.approx(REFERENCE[snr_db], abs=0.001)
    assert paper.warnings == constant.warnings == direct.warnings == ()


def test_thresholds_at_10_db():
    source, relay = (
        [segment.from_db for segment in policy.segments]
        for policy in (plan_for("paper").source, plan_for("paper").relay)
    )
    assert source == pytest.approx([-0.51, 1.09, 3.97, 7.70, 10.25, 15.98], abs=0.015)
    assert relay == pytest.approx([3.05, 4.87, 9.22, 13.47, 16.10, 23.08], abs=0.015)


def test_table_1_convergence_from_random_thresholds():
    problem, rng = (
        Problem(carq_rt.Scenario(), plan_for("paper").target_per),
        np.random.default_rng(0),
    )
    for _ in range(100):
        start = problem.evaluate(*np.sort(10 ** rng.uniform(-0.2, 3, (2, 6))))
        *_, fourth = islice(problem.iterate(start), 4)
        assert fourth.eta == pytest.approx(1.911, abs=0.001)


def test_with_power_to_spare_thresholds_sit_on_their_floors():
    floors_db = [-1.5331, 1.0942, 3.9722, 7.7021, 10.2488, 15.9784]
    starts = [segment.from_db for segment in plan_for("paper", snr_db=25).source.segments]
    assert starts == pytest.approx(floors_db, abs=1e-3)


@pytest.mark.parametrize(
    "fading", [carq_rt.Rayleigh(), carq_rt.Nakagami(m=2), carq_rt.LogNormal(sigma_db=4)]
)
def test_proposition_1_equals_the_integral_over_the_final_tables(fading):
    paper, constant = (plan_for(scheme, fading=fading) for scheme in ("paper", "paper-constant"))
    closed = Problem(paper.scenario, paper.target_per).solve().eta
    assert paper.predicted.spectral_efficiency == pytest.approx(closed, abs=2e-4)
    closed = constant_power.eta(constant.scenario, constant.target_per)
    assert constant.predicted.spectral_efficiency == pytest.approx(closed, abs=5e-4)


def test_integrals_of_other_fading_against_quadrature():
    marginal = closed_form.marginals(carq_rt.Scenario(fading=carq_rt.Nakagami(m=2)))[0]
    density, thresholds = stats.gamma(2, scale=5).pdf, np.array([1.3, 7.7])
    spans = (1.3, 7.7), (7.7, np.inf)
    for method, weight in ((marginal.probability, 0), (marginal.inverse_moment, -1)):
        expected = [
            integrate.quad(lambda x, w=weight: density(x) * x**w, *span)[0] for span in spans
        ]
        assert method(thresholds) == pytest.approx(expected, rel=1e-4)


@pytest.mark.parametrize("scheme", ["paper", "paper-constant", "direct"])
def test_useless_and_disordered_modes_change_nothing(scheme):
    table = carq_rt.load_modes("hiperlan2")
    useless = carq_rt.Mode(name="slow and frail", rate=0.75, a=50, g=0.2)
    floored = carq_rt.Mode(name="never works", rate=6, snr_db=(0, 1), per=(1, 1))
    muddled = carq_rt.ModeTable(name="muddled", modes=(useless, *table.modes[::-1], floored))
    assert plan_for(scheme, modes=muddled).predicted.spectral_efficiency == pytest.approx(
        plan_for(scheme).predicted.spectral_efficiency, abs=1e-4
    )


def test_a_mode_off_the_convex_hull_is_dropped():
    modes = carq_rt.load_modes("hiperlan2").modes
    costly = carq_rt.Mode(name="barely faster", rate=1.02, a=2.0, g=1.15)
    table = carq_rt.ModeTable(name="dented", modes=(*modes[:2], costly, *modes[2:]))
    problem = Problem(carq_rt.Scenario(modes=table), 0.05)
    assert 3 in problem.source.numbers
    used = [segment.mode for segment in problem.source.policy(problem.solve().source).segments]
    assert used == [1, 2, 4, 5, 6, 7]


@pytest.mark.parametrize("outage", ["wait", "drop"])
@pytest.mark.parametrize("scheme", ["paper", "paper-constant", "direct"])
@pytest.mark.slow
def test_five_million_slots_agree_with_the_prediction(scheme, outage):
    plan = plan_for(scheme, relay_outage=outage)
    result = carq_rt.simulate(plan, slots=5_000_000, seed=1)
    for name in ("goodput", "spectral_efficiency", "plr", "mean_power"):
        assert within_sampling_error(result, name, getattr(plan.predicted, name)), name


@pytest.mark.slow
def test_where_the_paper_parts_from_a_real_link():
    """The independent implementation's figures for drops, late feedback and S-R failures."""
    dropping = plan_for("paper", relay_outage="drop").predicted
    assert dropping.plr == pytest.approx(1.1e-2, abs=5e-4)
    assert dropping.mean_power == pytest.approx(1.007, abs=0.001)
    assert plan_for("paper").predicted.mean_power == pytest.approx(0.998, abs=0.001)
    assert plan_for("paper", sr_snr_db=20).predicted.plr == pytest.approx(6.2e-3, rel=0.03)
    late = plan_for("paper", doppler=0.02, feedback_delay=1)
    # From a separate slot-by-slot simulation. A relay that never had to wait would lose 3.6e-3.
    assert late.predicted.plr == pytest.approx(3.12e-3, rel=0.03)
    assert plan_for("paper", "field").predicted.plr == pytest.approx(1.0e-2, rel=0.05)


def test_broken_assumptions_are_named():
    text = " ".join(plan_for("paper", "field", max_power_db=0).warnings)
    for words in ("feedback delay", "S-R", "highest power", "misses its loss target"):
        assert words in text


@pytest.mark.parametrize("scheme", ["paper", "paper-constant", "direct"])
def test_a_plan_that_would_never_send_is_an_error(scheme):
    with pytest.raises(carq_rt.InfeasibleError, match="deliver nothing"):
        plan_for(scheme, snr_db=-30)
