"""Scheme `optimal` with no relay, several tries, a cable, light traffic and several relays.

The least goodputs are from simulations of simple priced tables that share no code with ours.
"""

import numpy as np
import plain_link
import pytest
from helpers import plan_for

import carq_rt
from carq_rt.plan.plan import named_tables
from carq_rt.planning.optimal.infeasibility import _relaxations
from carq_rt.scenario.scenario import links

STILL = [
    carq_rt.NoFading(),
    carq_rt.Rician(k_db=30),
    carq_rt.Rician(k_db=40),
    carq_rt.LogNormal(0.1),
]


def keeps_its_word(plan, within=0.01, open_loop=True):
    result = carq_rt.simulate(plan, slots=2_000_000, seed=1, open_loop=open_loop)
    assert result.offered == result.delivered + result.lost + result.pending
    assert result.plr <= 1.15 * plan.scenario.plr
    assert result.mean_power <= 1.01
    assert result.goodput == pytest.approx(plan.predicted.goodput, rel=within)
    return result


@pytest.mark.slow
@pytest.mark.parametrize(
    ("tries", "interference", "least"),
    [(2, 0, 1.77), (4, 0, 1.81), (4, 0.05, 1.72), (8, 0.2, 1.44)],
)
def test_no_relay(tries, interference, least):
    plan = plan_for(
        "optimal", "field", relays=0, max_transmissions=tries, interference=interference
    )
    assert keeps_its_word(plan).goodput >= least


@pytest.mark.parametrize(("snr_db", "best"), [(-3, 0.227), (6.5, 1.446), (10, 2.103), (14, 2.987)])
def test_a_cable(snr_db, best):
    plan = plan_for("optimal", "bench", snr_db=snr_db)
    assert keeps_its_word(plan, open_loop=False).goodput >= 0.97 * best
    assert any("exceeds the budget" in text for text in plan.warnings) == (snr_db == -3)


@pytest.mark.parametrize("snr_db", [9, 11])
def test_a_cable_that_is_a_db_off(snr_db):
    plan = plan_for("optimal", "bench")
    truth = plan.scenario.replace(snr_db=snr_db)
    result = carq_rt.simulate(plan, slots=50_000, scenario=truth, open_loop=True)
    assert result.goodput >= 0.7 * plan.predicted.goodput
    assert result.mean_power <= 1.25


@pytest.mark.slow
@pytest.mark.parametrize("fading", [*STILL, carq_rt.Rayleigh()], ids=str)
@pytest.mark.parametrize("scenario", ["field", "link"])
def test_tables_rise_with_the_report_and_are_silent_where_nothing_gets_through(scenario, fading):
    plan = plan_for("optimal", scenario, fading=fading)
    modes = plan.scenario.modes.modes
    for name, table in named_tables(plan).items():
        rates = [modes[s.mode - 1].rate if s.mode else 0 for s in table if (s.per or 0) <= 0.5]
        assert rates == sorted(rates), name
    source = carq_rt.Controller(plan, "source")
    for snr_db in (-20, -8, 6, 9, 11, 14, 25):
        (mode,), (power_db,) = source.decide_many([snr_db])
        assert (mode > 0) == (snr_db > 0)
        assert not mode or modes[mode - 1].error_rate(snr_db + power_db) < 0.3


@pytest.mark.slow
@pytest.mark.parametrize("fading", STILL, ids=str)
@pytest.mark.parametrize(("scenario", "snr_db"), [("field", 10), ("bench", 8), ("bench", 12.6)])
def test_more_freedom_never_gives_a_worse_plan(scenario, snr_db, fading):
    def goodput(**changes):
        return plan_for(
            "optimal", scenario, fading=fading, snr_db=snr_db, **changes
        ).predicted.goodput

    # The figures of a trial run are this uncertain.
    assert goodput() >= 0.998 * goodput(min_power_db=0, max_power_db=0)
    assert goodput(max_transmissions=4) >= 0.998 * goodput(max_transmissions=2)


def test_a_nearly_still_link_under_the_least_action_shares_time():
    """BPSK at +3 dB in half of the slots: 0.5 * 0.5 * (1 - 274.7 * exp(-7.99)) is 0.227."""
    plan = plan_for("optimal", "bench", snr_db=-3, fading=carq_rt.LogNormal(0.1))
    assert carq_rt.simulate(plan, slots=300_000).goodput >= 0.97 * 0.227


def test_a_plan_far_under_its_bound_says_why():
    """Between 1 bit/symbol at -1.5 dB and 1.5 at +1.5 dB, a table can only take the first."""
    plan = plan_for("optimal", "bench", snr_db=5, power_step_db=3, max_power_db=1.5)
    assert plan.predicted.goodput < 0.97 * plan.predicted.goodput_bound
    assert any("under its bound" in text and "closed loop" in text for text in plan.warnings)
    closed = carq_rt.simulate(plan, slots=200_000)
    assert closed.goodput == pytest.approx(plan.predicted.goodput_bound, rel=0.03)


def test_power_limits_in_dbm_draw_a_warning():
    plan = plan_for("direct", min_power_db=-10, max_power_db=20)
    assert any("look like dBm" in text for text in plan.warnings)
    assert not plan_for("direct").warnings


