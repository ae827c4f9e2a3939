"""The linear program, solved through its dual.

Only three constraints join the bins: airtime, power and loss. At given prices for those, each
bin's best action is one argmax, so bisecting on the prices solves the program and yields a table
rather than a mixture. The dual's value bounds every table on the grid.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from carq_rt.planning.link_law import Floats, Indices
from carq_rt.planning.optimal.costs import (
    Actions,
    Bins,
    Gate,
    gate_at,
    gate_bins,
    overhearing_failure,
)
from carq_rt.planning.prediction import RelayCost
from carq_rt.scenario.scenario import Scenario, links

SILENCE = -1
_PRICE_TOLERANCE = 1.015
# A hair under 1, as the relay's share is modelled with the arrival rate of an earlier table.
_BUDGET = 0.9997
# "S-R never fails" cannot hold at every power. Unchecked, the program sends its fastest mode at
# its lowest power for the relay alone to hear. So then D must have at least an even chance.
_MAX_PER_IF_ALWAYS_HEARD = 0.5


class Prices(NamedTuple):
    """What a unit of power, a lost bit and a slot of airtime cost, in delivered bits per symbol."""

    power: float
    loss: float
    airtime: float


class Totals(NamedTuple):
    """Per source slot. Bits are per symbol, and airtime is the relay's alone."""

    offered: Floats
    lost: Floats
    relay_airtime: Floats
    energy: Floats

    @property
    def goodput(self) -> Floats:
        return (self.offered - self.lost) / (1 + self.relay_airtime)

    @property
    def overspend(self) -> Floats:
        return self.energy - _BUDGET * (1 + self.relay_airtime)

    def excess_loss(self, target: float) -> Floats:
        return self.lost - target * self.offered


class Solution(NamedTuple):
    """An action for each source bin, and for each relay bin from the gate up."""

    prices: Prices
    gate: Gate
    source: Indices
    relay: Indices
    relay_cost: RelayCost
    totals: Totals

    def keeps_limits(self, target: float) -> bool:
        return bool(self.totals.overspend <= 0 and self.totals.excess_loss(target) <= 0)


