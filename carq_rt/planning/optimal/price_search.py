"""The prices at which the model's tables keep both limits.

A table spends less of whatever is dearer, so bisecting on the prices solves the program, and
yields a table rather than a mixture.
"""

from __future__ import annotations

import math
from bisect import bisect_left
from collections.abc import Callable

import numpy as np

from carq_rt.planning.link_law import Floats
from carq_rt.planning.optimal.prices import Prices, Totals
from carq_rt.planning.optimal.program import Choice, Program, Solution
from carq_rt.planning.optimal.relay import SilenceThreshold
from carq_rt.planning.optimal.shape import SILENCE
from carq_rt.scenario.goal import goal_of

_PRICE_TOLERANCE = 1.01
# A factor on the price of power that gives most bins about half a dB more.
_DISCOUNT = 0.88


def solve(program: Program, limits: Floats, near: Solution | None = None) -> Solution:
    """The tables at the lowest prices that keep both limits, or at the highest tried.

    `limits` are on the error rate and on the mean power.
    """
    prices = near.prices if near else Prices(0.5, 0.05 / limits[0], 1)
    bracket = _search(program, prices, program.relay.thresholds if program.relay else [], limits)
    if bracket[0].threshold is bracket[1].threshold:
        return bracket[1]
    # Thresholds cannot be mixed, so where the best one changes, each gets a search of its own.
    rivals = (_search(program, s.prices, [s.threshold], limits)[1] for s in bracket if s.threshold)
    return max(rivals, key=lambda s: (all(s.totals.used <= limits), s.totals.goodput))


def _search(
    program: Program, prices: Prices, thresholds: list[SilenceThreshold], limits: Floats
) -> tuple[Solution, Solution]:
    threshold: SilenceThreshold | None = None

    def at_error_price(price: float) -> Solution:
        nonlocal prices, threshold
        loss, bler = (0, price) if program.scenario.bler else (price, 0)
        prices = prices._replace(loss=loss, bler=bler, bit=1 + price * limits[0])
        # The price of airtime is the goodput itself, so it is found by iteration.
        for _ in range(4):
            threshold = program.relay and program.relay.best_threshold(
                prices, thresholds, threshold
            )
            solution = _within_budget(program, prices, threshold, limits[1])
            prices = solution.prices._replace(airtime=solution.totals.goodput)
            if not threshold or math.isclose(prices.airtime, solution.prices.airtime, rel_tol=0.03):
                break
        return solution

    reach = 1e-4 / max(limits[0], 1e-3), 1e2 / goal_of(program.scenario).target
    return _bracket(
        at_error_price, lambda s: s.totals.used[0] <= limits[0], prices.of_errors, reach
    )


def _within_budget(
    program: Program, prices: Prices, threshold: SilenceThreshold | None, budget: float
) -> Solution:
    def at_power_price(price: float) -> Solution:
        return program.priced(prices._replace(power=price), threshold)

    def overspend(solution: Solution) -> float:
        return solution.totals.energy - budget * solution.totals.airtime

    over, under = _bracket(at_power_price, lambda s: overspend(s) <= 0, prices.power, (1e-4, 1e3))
    if over is under:
        return under
    best = _topped_up(program, under, over, budget, any_mode=True)
    richer = at_power_price(_DISCOUNT * under.prices.power)
    best = _topped_up(program, best, richer, budget, any_mode=False)
    share = overspend(under) / (overspend(under) - overspend(over))
    shared = Totals(*(a + share * (b - a) for a, b in zip(under.totals, over.totals, strict=True)))
    # Where the channel hardly moves, the budget may lie between silence and the least action.
    if best.totals.goodput < 0.5 * shared.goodput:
        return over._replace(totals=shared, time_shared=True)
    return best


def _topped_up(
    program: Program, solution: Solution, richer: Solution, budget: float, any_mode: bool
) -> Solution:
    """Spend what is left of the budget on the actions of `richer`, from the highest bin down.

    The program's optimum mixes two actions in a few bins. A table cannot, so the priced one stops
    short of the budget. Unless `any_mode`, only powers change, which takes smaller steps.
    """
    old, new, actions = solution.tables[-1], richer.tables[-1], program.actions
    same_mode = actions.mode[old.actions] == actions.mode[new.actions]
    same_mode &= np.minimum(old.actions, new.actions) != SILENCE
    rows = np.flatnonzero((old.actions != new.actions) & (same_mode | any_mode))[::-1]
    discount = (solution.prices.power - richer.prices.power) * actions.power[new.actions]

    def with_rows(count: int) -> Solution:
        table, top = Choice(old.actions.copy(), old.values.copy()), rows[:count]
        table.actions[top], table.values[top] = new.actions[top], (new.values - discount)[top]
        tables = *solution.tables[:-1], table
        totals = program.totals(tables, solution.relay_cost, solution.unheard_loss)
        return solution._replace(tables=tables, totals=totals)

    counts = range(1, rows.size + 1)
    return with_rows(bisect_left(counts, True, key=lambda n: with_rows(n).totals.used[1] > budget))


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