@pytest.mark.parametrize(
    ("changes", "remedy"),
    [
        ({"max_transmissions": 2, "interference": 0.2}, "more transmissions"),
        ({"max_transmissions": 1, "silence": False}, "allowing silence"),
    ],
)
def test_a_refusal_names_what_would_help(changes, remedy):
    with pytest.raises(carq_rt.InfeasibleError, match=f"would help: .*{remedy}"):
        plan_for("optimal", "field", relays=0, **changes)


def test_a_refusal_tries_easing_a_relays_own_link():
    scenario = carq_rt.Scenario(relay_links=(carq_rt.RelayLinks(rd_snr_db=-5),))
    eased = {cause: relaxed for cause, _, relaxed in _relaxations(scenario)}
    assert links(eased["the R-D link (-5 dB)"])[1].mean_db == 1


@pytest.mark.slow
@pytest.mark.parametrize(
    "changes",
    [
        {"load": 0.4},
        {"load": 0.4, "max_delay": 40, "plr": 1e-2},
        {"silence": False, "plr": 1e-2, "snr_db": 15},
        {"interference": 0.05, "interference_slots": 3, "max_transmissions": 16},
        {"max_transmissions": 1, "interference": 0},
    ],
    ids=str,
)
def test_each_new_key_is_planned_for(changes):
    plan = plan_for("optimal", "link", **changes)
    result = keeps_its_word(plan)
    assert result.delay_slots["worst"] <= (plan.scenario.max_delay or np.inf)


@pytest.mark.slow
def test_olla_has_the_same_tries_and_spends_its_budget():
    result = keeps_its_word(plan_for("olla", "link", plr=1e-2), within=0.015, open_loop=False)
    assert result.mean_power > 0.96
    # Constant power with 2 transmissions gives 1.547, without the 2% of interference.
    assert result.goodput > 0.98 * 1.547


@pytest.mark.parametrize("scheme", ["paper", "paper-constant"])
@pytest.mark.parametrize("scenario", ["link", "edge"])
def test_the_papers_schemes_refuse_other_protocols(scheme, scenario):
    with pytest.raises(carq_rt.InfeasibleError, match=r"cannot plan for .*max_transmissions = 4"):
        plan_for(scheme, scenario)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("changes", "least"),
    [({}, 1.15), ({"snr_db": -5, "rd_snr_db": 15}, 1.10), ({"relays": 3}, 1.40)],
    ids=str,
)
def test_the_relay_earns_its_keep(changes, least):
    plan = plan_for("optimal", "edge", **changes)
    assert keeps_its_word(plan, within=0.02).goodput >= least
    assert keeps_its_word(plan, within=0.02, open_loop=False).goodput >= least


@pytest.mark.slow
@pytest.mark.parametrize("closed_loop", [False, True])
def test_a_link_that_shares_no_code_confirms_edge(closed_loop):
    plan = plan_for("optimal", "edge")
    seen = plain_link.with_relay(plan, 300_000, closed_loop=closed_loop)
    assert seen.goodput == pytest.approx(plan.predicted.goodput, rel=0.02)
    assert seen.mean_power <= 1.01
    assert seen.plr <= 1.15e-3


@pytest.mark.slow
def test_each_relay_gets_a_table_for_its_own_link():
    own = [carq_rt.RelayLinks(sr_snr_db=sr, rd_snr_db=rd) for sr, rd in ((20, 10), (10, 20))]
    plan = plan_for("optimal", "edge", relay_links=tuple(own))
    near_source, near_destination = (carq_rt.Controller(plan, "relay", index=i) for i in (0, 1))
    assert near_source.decide(11.0)[0] > 0 == near_destination.decide(11.0)[0]
    keeps_its_word(plan, within=0.02)
    with pytest.raises(carq_rt.InputError, match="count from 0"):
        carq_rt.Controller(plan, "relay", index=2)


@pytest.mark.slow
def test_a_trial_that_starts_well_and_ends_over_the_budget_is_no_refusal():
    """The first eighth of the planner's draws puts the power here 1.4% too low."""
    own = [carq_rt.RelayLinks(sr_snr_db=sr, rd_snr_db=rd) for sr, rd in ((4.9, 10.2), (4.2, 0.2))]
    plan = plan_for("optimal", "edge", snr_db=-0.1, relay_links=tuple(own))
    keeps_its_word(plan, within=0.02)


@pytest.mark.parametrize(
    "changes",
    [
        {"load": 0.5, "max_delay": 10},
        {"relays": 0, "feedback_delay": 3, "doppler": 0.05, "plr": 0.03},
        {"relays": 0, "feedback_delay": 5, "doppler": 0.1, "plr": 0.1},
    ],
    ids=["a deadline shorter than the relay's wait", "stale reports", "very stale reports"],
)
def test_a_target_that_takes_a_high_price_of_loss_is_met(changes):
    plan = carq_rt.make_plan(carq_rt.Scenario(**changes))
    result = carq_rt.simulate(plan, slots=300_000, open_loop=True)
    assert result.intervals["plr"][0] < plan.scenario.plr
    assert result.intervals["mean_power"][0] < 1.01
