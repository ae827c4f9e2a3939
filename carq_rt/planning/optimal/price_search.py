"""The prices at which the model's tables keep both limits.

A table uses less of a resource as its price rises, so bisecting on the prices solves the program,
and yields a table rather than a mixture.
"""

import math
from bisect import bisect_left
from collections.abc import Callable

import numpy as np

from carq_rt.deferred import Floats
from carq_rt.planning.optimal.prices import Prices, Totals
from carq_rt.planning.optimal.program import Program, Solution
from carq_rt.planning.optimal.relay import SilenceThreshold
from carq_rt.planning.optimal.shape import SILENCE, Choice, Split
from carq_rt.scenario.goal import goal_of

_PRICE_TOLERANCE = 1.05
# A factor on the price of power that gives most bins about half a dB more.
_DISCOUNT = 0.88
# The share of a limit that a split bin fills up to. The rest is room for the check's margin.
_FILL = 0.9993
_NO_LIMIT = 1e30


def solve(program: Program, limits: Floats, near: Solution | None = None) -> Solution:
    """The tables at the lowest prices that keep both limits, or at the highest tried.

    `limits` are on the error rate and on the mean power. The relay's threshold is that of `near`.
    """
    prices = near.prices if near else Prices(0.5, 0.05 / limits[0], 1)
    sides = _search(program, prices, near.threshold if near else None, limits)
    brackets = [sides]
    if sides[0].threshold is not sides[1].threshold:
        # Thresholds cannot be mixed, so where the best one changes, each gets a search of its own.
        brackets = [_search(program, side.prices, side.threshold, limits) for side in sides]
    found = (_topped_up(program, under, over, limits) for over, under in brackets)
    return max(found, key=lambda s: (s.totals.slack(limits).min() >= 0, s.totals.goodput))


def _search(
    program: Program, prices: Prices, threshold: SilenceThreshold | None, limits: Floats
) -> tuple[Solution, Solution]:
    def at_error_price(price: float) -> Solution:
        nonlocal prices
        loss, bler = (0, price) if program.scenario.bler else (price, 0)
        prices = prices._replace(loss=loss, bler=bler, bit=1 + price * limits[0])
        solution = _within_budget(program, prices, threshold, np.array([_NO_LIMIT, limits[1]]))
        # The price of airtime is the goodput itself, so it settles as the search goes on.
        prices = solution.prices._replace(airtime=solution.totals.goodput)
        return solution

    reach = 1e-4 / max(limits[0], 1e-3), 1e2 / goal_of(program.scenario).target
    return _bracket(at_error_price, np.array([limits[0], _NO_LIMIT]), prices.of_errors, reach)


def _within_budget(
    program: Program, prices: Prices, threshold: SilenceThreshold | None, limits: Floats
) -> Solution:
    def at_power_price(price: float) -> Solution:
        return program.priced(prices._replace(power=price), threshold)

    over, under = _bracket(at_power_price, limits, prices.power, (1e-4, 1e3))
    if over is under:
        return under
    best = _topped_up(program, under, over, limits)
    if not best.tables[-1].split:
        richer = at_power_price(_DISCOUNT * under.prices.power)
        discrete = program.bins[-1].distribution.discrete
        best = _topped_up(program, best, richer, limits, any_mode=not discrete)
    # On a nearly constant channel, the lowest working power may exceed the budget.
    shared = _mixture(under.totals, over.totals, limits)[1]
    if best.totals.goodput < 0.5 * shared.goodput:
        return over._replace(totals=shared, time_shared=True)
    return best


def _topped_up(
    program: Program, solution: Solution, richer: Solution, limits: Floats, any_mode: bool = True
) -> Solution:
    """Spend what is left of the limits on the actions of `richer`, from the highest bin down.

    The program's optimum mixes two actions in a few bins, so a priced table stops short of the
    limits. A threshold inside the last bin does the mixing, unless the reports are discrete.
    """
    *direct, old = solution.tables
    new, actions = richer.tables[-1], program.actions
    same_mode = actions.mode[old.actions] == actions.mode[new.actions]
    same_mode &= np.minimum(old.actions, new.actions) != SILENCE
    rows = np.flatnonzero((old.actions != new.actions) & (same_mode | any_mode))[::-1]
    values = new.values + (richer.prices.power - solution.prices.power) * actions.power[new.actions]

    def table(count: int) -> Choice:
        mixed, top = Choice(old.actions.copy(), old.values.copy()), rows[:count]
        mixed.actions[top], mixed.values[top] = new.actions[top], values[top]
        return mixed

    def totals(count: int) -> Totals:
        return program.totals((*direct, table(count)), solution.relay_cost, solution.unheard_loss)

    count = bisect_left(range(rows.size), True, key=lambda n: totals(n + 1).slack(limits).min() < 0)
    mixed, spent = table(count), totals(count)
    has_room = count < rows.size and spent.slack(_FILL * limits).min() > 0
    if has_room and not program.bins[-1].distribution.discrete:
        share, spent = _mixture(spent, totals(count + 1), _FILL * limits)
        mixed = mixed._replace(split=Split(rows[count], share, new.actions[rows[count]]))
    if spent.goodput <= solution.totals.goodput or spent.slack(limits).min() < 0:
        return solution
    return solution._replace(tables=(*direct, mixed), totals=spent)


def _mixture(under: Totals, over: Totals, limits: Floats) -> tuple[float, Totals]:
    """The largest share of time for `over` that keeps the limits, and the resulting totals."""
    pairs = zip(under.slack(limits), over.slack(limits), strict=True)
    share = min(left / (left - beyond) for left, beyond in pairs if beyond < 0)
    return share, Totals(*(a + share * (b - a) for a, b in zip(under, over, strict=True)))


def _bracket(
    solve: Callable[[float], Solution], limits: Floats, guess: float, reach: tuple[float, float]
) -> tuple[Solution, Solution]:
    """The solutions just below and just above the lowest price that keeps the limits.

    If that price is out of `reach`, both are the solution at that end.
    """
    sides: dict[bool, tuple[float, Solution]] = {}
    price = min(max(guess, reach[0]), reach[1])
    stride = 1.04
    while True:
        solution = solve(price)
        kept = bool(solution.totals.slack(limits).min() >= 0)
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
