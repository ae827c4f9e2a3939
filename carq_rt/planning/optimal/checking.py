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


class Check:
    """Of one plan against the loss `limit`, by formula or by a trial that can be taken up again."""

    def __init__(self, plan: Plan, limit: float) -> None:
        self.plan, self._limit = plan, limit
        self._trial = Trial(plan) if needs_trial(plan) else None

    def verdict(self, least_plr: float = 0, least_power: float = 0) -> Verdict:
        """A trial is cut short once the plan clearly breaks a limit, or uses less than these."""
        if self._trial is None:
            return self._judged(forecast(self.plan), complete=True)
        for share in () if self.plan.predicted.closed_loop else LOOKS:
            outcome = self._trial.run_to(share)
            low_plr, low_power = self._with_margin(outcome, -2)
            high_plr, high_power = self._with_margin(outcome, 2)
            blur = 0 if outcome.power_error else 2 * _CONTROLLED_POWER_ERROR / math.sqrt(share)
            # Rare bursts of loss may be yet to come, so a low loss says less than a high one.
            unused = high_plr < share * least_plr or high_power + blur < least_power
            if low_plr > self._limit or low_power - blur > 1 or unused:
                return self._judged(outcome, complete=False)
            # Slots with two-hop frames are so dear that half the trial will do, with more margin.
            if protocol_of(self.plan).sr_reports and share >= 0.5 and high_plr <= self._limit:
                verdict = self._judged(outcome, complete=True)
                if verdict.safe and outcome.power_error <= _SHARP_POWER_ERROR:
                    return verdict
        return self._judged(self._trial.run_to(1), complete=True)

    def _judged(self, outcome: Forecast, complete: bool) -> Verdict:
        # The whole trial would have smaller errors than its start.
        plr, power = self._with_margin(outcome, 1 if complete else 0.5)
        within = plr <= self._limit and power <= 1 and outcome.active_share >= MIN_ACTIVE_SHARE
        return Verdict(outcome, plr, power, within, complete)

    def _with_margin(self, outcome: Forecast, times: float) -> tuple[float, float]:
        """The loss and the power, allowing so many `times` for what finite draws cannot know.

        A closed loop holds both limits by itself, so chance counts in its favour.
        """
        predicted = outcome.prediction
        plr = goal_of(self.plan.scenario).of(predicted)
        if predicted.closed_loop:
            return 0.95 * plr - 2 * outcome.plr_error, predicted.mean_power - 0.01
        errors = times * (2 if has_formula(self.plan) else 1)
        return plr + errors * outcome.plr_error, predicted.mean_power + times * outcome.power_error
