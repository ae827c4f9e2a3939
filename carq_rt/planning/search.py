"""The search by trial runs: check a scheme's final plan, and correct its aim by the error.

Every pair of figures here is an error rate, which is the loss rate or the BLER, and a mean power.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from msgspec.structs import replace

from carq_rt.deferred import Floats
from carq_rt.plan.plan import Plan, protocol_of
from carq_rt.planning.trial import has_formula, interim_forecasts
from carq_rt.scenario.goal import goal_of
from carq_rt.scenario.scenario import Scenario

# Sending only at rare SNR peaks meets almost any target, but is of no use. So a plan must send in
# this share of slots.
MIN_ACTIVE_SHARE = 0.01
# In the first few passes, a trial is also cut short if its plan leaves a limit unused.
_PASSES, _AIMING_PASSES = 10, 3
# Another pass is worth it only after goodput has risen by this factor.
_LEAST_GAIN = 1.0005
# The grid's midpoint rule understates a steep error curve by up to this much.
_GRID_MARGIN = 0.003
# For each figure, the largest k in the fit: measured value = constant * model's value ** k.
_STEEPEST = 3, 4


class Proposal(NamedTuple):
    """A scheme's plan, and the pair of figures that its own model expects of it.

    `slack` is the share of each limit that may go unused: the scheme could gain little by it.
    """

    plan: Plan
    expected: Floats
    slack: Floats


class Verdict(NamedTuple):
    """A plan with its prediction. `used` is the pair of its figures, plus margins for noise."""

    plan: Plan
    used: Floats
    errors: Floats
    active: bool
    safe: bool


def limits_of(scenario: Scenario) -> Floats:
    """The limits on error rate and power. With no error target, the first is 2 and never binds."""
    goal = goal_of(scenario)
    return np.array([2 if goal.is_throughput_alone else goal.target * (1 - _GRID_MARGIN), 1])


def search(propose: Callable[[Floats], Proposal], limits: Floats, aim: Floats) -> list[Verdict]:
    """The verdicts on the plans that `propose` gives for `aim`, and for each corrected aim.

    It ends at a plan that keeps the limits and uses them up, or when aiming gains no more.
    """
    verdicts: list[Verdict] = []
    history: list[tuple[Floats, Floats]] = []
    for count in range(_PASSES):
        plan, expected, slack = propose(aim)
        best = best_of(verdicts)
        if best and any(np.array_equal(expected, earlier) for earlier, _ in history):
            break
        least = limits * (1 - slack)
        verdict = check(plan, limits, least * (count < _AIMING_PASSES))
        verdicts.append(verdict)
        # Corrections under a standard error or two would fit sampling noise.
        over = verdict.used > limits
        under = verdict.used < least - verdict.errors * (1, 2)
        stalled = best and verdict.plan.predicted.goodput < _LEAST_GAIN * best.predicted.goodput
        out_of_reach = not verdict.active or (over & (expected > 1.5 * aim)).any()
        if out_of_reach or (verdict.safe and (stalled or not under.any())):
            break
        history.append((expected, verdict.used.clip(limits / 30)))
        # The middle of the slack, with a little more margin in each pass.
        wanted = limits * (1 - slack / 2 - count**2 * np.array([2e-3, 1e-4]))
        for which in np.flatnonzero(over | under):
            pairs = [(model[which], link[which]) for model, link in history]
            aim[which] = _model_figure(pairs, wanted[which], _STEEPEST[which])
    return verdicts


def best_of(verdicts: list[Verdict]) -> Plan | None:
    """The plan with the most goodput among those that keep the limits."""
    plans = (verdict.plan for verdict in verdicts if verdict.safe)
    return max(plans, key=lambda plan: plan.predicted.goodput, default=None)


def check(plan: Plan, limits: Floats, least: Floats | float = 0) -> Verdict:
    """A trial is cut short once the plan clearly breaks a limit, or uses less than `least`."""
    # The margins, in standard errors. A relay's sample path and a two-hop trial hold few losses.
    margins = 1 + (has_formula(plan) or protocol_of(plan).sr_reports), 1
    for outcome in interim_forecasts(plan):
        predicted, share = outcome.prediction, outcome.trial_share
        seen = np.array([goal_of(plan.scenario).of(predicted), predicted.mean_power])
        errors = np.array([outcome.plr_error, outcome.power_error])
        final_errors = errors * math.sqrt(share)
        used = seen + final_errors * margins
        # Rare bursts of loss may still come, so a low loss is weaker evidence than a high one.
        unused = used + 2 * errors < least * np.array([share, 1])
        if predicted.closed_loop:
            # A closed loop holds both limits itself, so only a clear excess counts against it.
            used = seen * (0.95, 0.99) - 2 * errors
        elif (seen - 2 * errors > limits).any() or unused.any():
            break
    active = outcome.active_share >= MIN_ACTIVE_SHARE
    safe = active and share == 1 and bool((used <= limits).all())
    return Verdict(replace(plan, predicted=predicted), used, final_errors, active, safe)


def _model_figure(pairs: list[tuple[float, float]], wanted: float, steepest: float) -> float:
    """The value to ask of the model, so that the link measures `wanted`.

    `pairs` holds the model's value and the measured one for each pass so far. A power function,
    with an exponent from 1/4 to `steepest`, is fitted to two of them: the last, and the latest on
    the other side of `wanted`, or else the one before the last.
    """
    model, link = pairs[-1]
    across = [pair for pair in pairs if (pair[1] > wanted) != (link > wanted)]
    other_model, other_link = (across or pairs[-2:][:1])[-1]
    moved = math.log(model / other_model)
    exponent = math.log(link / other_link) / moved if abs(moved) > 0.05 else 1
    return model * max(math.pow(wanted / link, 1 / min(max(exponent, 0.25), steepest)), 0.01)
