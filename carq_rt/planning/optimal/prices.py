"""The limits that a plan keeps, their prices, and the totals that they apply to."""

from __future__ import annotations

from typing import NamedTuple

from carq_rt.planning.link_law import Floats
from carq_rt.scenario.scenario import Scenario

# The model's chance that a repeat fails too. It is high, as it meets much the same channel.
_REPEAT_FAILS = 0.2


class Limits(NamedTuple):
    """The loss rate and the mean power that the model aims at, so that the link keeps its own."""

    plr: float
    power: float


class Prices(NamedTuple):
    """What a unit of power, a lost bit and a slot of airtime cost, in delivered bits per symbol."""

    power: float
    loss: float
    airtime: float


class Totals(NamedTuple):
    """Per source slot. Bits are per symbol, and airtime is the relays' alone."""

    offered: Floats
    lost: Floats
    relay_airtime: Floats
    energy: Floats

    @property
    def goodput(self) -> Floats:
        return (self.offered - self.lost) / (1 + self.relay_airtime)

    def overspend(self, limits: Limits) -> Floats:
        return self.energy - limits.power * (1 + self.relay_airtime)

    def excess_loss(self, limits: Limits) -> Floats:
        return self.lost - limits.plr * self.offered


def repeat_loss(last_per: float, tries: int, scenario: Scenario) -> float:
    """The chance of losing a packet whose first of `tries` transmissions by one node failed."""
    wiped = scenario.interference
    again = wiped + (1 - wiped) * _REPEAT_FAILS * min(last_per * 20, 1)
    return float(again ** (tries - 2) * (wiped + (1 - wiped) * last_per))
