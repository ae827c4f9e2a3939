"""Solving the model, checking its tables as shipped, and correcting its aim by what they do."""

from __future__ import annotations

import math
from typing import NamedTuple

from msgspec.structs import replace

from carq_rt.plan.plan import Plan, Retransmitter
from carq_rt.planning.assembly import draft
from carq_rt.planning.optimal.aim import Aim
from carq_rt.planning.optimal.checking import MIN_ACTIVE_SHARE, Verdict, check
from carq_rt.planning.optimal.policies import policies
from carq_rt.planning.optimal.price_search import solve
from carq_rt.planning.optimal.prices import Limits
from carq_rt.planning.optimal.program import Program, Solution
from carq_rt.planning.optimal.rounding import tighten
from carq_rt.planning.optimal.shape import SILENCE
from carq_rt.planning.trial import has_formula, trial
from carq_rt.scenario.powers import nominal_power_db
from carq_rt.scenario.scenario import Scenario

_PASSES = 10
# In so many of the first, a trial is also cut short if its plan leaves a limit unused.
_AIMING_PASSES = 3
# The search ends at a safe plan that gains less than this factor on the one before, or that has
# this share of the bound.
_LEAST_GAIN, _NEAR_BOUND = 1.0003, 0.998
# A relay that carries most packets cannot wait for peaks, but one of several can.
_TRIAL_DUTY_CYCLES = (0.97, 0.85, 0.65, 0.45)


class Candidate(NamedTuple):
    plan: Plan
    solution: Solution
    limits: Limits


def best_plan(program: Program, plr: float, polish: bool = True) -> Plan | None:
    """The best plan that keeps both limits, or None if there is none worth the name.

    Without `polish` it is the first that does.
    """
    scenario = program.scenario.replace(plr=plr, bler=program.scenario.bler)
    best = _search(program, scenario, polish)
    if best is None or not polish:
        return best and best.plan
    plan, bound = best.plan, _bound(program, best)
    has_power_control = scenario.min_power_db < scenario.max_power_db
    budget_power = program.actions.power[program.actions.fallback]
    # On a link that hardly moves, the best action within the budget may be the best at no price,
    # so tables with less freedom in power get their chance too.
    if plan.predicted.goodput < 0.995 * bound and has_power_control and program.via is None:
        program.highest_power, nominal_db = budget_power, nominal_power_db(scenario)
        constant = Program(scenario.replace(min_power_db=nominal_db, max_power_db=nominal_db))
        least = 0.98 * min(plan.predicted.goodput, float(best.solution.totals.goodput))
        for limited in (program, constant):
            rival = _search(limited, scenario, polish, least)
            if rival and rival.plan.predicted.goodput > plan.predicted.goodput:
                plan = rival.plan
    bound = max(bound, plan.predicted.goodput)
    return replace(plan, predicted=replace(plan.predicted, goodput_bound=bound))


def plan_of(program: Program, scenario: Scenario, solution: Solution, limits: Limits) -> Plan:
    source, *relays = policies(program, solution, limits)
    alone: Retransmitter = "source" if program.protocol.source_repeats else "none"
    retransmitter: Retransmitter = "relay" if program.protocol.relays else alone
    plan = draft("optimal", scenario, source, *relays, retransmitter=retransmitter)
    return replace(plan, predicted=replace(plan.predicted, closed_loop=solution.time_shared))


def _search(
    program: Program, scenario: Scenario, polish: bool, least_goodput: float = -math.inf
) -> Candidate | None:
    """Solve, check the tables, and aim again by how far the model was off, until one fits.

    Nothing is checked if the model itself gives less than `least_goodput`.
    """
    aim = Aim(scenario, program, polish)
    solution = solve(program, aim.limits)
    if solution.totals.goodput < least_goodput:
        return None
    if program.via:
        solution = _with_best_threshold(program, scenario, solution, aim.limits)
    best: Candidate | None = None
    checked: list[Plan] = []
    for count in range(_PASSES):
        solution = tighten(program, solve(program, aim.limits, solution), aim.limits)
        plan = plan_of(program, scenario, solution, aim.limits)
        if (best and plan in checked) or not _is_active(program, solution):
            break
        least = aim.least_use(solution) if polish and count < _AIMING_PASSES else (0, 0)
        verdict = check(plan, aim.target, *least)
        if verdict.complete or not verdict.within_limits:
            checked.append(plan)
        predicted, arrival_rate = verdict.outcome.prediction, verdict.outcome.arrival_rate
        if program.relay and solution.threshold and arrival_rate is not None and count == 0:
            program.relay.set_arrival_rate(arrival_rate, solution.threshold)
        if verdict.safe:
            if best and predicted.goodput < _LEAST_GAIN * best.plan.predicted.goodput:
                break
            best = Candidate(replace(plan, predicted=predicted), solution, aim.limits)
            if not polish or _is_near_best(program, aim, solution, verdict):
                break
        elif aim.is_out_of_reach(solution, verdict):
            break
        aim.correct(solution, verdict)
    return best


def _is_active(program: Program, solution: Solution) -> bool:
    sending = program.source.mass @ (solution.source != SILENCE)
    return bool(program.via or sending >= MIN_ACTIVE_SHARE)


def _is_near_best(program: Program, aim: Aim, solution: Solution, verdict: Verdict) -> bool:
    """Whether the plan uses up the limits that bind, or comes close to the dual's bound."""
    least_plr, least_power = aim.least_use(solution)
    if verdict.plr >= least_plr and verdict.power >= least_power:
        return True
    goodput = verdict.outcome.prediction.goodput
    return not aim.by_trial and goodput > _NEAR_BOUND * program.bound(solution.prices)


def _with_best_threshold(
    program: Program, scenario: Scenario, solution: Solution, limits: Limits
) -> Solution:
    """Leave the relays the silence threshold that does best in short trials at these prices."""
    relay, prices = program.relay, solution.prices
    assert relay is not None

    def net_value(candidate: Solution) -> float:
        seen = trial(plan_of(program, scenario, candidate, limits), share=1 / 16).prediction
        missed = seen.plr > scenario.plr and not limits.on_bler
        loss_price = max(prices.loss, 0.05 / scenario.plr * missed)
        excess = max(seen.plr, scenario.plr / 2) - scenario.plr
        return seen.goodput * (1 - loss_price * excess) - prices.power * seen.mean_power

    firsts = sorted({relay.first_bin(duty_cycle) for duty_cycle in _TRIAL_DUTY_CYCLES})
    best = max(
        (solution._replace(threshold=relay.threshold_at(first)) for first in firsts), key=net_value
    )
    assert best.threshold is not None
    relay.thresholds = [best.threshold]
    return best


def _bound(program: Program, best: Candidate) -> float:
    """The dual's value where the model is exact. Elsewhere, the plan's goodput and the worth of
    the power that it leaves unused, which time-sharing at its prices would add.
    """
    plan, prices = best.plan, best.solution.prices
    if has_formula(plan):
        return program.bound(prices)
    unused = max(1 - plan.predicted.mean_power, 0) * (1 - plan.scenario.interference)
    bound = plan.predicted.goodput + unused * prices.power / (
        1 + prices.of_errors * best.limits.plr
    )
    return min(bound, plan.scenario.load or bound)
