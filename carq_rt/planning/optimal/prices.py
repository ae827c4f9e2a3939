"""What power, errors and airtime cost, and the totals that those prices apply to."""

from typing import NamedTuple

import numpy as np

from carq_rt.controller._learner import REPEAT_FAILURE_CHANCE, failure_prices
from carq_rt.deferred import Floats
from carq_rt.planning.prediction import RelayCost
from carq_rt.scenario.scenario import Scenario


class Prices(NamedTuple):
    """What a unit of power, a lost bit and a slot of airtime cost, in delivered bits per symbol.

    Under a limit on the BLER, `loss` is 0 and each bit that the source fails to get to D costs
    `bler`. A sent `bit` is worth 1 + error price * error limit: it adds to the errors allowed.
    """

    power: float
    loss: float
    airtime: float
    bler: float = 0.0
    bit: float = 1.0

    @property
    def of_errors(self) -> float:
        """The price of whichever error rate is limited."""
        return self.loss + self.bler

    def worth(self, cost: RelayCost) -> float:
        """The net value of a bit handed to the relay."""
        charges = self.airtime * cost.airtime + self.power * (cost.energy - cost.airtime)
        return 1 - (1 + self.loss) * cost.loss - charges


class Totals(NamedTuple):
    """Per source slot. Bits are per symbol, and the limited rate is `errors` over `counted`."""

    delivered: float
    errors: float
    counted: float
    airtime: float
    energy: float

    @property
    def goodput(self) -> float:
        return self.delivered / self.airtime

    def slack(self, limits: Floats) -> Floats:
        """The errors and the energy that `limits` on their rates still allow."""
        return np.asarray(limits * (self.counted, self.airtime) - (self.errors, self.energy))

    @property
    def used(self) -> Floats:
        """The error rate and the mean power."""
        error_rate = self.errors / max(self.counted, 1e-300)
        return np.array([error_rate, self.energy / self.airtime]).clip(1e-300)


def failure_price(prices: Prices, tries: int, last_try: bool, scenario: Scenario) -> float:
    """The cost of a failed bit on top of not being delivered, by the learner's formula."""
    combines = scenario.combining == "chase"
    price = failure_prices(prices.loss, tries, scenario.interference, combines)[last_try]
    # A repeat takes the place of a new bit, which would have added to the errors allowed.
    return price + (prices.bit - 1) * (tries > 1)


def repeat_loss(last_per: float, tries: int, scenario: Scenario) -> float:
    """The probability of losing a packet after the first of one node's `tries` has failed."""
    interference = scenario.interference
    again = interference + (1 - interference) * REPEAT_FAILURE_CHANCE * min(last_per * 20, 1)
    return float(again ** (tries - 2) * (interference + (1 - interference) * last_per))
