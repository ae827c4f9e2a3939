"""Planning for a radio with only ACK/NACK, whose controller tracks the SNR from that."""

from __future__ import annotations

from msgspec.structs import replace

from carq_rt.plan.learning import ForecastError
from carq_rt.plan.plan import Plan
from carq_rt.plan.policy import Policy
from carq_rt.planning.optimal.checking import MIN_ACTIVE_SHARE
from carq_rt.planning.optimal.price_search import solve
from carq_rt.planning.optimal.prices import limits_of
from carq_rt.planning.optimal.program import Program
from carq_rt.planning.optimal.search import plan_of
from carq_rt.planning.trial import trial
from carq_rt.scenario.goal import goal_of
from carq_rt.scenario.scenario import Scenario

# How far the loop's estimate is taken to be off, and its steps up and down, all in dB. Small steps
# suit a still link, and large ones a quick one.
_LOOPS = (
    *((0.5, 0.01, 0.1), (0.7, 0.05, 0.5), (1.0, 0.15, 1.0), (1.0, 0.3, 2.0), (1.5, 0.5, 3.0)),
    *((1.5, 0.8, 4.0), (2.0, 1.2, 5.0), (3.0, 0.5, 5.0), (4.0, 0.05, 0.5)),
)
# The quantiles tried for the Bayesian tracker, which also copes with collisions. Lower loses less.
_QUANTILES, _TRACKER_SPREAD_DB = (0.15, 0.3, 0.5), 0.7


def best_plan_without_reports(scenario: Scenario) -> tuple[Plan | None, float]:
    """The loop that does best in trials, if any keeps the target, and the lowest loss seen."""
    stand_in = scenario.replace(csi="snr", predict=False, feedback_delay=0, estimation_noise_db=1.5)
    program, limits = Program(stand_in, quick=True), limits_of(scenario)
    goal = goal_of(scenario)
    solution = solve(program, limits)._replace(time_shared=True)
    start = plan_of(program, scenario, solution, limits)
    plans = [_with_loop(start, *loop) for loop in _LOOPS]
    plans += [_with_loop(start, _TRACKER_SPREAD_DB, 0, 0, quantile) for quantile in _QUANTILES]
    seen = [trial(plan, share=0.15).prediction for plan in plans]
    # The loop's own price of loss holds the target where it can, give or take some chance.
    ranks = [(-max(goal.of(figures) / goal.target, 1.1), figures.goodput) for figures in seen]
    best = plans[ranks.index(max(ranks))]
    outcome = trial(best)
    plr = goal.of(outcome.prediction)
    if plr - 2 * outcome.plr_error > 1.05 * goal.target or outcome.active_share < MIN_ACTIVE_SHARE:
        return None, plr
    return replace(best, predicted=outcome.prediction), plr


def _with_loop(
    plan: Plan, spread_db: float, up_db: float, down_db: float, quantile: float = 0.0
) -> Plan:
    def tuned(policy: Policy) -> Policy:
        if policy.learning is None:
            return policy
        errors = (ForecastError(0, 0, spread_db),)
        link = replace(policy.learning.link, forecast_errors=errors, extra_variance=0.0)
        steps = {"step_up_db": up_db, "step_down_db": down_db, "tracker_quantile": quantile}
        return replace(
            policy, learning=replace(policy.learning, link=link, duty_cycle=1.0, **steps)
        )

    source, relay, *others = map(tuned, (plan.source, plan.relay, *plan.other_relays))
    return replace(plan, source=source, relay=relay, other_relays=tuple(others))