class Program:
    def __init__(self, scenario: Scenario) -> None:
        sd, rd, sr = links(scenario)
        self.scenario = scenario
        self.actions = Actions(scenario)
        self.source = Bins(scenario, sd, self.actions)
        self.relay = self.source if rd[1:] == sd[1:] else Bins(scenario, rd, self.actions)
        self.unheard = overhearing_failure(scenario, self.actions)
        self.barred = self.source.smoothed_per > (1 if sr else _MAX_PER_IF_ALWAYS_HEARD)
        self.gates: list[Gate] = []

    def set_arrival_rate(self, arrival_rate: float, near: Gate | None = None) -> None:
        """Work out the relay's waits for every gate, or again for those in contention."""
        firsts = gate_bins(self.relay, self.actions)
        at = firsts.index(near.first) if near else 0
        span = slice(max(at - 3, 0), at + 4) if near else slice(None)
        self.gates[span] = [
            gate_at(self.scenario, self.relay, self.actions, first, arrival_rate)
            for first in firsts[span]
        ]

    def solve(self, target: float, near: Solution | None = None) -> Solution:
        """The table at the lowest prices that keep both limits, or at the highest tried."""
        prices = near.prices if near else Prices(0.5, 0.05 / target, 1.0)
        bracket = self._search(prices, self.gates, target)
        if bracket[0].gate is bracket[1].gate:
            return bracket[1]
        # Gates cannot be mixed, so where the best one changes, each gets a search of its own.
        rivals = [self._search(side.prices, [side.gate], target)[1] for side in bracket]
        return max(rivals, key=lambda rival: (rival.keeps_limits(target), rival.totals.goodput))

    def _search(self, start: Prices, gates: list[Gate], target: float) -> tuple[Solution, Solution]:
        prices = start

        def at_loss_price(loss_price: float) -> Solution:
            nonlocal prices
            prices = prices._replace(loss=loss_price)
            # The price of airtime is the goodput itself, so it is found by iteration.
            for _ in range(4):
                gate = max(gates, key=lambda gate: self._gate_worth(prices, gate))
                solution = self._within_budget(prices, gate, target)
                goodput = float(solution.totals.goodput)
                settled = abs(goodput - prices.airtime) < 0.03 * goodput
                prices = solution.prices._replace(airtime=goodput)
                if settled:
                    break
            return solution

        return _bracket(
            at_loss_price,
            lambda solution: bool(solution.totals.excess_loss(target) <= 0),
            start.loss,
            (1e-4 / target, 1e2 / target),
        )

    def _within_budget(self, prices: Prices, gate: Gate, target: float) -> Solution:
        over, under = _bracket(
            lambda price: self._priced(prices._replace(power=price), gate, target),
            lambda solution: bool(solution.totals.overspend <= 0),
            prices.power,
            (1e-4, 1e3),
        )
        # Many bins can change at one price. Take as many of the changes as the budget allows.
        cost, chosen = under.relay_cost, under.source.copy()
        rows = np.flatnonzero(over.source != chosen)[::-1]
        new, old = (self.contributions(rows, side.source[rows], cost) for side in (over, under))
        taken = rows[(new.overspend - old.overspend).cumsum().clip(0) <= -under.totals.overspend]
        chosen[taken] = over.source[taken]
        mixed = under._replace(source=chosen, totals=self.totals(chosen, cost))
        return mixed if mixed.totals.overspend <= 0 else under

    def bound(self, prices: Prices) -> float:
        """By weak duality, no table on this grid has more goodput within both limits."""
        worth = max(self._gate_worth(prices, gate) for gate in self.gates)
        values = self.source_values(prices, worth, self.scenario.plr, self.source.per)
        best = self.source.mass[1:] @ values[1:].max(axis=1).clip(0)
        return max(prices.airtime, float(best + prices.power))

    def relay_actions(self, prices: Prices, per: Floats) -> Indices:
        """The cheapest action in each row of `per`, for a relay that must send."""
        charge = prices.airtime + prices.power * (self.actions.power - 1)
        cost = per + charge * self.actions.airtime_per_bit / (1 + prices.loss)
        return np.asarray(cost.argmin(axis=1))

    def source_values(
        self, prices: Prices, relay_worth: float, target: float, per: Floats
    ) -> Floats:
        """What each action gains over silence, by bin and action."""
        rate, unheard = self.actions.frame_rate, self.unheard
        clean = rate * (1 + prices.loss * target) - prices.power * self.actions.power
        failed = rate * (1 - (1 - unheard) * relay_worth + prices.loss * unheard)
        values = per * -failed
        values += clean
        np.copyto(values, -np.inf, where=self.barred)
        return values

    def source_actions(self, prices: Prices, cost: RelayCost, target: float) -> Indices:
        values = self.source_values(prices, worth(prices, cost), target, self.source.smoothed_per)
        best = values.argmax(axis=1)
        best[values[np.arange(best.size), best] <= 0] = SILENCE
        best[0] = SILENCE
        return np.asarray(best)

    def contributions(self, rows: Indices, chosen: Indices, cost: RelayCost) -> Totals:
        """What each of the source's bins `rows` adds to the totals under its `chosen` action."""
        active = self.source.mass[rows] * (chosen != SILENCE)
        offered = active * self.actions.frame_rate[chosen]
        failed = offered * self.source.per[rows, chosen]
        handed = failed * (1 - self.unheard[chosen])
        return Totals(
            offered,
            failed - handed * (1 - cost.loss),
            handed * cost.airtime,
            active * self.actions.power[chosen] + handed * cost.energy,
        )

    def totals(self, chosen: Indices, cost: RelayCost) -> Totals:
        parts = self.contributions(np.arange(chosen.size), chosen, cost)
        return Totals(*(part.sum() for part in parts))

    def relay_cost(self, gate: Gate, chosen: Indices) -> RelayCost:
        actions = self.actions
        airtime = gate.share * actions.airtime_per_bit[chosen]
        forced = gate.forced * actions.airtime_per_bit[actions.deadline]
        return RelayCost(
            float(gate.share @ gate.per[np.arange(chosen.size), chosen]) + gate.unplanned_loss,
            airtime.sum() + forced,
            airtime @ actions.power[chosen] + forced * actions.power[actions.deadline],
        )

    def _gate_worth(self, prices: Prices, gate: Gate) -> float:
        return worth(prices, self.relay_cost(gate, self.relay_actions(prices, gate.per)))

    def _priced(self, prices: Prices, gate: Gate, target: float) -> Solution:
        relay = self.relay_actions(prices, gate.smoothed_per)
        cost = self.relay_cost(gate, relay)
        source = self.source_actions(prices, cost, target)
        return Solution(prices, gate, source, relay, cost, self.totals(source, cost))


def worth(prices: Prices, cost: RelayCost) -> float:
    """The net value of a bit handed to the relay."""
    charges = prices.airtime * cost.airtime + prices.power * (cost.energy - cost.airtime)
    return 1 - (1 + prices.loss) * cost.loss - charges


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
