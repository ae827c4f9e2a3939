"""The planner's model of a link: its best tables at given prices, and what they add up to.

Only three constraints couple the bins: airtime, power and loss. At given prices for those, each
bin's best action is one argmax. With one repeat by one relay the model is exact, and its dual
bounds every table on the grid. Elsewhere it takes repeats as averages, and trial runs correct it.
"""

from typing import NamedTuple

import numpy as np

from carq_rt.controller._learner import HOPELESS_PER
from carq_rt.plan.plan import protocol_for
from carq_rt.planning.optimal.costs import Actions, best_report_bins, bins_of, taken
from carq_rt.planning.optimal.prices import Prices, Totals, failure_price, repeat_loss
from carq_rt.planning.optimal.relay import RelayModel, SilenceThreshold, best_relay, useful_relays
from carq_rt.planning.optimal.shape import SILENCE, Choice, Payoff, best_table
from carq_rt.planning.prediction import RelayCost
from carq_rt.planning.snr_distribution import marginal_distribution
from carq_rt.scenario.scenario import Scenario, links


class Solution(NamedTuple):
    """The source's usual `tables`: by S-D bin, and with two-hop frames another by S-R bin.

    A bit that D missed costs `relay_cost` if a relay has it. If none has, it is lost with
    probability `unheard_loss`. If `time_shared`, the tables are over the budget, and are used part
    of the time.
    """

    prices: Prices
    threshold: SilenceThreshold | None
    relay_cost: RelayCost
    unheard_loss: float
    tables: tuple[Choice, ...]
    totals: Totals
    time_shared: bool = False


