"""The planner's model of a link: its best tables at given prices, and what they add up to.

Only three constraints join the bins: airtime, power and loss. At given prices for those, each
bin's best action is one argmax. With one repeat by one relay the model is exact, and its dual
bounds every table on the grid. Elsewhere it takes repeats as averages, and search.py corrects it
by trial runs.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from carq_rt.plan.plan import protocol_for
from carq_rt.planning.link_law import Floats, Indices
from carq_rt.planning.optimal.costs import MAX_PER, Bins, actions_of, bins_of, overhearing_failure
from carq_rt.planning.optimal.prices import Limits, Prices, Totals, failure_price, repeat_loss
from carq_rt.planning.optimal.relay import (
    RelayModel,
    SilenceThreshold,
    best_relay,
    useful_relays,
    worth,
)
from carq_rt.planning.optimal.shape import SILENCE, Payoff, best_table
from carq_rt.planning.prediction import RelayCost
from carq_rt.scenario.scenario import Scenario, links

_NO_RELAY = RelayCost(0, 0, 0)

# The action in each bin, and its value.
ValuedTable = tuple[Indices, Floats]


class Fate(NamedTuple):
    """What becomes of a bit that D missed: at a relay, and the share lost if no relay has it."""

    relay: RelayCost
    unheard_loss: float


class Solution(NamedTuple):
    """The source's usual table by S-D bin. The others follow from the prices and the threshold.

    If `time_shared`, the table is over the budget and `totals` are for using it part of the time.
    The table of two-hop frames takes power to be cheaper in its `boosted_bins` highest bins.
    """

    prices: Prices
    threshold: SilenceThreshold | None
    source: Indices
    fate: Fate
    totals: Totals
    time_shared: bool = False
    boosted_bins: int = 0

    def keeps(self, limits: Limits) -> bool:
        return bool(self.totals.overspend(limits) <= 0 and self.totals.excess_loss(limits) <= 0)


class Program:
    """`highest_power` bars the source's dearer actions. `quick` is passed to `RelayModel`."""

    def __init__(self, scenario: Scenario, quick: bool = False) -> None:
        self.scenario, self.protocol = scenario, protocol_for(scenario)
        self.actions = actions = actions_of(scenario)
        self.tries = self.protocol.transmissions if self.protocol.source_repeats else 1
        self.source = bins_of(scenario, links(scenario)[0], actions)
        self.highest_power = math.inf
        self.relay: RelayModel | None = None
        self.via: Bins | None = None
        self.unheard = np.ones(actions.mode.size)
        self.sr_can_fail = False
        # The share of slots in which interference leaves no relay able to hear.
        self.sr_wiped = 0.0
        if self.protocol.relays:
            relays = useful_relays(scenario)
            self.relay = RelayModel(scenario, actions, best_relay(scenario), quick)
            hops = [links(scenario, relay)[2] for relay in relays]
            self.unheard = np.prod(
                [overhearing_failure(scenario, h, actions) for h in hops], axis=0
            )
            self.sr_can_fail = all(hops)
            self.sr_wiped = scenario.interference ** len(hops) * self.sr_can_fail
            if self.protocol.sr_reports and (hop := hops[relays.index(self.relay.index)]):
                others = [h for h in hops if h and h is not hop]
                self.via = bins_of(scenario, hop, actions).best_among(scenario, others)

    def priced(
        self, prices: Prices, threshold: SilenceThreshold | None, limits: Limits
    ) -> Solution:
        cost, unheard_loss = self._relay_cost(prices, threshold), 1.0
        if self.tries > 1:
            bins = self.via or self.source
            last = self.table(prices, cost, limits, last_try=True, via_relay=bins is self.via)[0]
            unheard_loss = repeat_loss(self._failure_rate(bins, last), self.tries, self.scenario)
        fate = Fate(cost, unheard_loss)
        source, value = self.table(prices, cost, limits)
        if self.via is None:
            return Solution(prices, threshold, source, fate, self.totals(source, fate))
        relayed = self.table(prices, cost, limits, self.tries == 2, via_relay=True)
        totals = self.totals_with_two_hops((source, value), relayed, fate)
        return Solution(prices, threshold, source, fate, totals)

    def totals_with_two_hops(self, direct: ValuedTable, via: ValuedTable, fate: Fate) -> Totals:
        """In each slot the source takes whichever of its two tables offers more value."""
        assert self.via is not None
        (source, value), (relayed, relayed_value) = direct, via
        wins = ((relayed_value > value[:, None]) & (relayed != SILENCE)).astype(np.float64)
        mass, per = self.via.mass, self.via.per[np.arange(relayed.size), relayed]
        parts = (
            self.contributions(np.arange(source.size), source, fate, 1 - wins @ mass),
            self._flow(mass * (self.source.mass @ wins), relayed, 1, per, fate),
        )
        return Totals(*(a.sum() + b.sum() for a, b in zip(*parts, strict=True)))

    def payoff(
        self,
        prices: Prices,
        relay_worth: float,
        limits: Limits,
        last_try: bool = False,
        via_relay: bool = False,
    ) -> Payoff:
        """What each action gains over silence, given the PER at the receiver that it aims at."""
        rate = self.actions.frame_rate
        failure = failure_price(prices, self.tries, last_try, self.scenario)
        clean = rate * (1 + prices.of_errors * limits.plr) - prices.power * self.actions.power
        clean[self.actions.power > self.highest_power] = -np.inf
        if via_relay:
            sure = 1 - relay_worth + self.sr_wiped * failure
            return Payoff(clean - rate * sure, rate * (relay_worth + failure))
        heard = 0 if last_try else (1 - self.unheard) * (1 - self.sr_wiped)
        return Payoff(clean, rate * (1 - heard * relay_worth + (1 - heard) * failure + prices.bler))

    def table(
        self,
        prices: Prices,
        cost: RelayCost,
        limits: Limits,
        last_try: bool = False,
        via_relay: bool = False,
    ) -> ValuedTable:
        """One of the source's tables at these prices, and the value of each bin's action."""
        bins = self.via if via_relay and self.via else self.source
        payoff = self.payoff(prices, worth(prices, cost), limits, last_try, via_relay)
        options, rows = bins.options, np.arange(bins.mass.size)
        lowest, lowest_value = np.full(rows.size, SILENCE), np.zeros(rows.size)
        if not (self.scenario.silence or via_relay):
            lowest[:] = fallback = self.actions.fallback
            lowest_value = payoff.at(options.per[:, fallback], fallback)
        elif self.sends_for_relay_alone and not last_try:
            # Only these can gain anything where they are hopeless.
            able = np.flatnonzero(payoff.gain > MAX_PER * payoff.risk)
            if able.size:
                values = payoff.at(options.per[:, able], able) * options.hopeless[:, able]
                values[0] = 0
                best = values.argmax(axis=1)
                lowest_value = np.maximum(values[rows, best], 0)
                lowest = np.where(lowest_value > 0, able[best], SILENCE)
        chosen = best_table(options, payoff, bins.mass, lowest, lowest_value)
        value = payoff.at(options.per[rows, chosen], chosen)
        return chosen, np.where(chosen == lowest, lowest_value, value)

    @property
    def sends_for_relay_alone(self) -> bool:
        """Whether, knowing nothing of S-R but its law, the source may send what D cannot decode.

        "S-R never fails" cannot hold at every power. Unchecked, the program would send its fastest
        mode at its lowest power for the relay alone to hear.
        """
        return self.sr_can_fail and self.via is None

    def bound(self, prices: Prices) -> float:
        """By weak duality, no table on this grid has more goodput, where the model is exact."""
        thresholds = self.relay.thresholds if self.relay else []
        costs = [self.relay.least_cost(prices, threshold) for threshold in thresholds if self.relay]
        relay_worth = max((worth(prices, cost) for cost in costs), default=0)
        values = self.payoff(prices, relay_worth, Limits(self.scenario.plr, 1)).at(self.source.per)
        if self.relay and not self.sr_can_fail:
            values[self.source.options.per > MAX_PER] = -np.inf
        best = values[1:].max(axis=1)
        best = best.clip(0) if self.scenario.silence else best
        return max(prices.airtime, float(self.source.mass[1:] @ best + prices.power))

    def contributions(
        self, rows: Indices, chosen: Indices, fate: Fate, share: Floats | float = 1.0
    ) -> Totals:
        """What each of the source's bins `rows` adds to the totals under its `chosen` action."""
        mass, per = self.source.mass[rows] * share, self.source.per[rows, chosen]
        return self._flow(mass, chosen, per, self.unheard[chosen], fate)

    def totals(self, chosen: Indices, fate: Fate) -> Totals:
        parts = self.contributions(np.arange(chosen.size), chosen, fate)
        return Totals(*(part.sum() for part in parts))

    def _flow(
        self, mass: Floats, chosen: Indices, per: Floats | float, unheard: Floats, fate: Fate
    ) -> Totals:
        """Where the bits go that are sent in each share `mass` of the slots."""
        clear, active = 1 - self.scenario.interference, mass * (chosen != SILENCE)
        sent = active * self.actions.frame_rate[chosen]
        failed = sent * (1 - clear * (1 - per))
        handed = failed * (1 - self.sr_wiped) * (1 - unheard)
        lost = (failed - handed) * fate.unheard_loss
        return Totals(
            # A bit that the source repeats takes the place of a new one.
            sent - (failed - handed - lost),
            lost + handed * fate.relay.loss,
            handed * fate.relay.airtime,
            active * self.actions.power[chosen] + handed * fate.relay.energy,
            sent,
            failed,
        )

    def _failure_rate(self, bins: Bins, chosen: Indices) -> float:
        mass = bins.mass * (chosen != SILENCE)
        return float(mass @ bins.per[np.arange(chosen.size), chosen] / max(mass.sum(), 1e-300))

    def _relay_cost(self, prices: Prices, threshold: SilenceThreshold | None) -> RelayCost:
        return self.relay.cost(prices, threshold) if self.relay and threshold else _NO_RELAY
