"""A relay in the planner's model: when it sends, with which action, and what a bit costs."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from carq_rt.deferred import Indices
from carq_rt.planning import relay_wait
from carq_rt.planning.optimal.costs import Actions, Bins, bins_of, taken
from carq_rt.planning.optimal.prices import Prices, failure_price, repeat_loss
from carq_rt.planning.optimal.shape import Payoff, best_table
from carq_rt.planning.prediction import RelayCost
from carq_rt.scenario.fading import Recorded
from carq_rt.scenario.scenario import Scenario, links

_DUTY_CYCLES = (1, 0.99, 0.97, 0.94, 0.9, 0.85, 0.8, 0.75, 0.7, 0.6, 0.5, 0.4, 0.3, 0.22, 0.15)
# A relay that carries most packets cannot wait for peaks, but one of several can.
_TWO_HOP_DUTY_CYCLES = (0.97, 0.85, 0.65, 0.45)
_PATH_SEED = 0
# A typical probability that a slot adds to the queue. The prediction computes the real one.
_ARRIVAL_RATE = 0.25


class SilenceThreshold(NamedTuple):
    """The relay's traffic if it is silent below bin `first`.

    The mass of its `bins` is the load sent in each, where bin 0 stands for the deadline.
    """

    first: int
    bins: Bins
    dropped: float


def useful_relays(scenario: Scenario) -> list[int]:
    """The relays that the destination is likely to use. It skips those no nearer than S."""
    everyone = list(range(scenario.relays))
    least_db = links(scenario)[0].mean_db + 2 if scenario.source_repeats else -math.inf
    return [relay for relay in everyone if links(scenario, relay)[1].mean_db > least_db] or everyone


def best_relay(scenario: Scenario) -> int:
    """The relay whose weaker hop is strongest. The model gives every relay this one's costs."""

    def weaker_hop_db(relay: int) -> float:
        return min(hop.mean_db for hop in links(scenario, relay)[1:] if hop)

    return max(useful_relays(scenario), key=weaker_hop_db)


