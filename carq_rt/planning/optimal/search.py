"""Solving the model, checking its tables as shipped, and correcting its aim by what they do."""

from __future__ import annotations

import math
from typing import NamedTuple

from msgspec.structs import replace

from carq_rt.plan.plan import Plan
from carq_rt.planning.assembly import draft
from carq_rt.planning.optimal.aim import Aim
from carq_rt.planning.optimal.checking import MIN_ACTIVE_SHARE, Check, Verdict
from carq_rt.planning.optimal.policies import policies
from carq_rt.planning.optimal.price_search import solve
from carq_rt.planning.optimal.prices import Limits, limits_of
from carq_rt.planning.optimal.program import Program, Solution
from carq_rt.planning.optimal.rounding import tighten
from carq_rt.planning.optimal.shape import SILENCE
from carq_rt.planning.trial import formula_holds, has_formula, trial
from carq_rt.scenario.powers import nominal_power_db
from carq_rt.scenario.scenario import Scenario

# The grid's midpoint rule understates a steep error curve by up to this much.
_GRID_MARGIN = 0.003
_PASSES = 10
# Once a plan is safe, the search ends after this many complete checks.
_COMPLETE_CHECKS = 5
# So many of the first trials are also cut short for leaving a limit unused.
_PICKY_PASSES = 3
# A first plan with this share of the bound is not worth a second.
_NEAR_BOUND = 0.998
# Nor is a trial worth running unless the model gains this factor on a plan that is safe.
_LEAST_GAIN = 1.0003
# About the standard error of the power in a trial with two-hop frames.
_TWO_HOP_LEEWAY = 0.002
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
    best = _corrected(program, scenario, polish)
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
        least = 0.9 * min(plan.predicted.goodput, float(best.solution.totals.goodput))
        for limited in (program, constant):
            rival = _corrected(limited, scenario, polish, least)
            if rival and rival.plan.predicted.goodput > plan.predicted.goodput:
                plan = rival.plan
    bound = max(bound, plan.predicted.goodput)
    return replace(plan, predicted=replace(plan.predicted, goodput_bound=bound))


def plan_of(program: Program, scenario: Scenario, solution: Solution, limits: Limits) -> Plan:
    source, *relays = policies(program, solution, limits)
    protocol = program.protocol
    plan = draft(
        "optimal",
        scenario,
        source,
        *relays,
        retransmitter="relay"
        if protocol.relays
        else "source"
        if protocol.source_repeats
        else "none",
    )
    return replace(plan, predicted=replace(plan.predicted, closed_loop=solution.time_shared))


def _corrected(
    program: Program,
    scenario: Scenario,
    polish: bool,
    least_goodput: float = -math.inf,
    picky_passes: int = _PICKY_PASSES,
) -> Candidate | None:
    """Each pass scales the model's limits by how far the last tables were from the real ones.

    Nothing is checked if the model itself gives less than `least_goodput`.
    """
    limits = limits_of(scenario)
    limit = limits.plr * (1 - _GRID_MARGIN)
    limits = limits._replace(plr=limit * (0.998 if polish else 0.93), power=1 + 1e-9)
    solution = solve(program, limits)
    if solution.totals.goodput < least_goodput:
        return None
    if program.via:
        solution = _with_best_threshold(program, scenario, solution, limits)
    by_trial = not formula_holds(scenario, program.protocol)
    aim = Aim(limits, limit, by_trial, _TWO_HOP_LEEWAY * bool(program.via))
    shortlist, complete_checks = _Shortlist(), 0
    tried: list[Plan] = []
    put_off: list[Plan] = []
    for passes in range(1, _PASSES + 1):
        limits = aim.limits
        solution = tighten(program, solve(program, limits, solution), limits)
        if by_trial and shortlist.has_match_for(solution):
            break
        plan = plan_of(program, scenario, solution, limits)
        active = program.source.mass @ (solution.source != SILENCE) if program.via is None else 1
        model_plr = solution.totals.error_rate(limits)
        hopeless = model_plr > 1.5 * limits.plr
        if plan in tried or active < MIN_ACTIVE_SHARE or (hopeless and not by_trial):
            break
        check, (least_plr, least_power) = Check(plan, limit), aim.settled_from(solution)
        picky = polish and passes <= picky_passes and plan not in put_off
        verdict = check.verdict(least_plr, least_power) if picky else check.verdict()
        shortlist.add(Candidate(plan, solution, limits), check, verdict)
        (put_off if verdict.within_limits and not verdict.complete else tried).append(plan)
        complete_checks += verdict.complete
        if verdict.safe and not polish:
            break
        predicted, arrival_rate = verdict.outcome.prediction, verdict.outcome.arrival_rate
        if program.relay and solution.threshold and arrival_rate is not None and passes == 1:
            program.relay.set_arrival_rate(arrival_rate, solution.threshold, reach=1)
            if verdict.safe and predicted.goodput > _NEAR_BOUND * program.bound(solution.prices):
                break
            program.relay.set_arrival_rate(arrival_rate, solution.threshold, reach=3)
            aim.allow_for(verdict)
            continue
        exact = arrival_rate is not None and verdict.plr > 0.97 * model_plr
        settled = verdict.plr >= least_plr and verdict.power >= least_power
        if (
            (verdict.safe and (exact or settled))
            or (shortlist.best and complete_checks >= _COMPLETE_CHECKS)
            or predicted.closed_loop
            or (not shortlist.best and hopeless and verdict.plr > limit)
        ):
            break
        # Trials that were cut short are cheap, so a search by trials gets more passes to settle.
        aim.correct(solution, verdict, haste=passes - 4 * (by_trial and polish))
    if shortlist.winner() is None and put_off and picky_passes:
        # The start of a trial misled the search, which is no ground for a refusal.
        return _corrected(program, scenario, polish, picky_passes=0)
    return shortlist.best


class _Shortlist:
    """The best plan known to be safe, and those that seemed so when their trials were cut short."""

    def __init__(self) -> None:
        self.best: Candidate | None = None
        self._unfinished: list[tuple[float, Candidate, Check]] = []

    def add(self, candidate: Candidate, check: Check, verdict: Verdict) -> None:
        predicted = verdict.outcome.prediction
        if verdict.safe and self._is_beaten_by(predicted.goodput):
            self.best = candidate._replace(plan=replace(candidate.plan, predicted=predicted))
        elif verdict.within_limits and not verdict.complete:
            self._unfinished.append((predicted.goodput, candidate, check))

    def winner(self) -> Candidate | None:
        """The best safe plan, after finishing the trials of those that may be better."""
        unfinished, self._unfinished = self._unfinished, []
        for goodput, candidate, check in sorted(unfinished, key=lambda entry: -entry[0]):
            if self._is_beaten_by(goodput) and (verdict := check.verdict()).safe:
                self.add(candidate, check, verdict)
        return self.best

    def has_match_for(self, solution: Solution) -> bool:
        """Whether the model rates a safe plan as highly, as happens below a jump in its power."""

        def matches(candidate: Candidate | None) -> bool:
            goodput = candidate.solution.totals.goodput if candidate else math.inf
            return bool(goodput / _LEAST_GAIN <= solution.totals.goodput <= goodput * _LEAST_GAIN)

        candidates = (self.best, *(candidate for _, candidate, _ in self._unfinished))
        return any(map(matches, candidates)) and matches(self.winner())

    def _is_beaten_by(self, goodput: float) -> bool:
        return self.best is None or goodput > self.best.plan.predicted.goodput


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
