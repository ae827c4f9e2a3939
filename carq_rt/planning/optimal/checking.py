"""Whether a plan, as shipped, keeps the loss limit and the power budget."""

from __future__ import annotations

import math
from typing import NamedTuple

from carq_rt.plan.plan import Plan, protocol_of
from carq_rt.planning.prediction import Forecast, forecast
from carq_rt.planning.trial import LOOKS, Trial, has_formula, needs_trial
from carq_rt.scenario.goal import goal_of

# Waiting for ever rarer peaks meets almost any target. A link that quiet is not a link.
MIN_ACTIVE_SHARE = 0.01
# The standard error of a whole trial's power after control variates, which it does not report.
_CONTROLLED_POWER_ERROR = 0.0003
# Half a trial may accept a plan if it has the power to within this. The margin costs goodput.
_SHARP_POWER_ERROR = 0.003


class Verdict(NamedTuple):
    """`plr` and `power` allow for chance. A trial that was cut short is not `complete`."""

    outcome: Forecast
    plr: float
    power: float
    within_limits: bool
    complete: bool

    @property
    def safe(self) -> bool:
        return self.within_limits and self.complete


def check(plan: Plan, limit: float, least_plr: float = 0, least_power: float = 0) -> Verdict:
    """A trial is cut short once the plan clearly breaks a limit, or uses less than the least."""
    if not needs_trial(plan):
        return _judged(plan, forecast(plan), limit, complete=True)
    trial = Trial(plan)
    for share in () if plan.predicted.closed_loop else LOOKS:
        outcome = trial.run_to(share)
        low_plr, low_power = _with_margin(plan, outcome, -2)
        high_plr, high_power = _with_margin(plan, outcome, 2)
        blur = 0 if outcome.power_error else 2 * _CONTROLLED_POWER_ERROR / math.sqrt(share)
        # Rare bursts of loss may be yet to come, so a low loss says less than a high one.
        unused = high_plr < share * least_plr or high_power + blur < least_power
        if low_plr > limit or low_power - blur > 1 or unused:
            return _judged(plan, outcome, limit, complete=False)
        # Slots with two-hop frames are so dear that half the trial will do, with more margin.
        if protocol_of(plan).sr_reports and share >= 0.5 and high_plr <= limit:
            verdict = _judged(plan, outcome, limit, complete=True)
            if verdict.safe and outcome.power_error <= _SHARP_POWER_ERROR:
                return verdict
    return _judged(plan, trial.run_to(1), limit, complete=True)


def _judged(plan: Plan, outcome: Forecast, limit: float, complete: bool) -> Verdict:
    # The whole trial would have smaller errors than its start.
    plr, power = _with_margin(plan, outcome, 1 if complete else 0.5)
    within = plr <= limit and power <= 1 and outcome.active_share >= MIN_ACTIVE_SHARE
    return Verdict(outcome, plr, power, within, complete)


def _with_margin(plan: Plan, outcome: Forecast, times: float) -> tuple[float, float]:
    """The loss and the power, plus so many `times` the margin for what finite draws cannot know.

    A closed loop holds both limits by itself, so chance counts in its favour.
    """
    predicted = outcome.prediction
    plr = goal_of(plan.scenario).of(predicted)
    if predicted.closed_loop:
        return 0.95 * plr - 2 * outcome.plr_error, predicted.mean_power - 0.01
    errors = times * (2 if has_formula(plan) else 1)
    return plr + errors * outcome.plr_error, predicted.mean_power + times * outcome.power_error