class RelayModel:
    """`thresholds` are the silence thresholds to choose from. `quick` ignores R-D's memory."""

    def __init__(self, scenario: Scenario, actions: Actions, index: int, quick: bool) -> None:
        self.scenario, self.actions, self.index = scenario, actions, index
        self.link = links(scenario, index)[1]
        self.bins = bins_of(scenario, self.link, actions)
        self.tries = scenario.max_transmissions - 1
        # With S-R reports the relay sends one slot at a time, and only a trial shows its waits.
        self._follows_path = not (quick or scenario.sr_reports)
        firsts = map(self.first_bin, _TWO_HOP_DUTY_CYCLES if scenario.sr_reports else _DUTY_CYCLES)
        self.thresholds = [self.threshold_at(first) for first in sorted(set(firsts))]

    def first_bin(self, duty_cycle: float) -> int:
        """The lowest bin that the relay sends in, so that it can send in this share of slots."""
        bins = self.bins
        usable = max(int(np.argmax(bins.per[:, self.actions.deadline] < 0.1)), 1)
        if not self.scenario.silence:
            return 1
        # Waiting gains nothing on a nearly constant link, which may also be weaker than stated.
        if np.ptp(bins.from_db[bins.mass.cumsum().searchsorted([0.1, 0.9])]) < 3:
            return usable
        above = bins.mass[::-1].cumsum()[::-1]
        first = max(int((above >= duty_cycle).sum()) - 1, 1)
        # Where deadlines and drops are cheap, waiting for a usable report beats any quantile.
        return max(first, usable) if duty_cycle == 1 or self.scenario.sr_reports else first

    def threshold_at(self, first: int) -> SilenceThreshold:
        scenario, bins = self.scenario, self.bins
        silence = min(float(bins.mass[:first].sum()), 1.0)
        path = self._follows_path and relay_wait.relay_path(scenario, self.link, _PATH_SEED)
        active = path[0] >= float(bins.from_db[first]) if path else None
        split = relay_wait.departures(scenario, silence, _ARRIVAL_RATE, active, thinned=True)
        share = bins.mass * split.active_scale
        share[:first], share[0] = 0, split.forced
        lost = share[:, None] * bins.per
        lost[0] = split.forced * (bins.mass[:first] @ bins.per[:first]) / silence
        if path:
            cell_bins = bins.from_db.searchsorted(bins.distribution.edges_db, side="right") - 1
            reported = bins.distribution.cell(path[0][split.slots])
            rows = np.where(cell_bins < first, 0, cell_bins)[reported]
            cells = bins.distribution.cell(path[1][split.slots] + scenario.phy_loss_db)
            met = np.bincount(rows, minlength=share.size) > 0
            size = bins.distribution.mass.size
            places = (met.cumsum() - 1)[rows] * size + cells
            loads = np.bincount(places, split.load, met.sum() * size).reshape(-1, size)
            share[met] += loads.sum(axis=1)
            lost[met] += loads @ bins.curves
        share = share.clip(1e-300)
        per = lost / share[:, None]
        # A recording, or a bin with little load, shows too few waits to justify riskier actions.
        trusted = (share > 1e-4) & bool(path) & (not isinstance(self.link.fading, Recorded))
        smoothed = np.maximum(per, bins.smoothed * ~trusted[:, None])
        bins = replace(bins, mass=share, per=per, smoothed=smoothed)
        return SilenceThreshold(first, bins, split.dropped)

    def table(self, prices: Prices, bins: Bins, last_try: bool) -> Indices:
        """The cheapest action in each bin, for a relay that must send."""
        return best_table(bins, self._payoff(prices, last_try), self.actions.deadline).actions

    def best(
        self, prices: Prices, threshold: SilenceThreshold | None
    ) -> tuple[SilenceThreshold, RelayCost]:
        """What a bit costs at `threshold`, or else at the best one for a table that all share."""
        bins = threshold.bins if threshold else self.bins
        interference = self.scenario.interference
        usual = self.table(prices, bins, False)
        last = self.table(prices, bins, True) if self.tries > 1 else None

        def cost(at: SilenceThreshold) -> RelayCost:
            loss, airtime, energy = self._cost_of(at, usual)
            failed = interference + (1 - interference) * loss
            if last is None:
                return RelayCost(failed, airtime, energy)
            again = repeat_loss(self._cost_of(at, last).loss, self.tries, self.scenario)
            return RelayCost(failed * again, airtime * (1 + failed), energy * (1 + failed))

        costs = ((at, cost(at)) for at in ([threshold] if threshold else self.thresholds))
        return max(costs, key=lambda pair: prices.worth(pair[1]))

    def most_worth(self, prices: Prices) -> float:
        """What a bit is worth with one transmission, if each bin may take any action."""
        payoff = self._payoff(prices, True)
        costs = (self._cost_of(at, payoff.at(at.bins.per).argmax(axis=1)) for at in self.thresholds)
        return max(prices.worth(cost) for cost in costs)

    def _cost_of(self, threshold: SilenceThreshold, chosen: Indices) -> RelayCost:
        chosen[0] = self.actions.deadline
        bins = threshold.bins
        airtime = bins.mass * self.actions.airtime_per_bit[chosen]
        loss = float(bins.mass @ taken(bins.per, chosen)) + threshold.dropped
        return RelayCost(loss, airtime.sum(), airtime @ self.actions.power[chosen])

    def _payoff(self, prices: Prices, last_try: bool) -> Payoff:
        """Minus the cost of sending a bit."""
        failure = failure_price(prices, self.tries, last_try, self.scenario)
        charge = prices.airtime + prices.power * (self.actions.power - 1)
        return Payoff(-charge * self.actions.airtime_per_bit, np.full(charge.size, 1 + failure))
