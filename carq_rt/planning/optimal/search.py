"""Solving, checking the table as shipped, and trimming until it keeps its promise."""

from __future__ import annotations

from msgspec.structs import replace

from carq_rt.plan.plan import Plan
from carq_rt.planning.assembly import draft
from carq_rt.planning.optimal import policies
from carq_rt.planning.optimal.infeasibility import MIN_ACTIVE_SHARE, explain
from carq_rt.planning.optimal.program import Program, Solution
from carq_rt.planning.optimal.rounding import tighten
from carq_rt.planning.prediction import Forecast, forecast
from carq_rt.scenario.scenario import Scenario

# The grid's midpoint rule understates a steep error curve by up to this much.
_GRID_MARGIN = 0.003
_PASSES = 7
_FIRST_ARRIVAL_RATE = 0.25


def plan(scenario: Scenario) -> Plan:
    return attempt(scenario) or explain(scenario, lambda relaxed: attempt(relaxed) is not None)


def attempt(scenario: Scenario) -> Plan | None:
    """The best plan that keeps both limits, or None if there is none worth the name."""
    program = Program(scenario)
    limit = scenario.plr * (1 - _GRID_MARGIN)
    target = limit * 0.998
    program.set_arrival_rate(_FIRST_ARRIVAL_RATE)
    solution = None
    best: tuple[Solution, Forecast, float] | None = None
    for passes in range(1, _PASSES + 1):
        solution = tighten(program, program.solve(target, solution), target)
        outcome = forecast(draft("optimal", scenario, *policies.tables(program, solution)))
        if outcome.active_share < MIN_ACTIVE_SHARE:
            break
        # Two standard errors cover what a finite sample path cannot know of the relay's waits.
        worst_plr = outcome.prediction.plr + 2 * outcome.plr_error
        safe = worst_plr <= limit and outcome.prediction.mean_power <= 1
        if safe and (best is None or outcome.prediction.goodput > best[1].prediction.goodput):
            best = solution, outcome, target
        modelled_plr = float(solution.totals.lost / solution.totals.offered)
        if passes > 1 and (
            modelled_plr > 1.5 * target or (safe and worst_plr > 0.97 * modelled_plr)
        ):
            break
        if passes == 1 or outcome.prediction.mean_power > 1:
            program.set_arrival_rate(outcome.arrival_rate, near=solution.gate)
        if passes == 1:
            target = max(target - 2 * outcome.plr_error, limit / 2)
        elif best and passes > 3:
            break
        elif worst_plr:
            corrected = modelled_plr * limit / worst_plr * (1 - 0.001 * passes**2)
            target = min(max(corrected, target / 2), target * 1.5)
    if best is None:
        return None
    solution, outcome, target = best
    bound = max(program.bound(solution.prices), outcome.prediction.goodput)
    return replace(
        draft("optimal", scenario, *policies.steered(program, solution, target)),
        predicted=replace(outcome.prediction, goodput_bound=bound),
    )
