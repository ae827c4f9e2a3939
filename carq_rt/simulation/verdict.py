"""Whether a result keeps its limits, allowing for sampling error."""

import math
from typing import Literal

from carq_rt.emulator.result import Result
from carq_rt.scenario.goal import Goal

# The paper's own formula for mean power, Proposition 2, is only this accurate.
POWER_TOLERANCE = 1.01
_CONFIRMED_WITHIN = 1.5

LossVerdict = Literal["met", "missed", "unconfirmed"]


def loss_verdict(result: Result, goal: Goal) -> LossVerdict:
    """A good plan is very close to its target, so its interval is expected to contain it."""
    (low, high), target = result.intervals[goal.figure], goal.target
    if low > target:
        return "missed"
    return "met" if high <= _CONFIRMED_WITHIN * target else "unconfirmed"


def over_budget(result: Result) -> bool:
    return result.intervals["mean_power"][0] > POWER_TOLERANCE


def slots_to_confirm(result: Result, goal: Goal) -> int:
    """Roughly how long a run must be for its interval to get narrow enough."""
    rate, target = goal.of(result), goal.target
    reach = (result.intervals[goal.figure][1] - rate) / ((_CONFIRMED_WITHIN - 1) * target)
    slots = max(result.slots * (min(reach, 10) ** 2 if rate else 0), 2 * result.slots, 6 / target)
    return int(round(slots, -int(math.log10(slots))))
