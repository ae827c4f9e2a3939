"""The limits that a plan keeps, their prices, and the totals that they apply to."""

from __future__ import annotations

from typing import NamedTuple

from carq_rt.controller._learner import REPEAT_FAILURE_CHANCE, failure_prices
from carq_rt.planning.link_law import Floats
from carq_rt.scenario.goal import goal_of
from carq_rt.scenario.scenario import Scenario


class Limits(NamedTuple):
    """The loss rate and the mean power that the model aims at, so that the link keeps its own.

    With `on_bler`, `plr` limits the share of first transmissions that fail instead.
    """

    plr: float
    power: float
    on_bler: bool = False


def limits_of(scenario: Scenario) -> Limits:
    """The scenario's own. Where it has no error target, this one is out of any link's reach."""
    goal = goal_of(scenario)
    return Limits(2 if goal.is_throughput_alone else goal.target, 1, goal.figure == "bler")


class Prices(NamedTuple):
    """What a unit of power, a lost bit and a slot of airtime cost, in delivered bits per symbol.

    Under a limit on the BLER, `loss` is 0 and each bit that the source fails to get to D costs
    `bler`.
    """

    power: float
    loss: float
    airtime: float
    bler: float = 0.0

    @property
    def of_errors(self) -> float:
        """The price of whichever error rate is limited."""
        return self.loss + self.bler

    def with_error_price(self, price: float, limits: Limits) -> Prices:
        return self._replace(bler=price) if limits.on_bler else self._replace(loss=price)


class Totals(NamedTuple):
    """Per source slot. Bits are per symbol, and airtime is the relays' alone."""

    offered: Floats
    lost: Floats
    relay_airtime: Floats
    energy: Floats
    sent: Floats
    failed: Floats

    @property
    def goodput(self) -> Floats:
        return (self.offered - self.lost) / (1 + self.relay_airtime)

    @property
    def mean_power(self) -> float:
        return float(self.energy / (1 + self.relay_airtime))

    def overspend(self, limits: Limits) -> Floats:
        return self.energy - limits.power * (1 + self.relay_airtime)

    def excess_loss(self, limits: Limits) -> Floats:
        if limits.on_bler:
            return self.failed - limits.plr * self.sent
        return self.lost - limits.plr * self.offered

    def error_rate(self, limits: Limits) -> float:
        """The one that `limits` applies to."""
        errors, bits = (self.failed, self.sent) if limits.on_bler else (self.lost, self.offered)
        return float(errors / bits) if bits else 0.0


def failure_price(prices: Prices, tries: int, last_try: bool, scenario: Scenario) -> float:
    """What a failed bit costs beyond itself, as the learner prices it."""
    combines = scenario.combining == "chase"
    return float(failure_prices(prices.loss, tries, scenario.interference, combines)[last_try])


def repeat_loss(last_per: float, tries: int, scenario: Scenario) -> float:
    """The chance of losing a packet whose first of `tries` transmissions by one node failed."""
    wiped = scenario.interference
    again = wiped + (1 - wiped) * REPEAT_FAILURE_CHANCE * min(last_per * 20, 1)
    return float(again ** (tries - 2) * (wiped + (1 - wiped) * last_per))
