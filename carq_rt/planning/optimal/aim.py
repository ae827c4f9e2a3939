"""The limits to give the model, so that the link comes out just inside its own."""

from __future__ import annotations

import math

from carq_rt.planning.optimal.checking import Verdict
from carq_rt.planning.optimal.prices import limits_of
from carq_rt.planning.optimal.program import Program, Solution
from carq_rt.planning.trial import formula_holds
from carq_rt.scenario.scenario import Scenario

# The grid's midpoint rule understates a steep error curve by up to this much.
_GRID_MARGIN = 0.003
# About the standard error of the power in a trial with two-hop frames. A finer aim chases chance.
_TWO_HOP_LEEWAY = 0.002
# What the model aims at once its power has proved to be off.
_BUDGET = 0.9997
# A plan that uses these shares of its limits has nothing left to gain.
_SETTLED_LOSS, _SETTLED_POWER = 0.96, 0.997
# The loss limit hardly binds if all the loss that it allows is worth less goodput than this.
# Trials then aim this share under it, which costs next to nothing and saves further ones.
_CHEAP_LOSS, _CHEAP_MARGIN = 2e-3, 0.25


class Aim:
    """`limits` are the model's, and `target` is the link's limit on loss.

    `by_trial` says that plans are checked on finite draws. Without `polish` any safe plan will do.
    """

    def __init__(self, scenario: Scenario, program: Program, polish: bool) -> None:
        limits = limits_of(scenario)
        self.target = limits.plr * (1 - _GRID_MARGIN)
        self.limits = limits._replace(plr=self.target * (0.998 if polish else 0.93), power=1 + 1e-9)
        self.by_trial = not formula_holds(scenario, program.protocol)
        # How many whole checks the aim has been corrected by.
        self._corrections = 0
        self._leeway = _TWO_HOP_LEEWAY * bool(program.via)
        # The model's figure and the link's, for each plan so far.
        self._losses: list[tuple[float, float]] = []
        self._powers: list[tuple[float, float]] = []

    def least_use(self, solution: Solution) -> tuple[float, float]:
        """The least loss and power that leave nothing to gain; 0 for a limit that does not bind."""
        # With leeway the tables are coarse, and a slightly higher aim may clear a jump in power.
        binds = solution.totals.mean_power >= (0.95 if self._leeway else 0.99) * self.limits.power
        return (
            _SETTLED_LOSS * self.target * (not self._is_loss_cheap(solution)),
            (_SETTLED_POWER - self._leeway) * binds,
        )

    def is_out_of_reach(self, solution: Solution, verdict: Verdict) -> bool:
        """Whether the link misses the target, where the model cannot aim any lower."""
        model_plr = solution.totals.error_rate(self.limits)
        return verdict.complete and verdict.plr > self.target and model_plr > 1.5 * self.limits.plr

    def correct(self, solution: Solution, verdict: Verdict) -> None:
        """Scale the limits by how far the model was from the link, and aim a little further in."""
        target, limits, totals = self.target, self.limits, solution.totals
        least_plr, least_power = self.least_use(solution)
        model_plr = totals.error_rate(limits)
        self._losses.append((max(model_plr, 1e-300), max(verdict.plr, target / 30)))
        self._powers.append((max(totals.mean_power, 1e-9), max(verdict.power, 1e-3)))
        self._corrections += verdict.complete
        caution = 0.001 * (self._corrections + self.by_trial) ** 2 * (3 if self.by_trial else 1)
        if not least_plr <= verdict.plr <= target:
            margin = _CHEAP_MARGIN if self.by_trial and self._is_loss_cheap(solution) else caution
            wanted = _model_figure(self._losses, target * (1 - margin), steepest=1.5)
            limits = limits._replace(plr=min(max(wanted, model_plr / 100), max(0.9, target)))
        if not least_power <= verdict.power <= 1:
            power = _BUDGET - caution / 20 - self._leeway / 2
            limits = limits._replace(power=_model_figure(self._powers, power, steepest=4))
        self.limits = limits

    def _is_loss_cheap(self, solution: Solution) -> bool:
        return solution.prices.of_errors * self.target < _CHEAP_LOSS


def _model_figure(pairs: list[tuple[float, float]], limit: float, steepest: float) -> float:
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
