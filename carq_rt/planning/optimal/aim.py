"""The limits to give the model, so that the link comes out just inside its own."""

from __future__ import annotations

import math

from carq_rt.planning.optimal.checking import Verdict
from carq_rt.planning.optimal.prices import Limits
from carq_rt.planning.optimal.program import Solution

# What the model aims at once its power has proved to be off.
_BUDGET = 0.9997
# A plan that uses these shares of its limits has nothing left to gain.
_SETTLED_LOSS, _SETTLED_POWER = 0.96, 0.997
# The loss limit hardly binds if all the loss that it allows is worth less goodput than this.
# Trials then aim this share under it, which costs next to nothing and saves further ones.
_CHEAP_LOSS, _CHEAP_MARGIN = 2e-3, 0.25


class Aim:
    """`limits` are the model's, and `limit` is the link's on loss.

    `by_trial` says that plans are checked on finite draws, and `leeway` by how much their power
    may fall short, where a finer aim would only chase chance.
    """

    def __init__(self, limits: Limits, limit: float, by_trial: bool, leeway: float) -> None:
        self.limits, self._limit, self._by_trial, self._leeway = limits, limit, by_trial, leeway
        # The model's figure and the link's, for each plan so far.
        self._losses: list[tuple[float, float]] = []
        self._powers: list[tuple[float, float]] = []
        self._loss_misses = self._power_misses = 0

    def settled_from(self, solution: Solution) -> tuple[float, float]:
        """The least loss and power that leave nothing to gain; 0 for a limit that does not bind."""
        # With leeway the tables are coarse, and a slightly higher aim may clear a jump in power.
        spends_all = (
            solution.totals.mean_power >= (0.95 if self._leeway else 0.99) * self.limits.power
        )
        return (
            _SETTLED_LOSS * self._limit * (not self._is_loss_cheap(solution)),
            (_SETTLED_POWER - self._leeway) * spends_all,
        )

    def allow_for(self, verdict: Verdict) -> None:
        """Keep the aim, less the margins that the check of this plan asked for."""
        plr = max(self.limits.plr - 2 * verdict.outcome.plr_error, self._limit / 2)
        self.limits = Limits(plr, self.limits.power if abs(verdict.power - 1) < 1e-9 else _BUDGET)

    def correct(self, solution: Solution, verdict: Verdict, haste: int) -> None:
        """Scale the limits by how far the model was from the link.

        The aim moves further inside a limit with each narrow miss of it, and with `haste`.
        """
        limit, limits, totals = self._limit, self.limits, solution.totals
        least_plr, least_power = self.settled_from(solution)
        model_plr = totals.error_rate(limits)
        self._losses.append((max(model_plr, 1e-300), max(verdict.plr, limit / 30)))
        self._powers.append((max(totals.mean_power, 1e-9), max(verdict.power, 1e-3)))
        self._loss_misses += verdict.complete and verdict.plr > limit
        self._power_misses += verdict.complete and verdict.power > 1
        loss_caution, power_caution = (
            0.001 * min(max(misses + self._by_trial, haste), 6) ** 2 * (3 if self._by_trial else 1)
            for misses in (self._loss_misses, self._power_misses)
        )
        if self._by_trial and self._is_loss_cheap(solution):
            loss_caution = _CHEAP_MARGIN
        if not (self._by_trial and least_plr <= verdict.plr <= limit):
            wanted = _model_figure(self._losses, limit * (1 - loss_caution), steepest=1.5)
            limits = limits._replace(plr=min(max(wanted, model_plr / 100), max(0.9, limit)))
        if not least_power <= verdict.power <= 1:
            power = _BUDGET - power_caution / 20 - self._leeway / 2
            limits = limits._replace(power=_model_figure(self._powers, power, steepest=4))
        self.limits = limits

    def _is_loss_cheap(self, solution: Solution) -> bool:
        return solution.prices.of_errors * self._limit < _CHEAP_LOSS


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
