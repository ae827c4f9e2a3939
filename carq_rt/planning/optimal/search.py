"""Solving the model, checking its tables as shipped, and correcting its aim by what they do."""

from __future__ import annotations

import math
from typing import NamedTuple

from msgspec.structs import replace

from carq_rt.plan.plan import Plan
from carq_rt.planning.assembly import draft
from carq_rt.planning.optimal.policies import policies
from carq_rt.planning.optimal.prices import Limits, limits_of
from carq_rt.planning.optimal.program import Program, Solution
from carq_rt.planning.optimal.rounding import tighten
from carq_rt.planning.optimal.shape import SILENCE
from carq_rt.planning.prediction import Forecast
from carq_rt.planning.trial import evaluate, has_formula, trial
from carq_rt.scenario.goal import goal_of
from carq_rt.scenario.powers import nominal_power_db
from carq_rt.scenario.scenario import Scenario

# Waiting for ever rarer peaks meets almost any target. A link that quiet is not a link.
MIN_ACTIVE_SHARE = 0.01
# The grid's midpoint rule understates a steep error curve by up to this much.
_GRID_MARGIN = 0.003
# What the model aims at once its power has proved to be off.
_BUDGET = 0.9997
_PASSES = 10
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
        for rival in (_corrected(limited, scenario, polish) for limited in (program, constant)):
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


def _corrected(program: Program, scenario: Scenario, polish: bool) -> Candidate | None:
    """Each pass scales the model's limits by how far the last tables were from the real ones."""
    limits = limits_of(scenario)
    limit = limits.plr * (1 - _GRID_MARGIN)
    limits = limits._replace(plr=limit * (0.998 if polish else 0.93), power=1 + 1e-9)
    solution = program.solve(limits)
    if program.via:
        solution = _with_best_threshold(program, scenario, solution, limits)
    best: Candidate | None = None
    tried: list[Plan] = []
    losses: list[tuple[float, float]] = []
    powers: list[tuple[float, float]] = []
    for passes in range(1, _PASSES + 1):
        solution = tighten(program, program.solve(limits, solution), limits)
        plan = plan_of(program, scenario, solution, limits)
        active = program.source.mass @ (solution.source != SILENCE) if program.via is None else 1
        hopeless = solution.totals.error_rate(limits) > 1.5 * limits.plr
        if plan in tried or active < MIN_ACTIVE_SHARE or (hopeless and has_formula(plan)):
            break
        tried.append(plan)
        outcome = evaluate(plan)
        predicted = outcome.prediction
        worst_plr, worst_power = _worst(plan, outcome)
        safe = worst_plr <= limit and worst_power <= 1 and outcome.active_share >= MIN_ACTIVE_SHARE
        if safe and (best is None or predicted.goodput > best.plan.predicted.goodput):
            best = Candidate(replace(plan, predicted=predicted), solution, limits)
        if best and not polish:
            break
        if (
            program.relay
            and solution.threshold
            and outcome.arrival_rate is not None
            and passes == 1
        ):
            program.relay.set_arrival_rate(outcome.arrival_rate, near=solution.threshold)
            plr = max(limits.plr - 2 * outcome.plr_error, limit / 2)
            limits = Limits(plr, limits.power if abs(worst_power - 1) < 1e-9 else _BUDGET)
            continue
        totals = solution.totals
        model_plr = totals.error_rate(limits)
        model_power = float(totals.energy / (1 + totals.relay_airtime))
        # A limit is settled if the link is at it, or if the model leaves some of it unused.
        loss_settled = worst_plr > 0.96 * limit or solution.prices.of_errors * limit < 2e-3
        power_settled = worst_power > 0.997 or model_power < 0.99 * limits.power
        exact = outcome.arrival_rate is not None and worst_plr > 0.97 * model_plr
        if (
            (safe and (exact or (loss_settled and power_settled)))
            or (best and passes > 4)
            or predicted.closed_loop
            or (not best and model_plr > 1.5 * limits.plr and worst_plr > limit)
        ):
            break
        caution = 0.001 * min(passes, 6) ** 2 * (1 if has_formula(plan) else 3)
        losses.append((max(model_plr, 1e-300), max(worst_plr, limit / 30)))
        powers.append((max(model_power, 1e-9), max(worst_power, 1e-3)))
        wanted = _aim(losses, limit * (1 - caution), steepest=1.5)
        limits = limits._replace(plr=min(max(wanted, model_plr / 100), max(0.9, limit)))
        if worst_power > 1 or not power_settled:
            limits = limits._replace(power=_aim(powers, _BUDGET - caution / 20, steepest=4))
    return best


def _aim(pairs: list[tuple[float, float]], limit: float, steepest: float) -> float:
    """The model's figure at which the link's should be `limit`, from pairs of the two so far.

    It takes the link's to be proportional to the model's to a power from 1/4 to `steepest`, fitted
    to the last pair and the latest on the other side of the limit, or else the one before.
    """
    model, link = pairs[-1]
    across = [pair for pair in pairs if (pair[1] > limit) != (link > limit)]
    other_model, other_link = (across or pairs[-2:][:1])[-1]
    moved = math.log(model / other_model)
    exponent = math.log(link / other_link) / moved if abs(moved) > 0.05 else 1
    return float(model * (limit / link) ** (1 / min(max(exponent, 0.25), steepest)))


def _worst(plan: Plan, outcome: Forecast) -> tuple[float, float]:
    """The loss and the power, allowing for what finite draws cannot know.

    A closed loop holds both limits by itself, so chance counts in its favour.
    """
    predicted = outcome.prediction
    plr = goal_of(plan.scenario).of(predicted)
    if predicted.closed_loop:
        return 0.95 * plr - 2 * outcome.plr_error, predicted.mean_power - 0.01
    errors = 2 if has_formula(plan) else 1
    return plr + errors * outcome.plr_error, predicted.mean_power + outcome.power_error


def _with_best_threshold(
    program: Program, scenario: Scenario, solution: Solution, limits: Limits
) -> Solution:
    """Leave the relays the silence threshold that does best in short trials at these prices."""
    relay, prices = program.relay, solution.prices
    assert relay is not None

    def net_value(candidate: Solution) -> float:
        seen = trial(plan_of(program, scenario, candidate, limits), share=0.2).prediction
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