class Program:
    """`quick` is passed to `RelayModel`."""

    def __init__(self, scenario: Scenario, quick: bool = False) -> None:
        self.scenario, self.protocol = scenario, protocol_for(scenario)
        self.actions = actions = Actions(scenario)
        self.tries = self.protocol.transmissions if self.protocol.source_repeats else 1
        self.relay: RelayModel | None = None
        # The bins of S-D, and then of S-R if the source has S-R reports.
        self.bins = [bins_of(scenario, links(scenario)[0], actions)]
        # By action, the probability that some relay decodes a packet.
        self.heard = np.zeros(actions.mode.size)
        self.sr_can_fail = False
        # The share of slots in which interference leaves no relay able to hear.
        self.sr_interfered = 0.0
        if self.protocol.relays:
            self.relay = RelayModel(scenario, actions, best_relay(scenario), quick)
            hops = [links(scenario, relay)[2] for relay in useful_relays(scenario)]
            self.sr_can_fail = all(hops)
            self.sr_interfered = scenario.interference ** len(hops) * self.sr_can_fail
            marginals = [marginal_distribution(scenario, hop) for hop in hops if hop]
            missed = np.prod([sr.actual_mass @ actions.curves(sr) for sr in marginals], axis=0)
            self.heard += (1 - missed * self.sr_can_fail) * (1 - self.sr_interfered)
            if self.protocol.sr_reports:
                self.bins.append(best_report_bins(scenario, list(filter(None, hops)), actions))
        self.has_two_hops = len(self.bins) > 1
        # Whether a source with no S-R reports may send frames that D cannot decode. It may not if
        # S-R "never fails". That cannot hold at every power, and the program would send its fastest
        # mode at its lowest power, for the relay alone.
        self.sends_for_relay_alone = self.sr_can_fail and not self.has_two_hops

    def priced(self, prices: Prices, threshold: SilenceThreshold | None) -> Solution:
        """The best tables at these prices, with the relay's best `threshold` if none is given."""
        cost, unheard_loss = RelayCost(0, 0, 0), 1.0
        if self.relay:
            threshold, cost = self.relay.best(prices, threshold)
        if self.tries > 1:
            bins, last = self.bins[-1], self.table(prices, cost, True, self.has_two_hops).actions
            mass = bins.mass * (last != SILENCE)
            last_per = float(mass @ taken(bins.per, last) / max(mass.sum(), 1e-300))
            unheard_loss = repeat_loss(last_per, self.tries, self.scenario)
        tables = tuple(self.table(prices, cost, False, bool(via)) for via in range(len(self.bins)))
        totals = self.totals(tables, cost, unheard_loss)
        return Solution(prices, threshold, cost, unheard_loss, tables, totals)

    def payoff(self, prices: Prices, relay_worth: float, last_try: bool, via_relay: bool) -> Payoff:
        """What each action gains over silence, given the PER at the receiver that it aims at."""
        # A two-hop frame needs two tries, so with no more than that its first is also its last.
        last_try |= via_relay and self.tries == 2
        rate = self.actions.frame_rate
        failure = failure_price(prices, self.tries, last_try, self.scenario)
        clean = rate * prices.bit - prices.power * self.actions.power
        if via_relay:
            sure = 1 - relay_worth + self.sr_interfered * failure
            return Payoff(clean - rate * sure, rate * (relay_worth + failure))
        heard = 0 if last_try else self.heard
        return Payoff(clean, rate * (1 - heard * relay_worth + (1 - heard) * failure + prices.bler))

    def table(self, prices: Prices, cost: RelayCost, last_try: bool, via_relay: bool) -> Choice:
        """One of the source's tables at these prices."""
        bins = self.bins[via_relay]
        payoff = self.payoff(prices, prices.worth(cost), last_try, via_relay)
        if not (self.scenario.silence or via_relay):
            return best_table(bins, payoff, self.actions.fallback)
        # Only these actions can still gain anything at a PER above `HOPELESS_PER`.
        able = np.flatnonzero(payoff.gain > HOPELESS_PER * payoff.risk)
        if last_try or not (self.sends_for_relay_alone and able.size):
            return best_table(bins, payoff, SILENCE)
        values = payoff.at(bins.smoothed[:, able], able) * bins.hopeless[:, able]
        values[0] = 0
        lowest = np.where(values.max(axis=1) > 0, able[values.argmax(axis=1)], SILENCE)
        return best_table(bins, payoff, lowest)

    def totals(self, tables: tuple[Choice, ...], cost: RelayCost, unheard_loss: float) -> Totals:
        """The totals, if in each slot the source takes the table that offers more value."""
        direct, (chosen, value, _) = self.bins[0], tables[0]
        mass, heard = direct.mass, self.heard[chosen]
        missed = 1 - (1 - self.scenario.interference) * (1 - taken(direct.per, chosen))
        if self.has_two_hops:
            via, (relayed, relayed_value, _) = self.bins[1], tables[1]
            wins = ((relayed_value > value[:, None]) & (relayed != SILENCE)).astype(np.float64)
            mass = np.append(mass * (1 - wins @ via.mass), via.mass * (mass @ wins))
            heard = np.append(heard, (1 - self.sr_interfered) * (1 - taken(via.per, relayed)))
            chosen, missed = np.append(chosen, relayed), np.append(missed, np.ones(relayed.size))
        active = mass * (chosen != SILENCE)
        bits = active * self.actions.frame_rate[chosen]
        sent, failed, handed = bits.sum(), bits @ missed, bits @ (missed * heard)
        lost = (failed - handed) * unheard_loss + handed * cost.loss
        # A bit that the source repeats takes the place of a new one.
        offered = sent - (failed - handed) * (1 - unheard_loss)
        return Totals(
            offered - lost,
            failed if self.scenario.bler else lost,
            sent if self.scenario.bler else offered,
            1 + handed * cost.airtime,
            active @ self.actions.power[chosen] + handed * cost.energy,
        )

    def bound(self, prices: Prices) -> float:
        """By weak duality, no table on this grid has more goodput, where the model is exact."""
        prices, bins = prices._replace(bit=1 + prices.loss * self.scenario.plr), self.bins[0]
        relay_worth = self.relay.most_worth(prices) if self.relay else 0
        values = self.payoff(prices, relay_worth, False, False).at(bins.per)
        if self.relay and not self.sr_can_fail:
            values[bins.hopeless] = -np.inf
        best = values[1:].max(axis=1, initial=0 if self.scenario.silence else -np.inf)
        return max(prices.airtime, float(bins.mass[1:] @ best + prices.power))
