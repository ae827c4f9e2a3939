"""The prices at which the model's tables keep both limits.

A table spends less of whatever is dearer, so bisecting on the prices solves the program, and
yields a table rather than a mixture.
"""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from carq_rt.planning.optimal.prices import Limits, Prices, Totals
from carq_rt.planning.optimal.program import Program, Solution
from carq_rt.planning.optimal.relay import SilenceThreshold
from carq_rt.scenario.goal import goal_of

_PRICE_TOLERANCE = 1.01


def solve(program: Program, limits: Limits, near: Solution | None = None) -> Solution:
    """The table at the lowest prices that keep both limits, or at the highest tried."""
    prices = near.prices if near else Prices(0.5, 0, 1).with_error_price(0.05 / limits.plr, limits)
    thresholds = program.relay.thresholds if program.relay else []
    bracket = _search(program, prices, thresholds, limits)
    if bracket[0].threshold is bracket[1].threshold:
        return bracket[1]
    # Thresholds cannot be mixed, so where the best one changes, each gets a search of its own.
    rivals = [
        _search(program, side.prices, [side.threshold], limits)[1]
        for side in bracket
        if side.threshold
    ]
    return max(rivals, key=lambda rival: (rival.keeps(limits), rival.totals.goodput))


def _search(
    program: Program, start: Prices, thresholds: list[SilenceThreshold], limits: Limits
) -> tuple[Solution, Solution]:
    prices = start
    threshold: SilenceThreshold | None = None

    def at_loss_price(loss_price: float) -> Solution:
        nonlocal prices, threshold
        prices = prices.with_error_price(loss_price, limits)
        # The price of airtime is the goodput itself, so it is found by iteration.
        for _ in range(4):
            threshold = (
                program.relay.best_threshold(prices, thresholds, threshold)
                if program.relay
                else None
            )
            solution = _within_budget(program, prices, threshold, limits)
            goodput = float(solution.totals.goodput)
            settled = threshold is None or abs(goodput - prices.airtime) <= 0.03 * goodput
            prices = solution.prices._replace(airtime=goodput)
            if settled:
                break
        return solution

    return _bracket(
        at_loss_price,
        lambda solution: bool(solution.totals.excess_loss(limits) <= 0),
        start.of_errors,
        (1e-4 / max(limits.plr, 1e-3), 1e2 / goal_of(program.scenario).target),
    )


def _within_budget(
    program: Program, prices: Prices, threshold: SilenceThreshold | None, limits: Limits
) -> Solution:
    over, under = _bracket(
        lambda price: program.priced(prices._replace(power=price), threshold, limits),
        lambda solution: bool(solution.totals.overspend(limits) <= 0),
        prices.power,
        (1e-4, 1e3),
    )
    slack, excess = -under.totals.overspend(limits), over.totals.overspend(limits)
    if over is under:
        return under
    mixed = under if program.via else _mixed(program, over, under, limits)
    share = slack / (slack + excess)
    shared = Totals(*(a + share * (b - a) for a, b in zip(under.totals, over.totals, strict=True)))
    # Where the channel hardly moves, the budget may lie between silence and the least action.
    if mixed.totals.goodput < 0.5 * shared.goodput:
        return over._replace(totals=shared, time_shared=True)
    return mixed


def _mixed(program: Program, over: Solution, under: Solution, limits: Limits) -> Solution:
    """Many bins can change at one price. Take `over` from the top, as the budget allows."""
    fate, chosen = under.fate, under.source.copy()
    rows = np.flatnonzero(over.source != chosen)[::-1]
    new, old = (program.contributions(rows, side.source[rows], fate) for side in (over, under))
    spent = np.maximum.accumulate((new.overspend(limits) - old.overspend(limits)).cumsum())
    taken = rows[spent <= -under.totals.overspend(limits)]
    chosen[taken] = over.source[taken]
    mixed = under._replace(source=chosen, totals=program.totals(chosen, fate))
    return mixed if mixed.totals.overspend(limits) <= 0 else under


def _bracket(
    solve: Callable[[float], Solution],
    keeps_limit: Callable[[Solution], bool],
    guess: float,
    reach: tuple[float, float],
) -> tuple[Solution, Solution]:
    """The solutions just below and just above the lowest price that keeps a limit.

    If that price is out of `reach`, both are the solution at that end.
    """
    sides: dict[bool, tuple[float, Solution]] = {}
    price, stride = min(max(guess, reach[0]), reach[1]), 1.04
    while True:
        solution = solve(price)
        kept = keeps_limit(solution)
        sides[kept] = price, solution
        if len(sides) == 2:
            (low, below), (high, above) = sides[False], sides[True]
            if high < low * _PRICE_TOLERANCE:
                return below, above
            price = math.sqrt(low * high)
        elif price == reach[0 if kept else 1]:
            return solution, solution
        else:
            price = min(max(price / stride if kept else price * stride, reach[0]), reach[1])
            stride **= 3
