"""A relay in the planner's model: when it is willing to send, how, and what a bit costs it."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from carq_rt.planning import relay_wait
from carq_rt.planning.link_law import Floats, Indices
from carq_rt.planning.optimal.costs import MAX_PER, Actions, Options, bins_of, taken
from carq_rt.planning.optimal.prices import Prices, failure_price, repeat_loss
from carq_rt.planning.optimal.shape import Payoff, best_table
from carq_rt.planning.prediction import RelayCost
from carq_rt.scenario.scenario import Scenario, links

_DUTY_CYCLES = (1, 0.99, 0.97, 0.94, 0.9, 0.85, 0.8, 0.75, 0.7, 0.6, 0.5, 0.4, 0.3, 0.22, 0.15)
_PATH_SEED = 0
# The usual chance that a slot adds to the queue. Only the prediction takes it from the tables.
_ARRIVAL_RATE = 0.25


@dataclass(frozen=True, eq=False)
class SilenceThreshold:
    """The relay's traffic if it is silent below bin `first`. Arrays start at that bin.

    `share` is the load sent in each bin. The rest is sent at the deadline or dropped, and
    `unplanned_loss` is what those two lose, as a share of the whole load.
    """

    first: int
    duty_cycle: float
    share: Floats
    per: Floats
    options: Options
    forced: float
    unplanned_loss: float


def useful_relays(scenario: Scenario) -> list[int]:
    """The relays that the destination is likely to use: it passes over those no nearer than S."""
    everyone = list(range(scenario.relays))
    least_db = links(scenario)[0].mean_db + 2 if scenario.source_repeats else -math.inf
    return [relay for relay in everyone if links(scenario, relay)[1].mean_db > least_db] or everyone


def best_relay(scenario: Scenario) -> int:
    """The one whose weaker hop is strongest. The model takes every relay to cost what it does."""

    def weaker_hop_db(relay: int) -> float:
        return min(hop.mean_db for hop in links(scenario, relay)[1:] if hop)

    return max(useful_relays(scenario), key=weaker_hop_db)


def worth(prices: Prices, cost: RelayCost) -> float:
    """The net value of a bit handed to the relay."""
    charges = prices.airtime * cost.airtime + prices.power * (cost.energy - cost.airtime)
    return 1 - (1 + prices.loss) * cost.loss - charges


class RelayModel:
    """`thresholds` are the silence thresholds to choose from. `quick` ignores R-D's memory."""

    def __init__(self, scenario: Scenario, actions: Actions, index: int, quick: bool) -> None:
        self.scenario, self.actions, self.index = scenario, actions, index
        self.link = links(scenario, index)[1]
        self.bins = bins_of(scenario, self.link, actions)
        self.tries = scenario.max_transmissions - 1
        # A relay that sends a slot's worth at a time has waits that only a trial run can tell.
        self._follows_path = not (quick or scenario.sr_reports)
        firsts = {self.first_bin(duty_cycle) for duty_cycle in _DUTY_CYCLES}
        self.thresholds = [self.threshold_at(first) for first in sorted(firsts)]

    def first_bin(self, duty_cycle: float) -> int:
        """The lowest bin that the relay sends in, to be willing in at least this share of slots."""
        bins = self.bins
        usable = max(int(np.argmax(bins.per[:, self.actions.deadline] < 0.1)), 1)
        if not self.scenario.silence:
            return 1
        # Waiting gains nothing on a link that hardly moves, and it may be weaker than was said.
        if bins.quantile_db(0.9) - bins.quantile_db(0.1) < 3:
            return usable
        above = bins.mass[::-1].cumsum()[::-1]
        first = max(int((above >= duty_cycle).sum()) - 1, 1)
        # Where deadlines and drops are cheap, waiting for a usable report beats any quantile.
        return max(first, usable) if duty_cycle == 1 or self.scenario.sr_reports else first

    def threshold_at(self, first: int) -> SilenceThreshold:
        scenario, bins, deadline = self.scenario, self.bins, self.actions.deadline
        silence = min(float(bins.mass[:first].sum()), 1.0)
        path = self._follows_path and relay_wait.relay_path(scenario, self.link, _PATH_SEED)
        willing = path[0] >= float(bins.from_db[first]) if path else None
        split = relay_wait.departures(scenario, silence, _ARRIVAL_RATE, willing, thinned=True)
        share = bins.mass[first:] * split.willing_scale
        per, smoothed = bins.per[first:], bins.options.per[first:]
        forced_per = bins.mass[:first] @ bins.per[:first, deadline] / silence
        forced, loss = split.forced, split.forced * forced_per + split.dropped
        if path:
            report, actual = path
            law, cells = bins.law, bins.law.mass.size
            row = bins.rows(report[split.resumed_slots]) - first
            column = law.cell(actual[split.resumed_slots] + scenario.phy_loss_db)
            rows = int(row.max(initial=0)) + 1
            resumed = np.bincount(row * cells + column, split.resumed, rows * cells)
            total = share + np.bincount(row, split.resumed, share.size)
            met = slice(column.min(initial=cells), column.max(initial=0) + 1)
            per = per * (share / total)[:, None]
            per[:rows] += (resumed.reshape(rows, cells)[:, met] / total[:rows, None]) @ bins.curves[
                met
            ]
            # Where the path holds few waits, or none, they may only add caution.
            thin = law.from_recording | (total < 1e-4)[:, None]
            smoothed, share = np.maximum(smoothed, per, out=per.copy(), where=thin), total
            column = law.cell(actual[split.forced_slots] + scenario.phy_loss_db)
            forced += split.forced_on_path.sum()
            loss += split.forced_on_path @ bins.curves[:, deadline][column]
        options = Options(self.actions, smoothed, smoothed > MAX_PER)
        return SilenceThreshold(
            first, round(1 - silence, 4), share, per, options, forced, float(loss)
        )

    def table(self, prices: Prices, threshold: SilenceThreshold, last_try: bool = False) -> Indices:
        """The cheapest actions from the threshold up, for a relay that must send."""
        payoff, options = self._payoff(prices, last_try), threshold.options
        fallback = self.actions.deadline
        lowest_value = payoff.at(options.per[:, fallback], fallback)
        lowest = np.full(lowest_value.size, fallback)
        return best_table(options, payoff, threshold.share, lowest, lowest_value)

    def cost(self, prices: Prices, threshold: SilenceThreshold) -> RelayCost:
        first = self._cost_of(threshold, self.table(prices, threshold))
        wiped = self.scenario.interference
        failed = wiped + (1 - wiped) * first.loss
        if self.tries == 1:
            return first._replace(loss=failed)
        last = self._cost_of(threshold, self.table(prices, threshold, last_try=True))
        lost, sends = failed * repeat_loss(last.loss, self.tries, self.scenario), 1 + failed
        return RelayCost(lost, first.airtime * sends, first.energy * sends)

    def best_threshold(
        self, prices: Prices, thresholds: list[SilenceThreshold], near: SilenceThreshold | None
    ) -> SilenceThreshold:
        """The threshold at which a bit is worth most, climbing from `near` if that is given."""
        worths: dict[int, float] = {}
        at = thresholds.index(near) if near else None
        while True:
            for index in range(len(thresholds)):
                if index not in worths and (at is None or abs(index - at) <= 1):
                    worths[index] = worth(prices, self.cost(prices, thresholds[index]))
            if (best := max(worths, key=worths.__getitem__)) == at:
                return thresholds[best]
            at = best

    def most_worth(self, prices: Prices) -> float:
        """What a bit is worth with one transmission, if each bin may take any action."""
        payoff = self._payoff(prices, True)
        costs = (self._cost_of(at, payoff.at(at.per).argmax(axis=1)) for at in self.thresholds)
        return max(worth(prices, cost) for cost in costs)

    def _payoff(self, prices: Prices, last_try: bool) -> Payoff:
        """Minus the cost of sending a bit."""
        failure = failure_price(prices, self.tries, last_try, self.scenario)
        charge = prices.airtime + prices.power * (self.actions.power - 1)
        return Payoff(-charge * self.actions.airtime_per_bit, np.full(charge.size, 1 + failure))

    def _cost_of(self, threshold: SilenceThreshold, chosen: Indices) -> RelayCost:
        actions = self.actions
        airtime = threshold.share * actions.airtime_per_bit[chosen]
        forced = threshold.forced * actions.airtime_per_bit[actions.deadline]
        return RelayCost(
            float(threshold.share @ taken(threshold.per, chosen)) + threshold.unplanned_loss,
            airtime.sum() + forced,
            airtime @ actions.power[chosen] + forced * actions.power[actions.deadline],
        )
