"""Propositions 1 and 2 of the paper, and the integrals over one link that they need.

SNRs are linear here, as in the paper. Under Rayleigh fading every integral is in closed form;
other fading models and tabulated curves are summed on the planner's grid.
"""

import math
from collections.abc import Callable

import numpy as np
from scipy.optimize import minimize_scalar
from scipy.special import exp1

from carq_rt.deferred import Floats
from carq_rt.modes.table import Mode
from carq_rt.planning.snr_distribution import joint_distribution
from carq_rt.scenario.fading import Rayleigh
from carq_rt.scenario.scenario import Link, Scenario, links


class Marginal:
    """One link's SNR as the paper sees it: known exactly and at once.

    Each method takes rising thresholds and gives one integral for the interval above each.
    """

    def __init__(self, scenario: Scenario, link: Link) -> None:
        self._mean = 10 ** (link.mean_db / 10)
        self._exponential = isinstance(link.fading, Rayleigh) and not scenario.shadowing_db
        ideal = Scenario(modes=scenario.modes, shadowing_db=scenario.shadowing_db)
        self._distribution = joint_distribution(ideal, link)

    def probability(self, thresholds: Floats) -> Floats:
        """pi_n."""
        if self._exponential:
            return _between(np.exp(-thresholds / self._mean))
        return _between(self._tail(1.0, thresholds))

    def inverse_moment(self, thresholds: Floats) -> Floats:
        """The integral of p(snr) / snr, which times h_n is the mean power of inversion (5)."""
        if self._exponential:
            return _between(exp1(thresholds / self._mean) / self._mean)
        return _between(self._tail(10 ** (-self._distribution.report_db / 10), thresholds))

    def failure(self, modes: list[Mode], thresholds: Floats) -> Floats:
        """pi_n times the mean PER at constant power, for thresholds at or above Gamma_p."""
        integrals = []
        for mode, *ends in zip(modes, thresholds, [*thresholds[1:], np.inf], strict=False):
            if self._exponential and mode.a is not None and mode.g is not None:
                decay = mode.g + 1 / self._mean
                tail = mode.a / (self._mean * decay) * np.exp(-decay * np.array(ends))
            else:
                tail = self._tail(mode.error_rate(self._distribution.report_db), np.array(ends))
            integrals.append(tail[0] - tail[1])
        return np.array(integrals)

    def _tail(self, value: Floats | float, thresholds: Floats) -> Floats:
        above = np.append((self._distribution.mass * value)[::-1].cumsum()[::-1], 0)
        return np.asarray(np.interp(10 * np.log10(thresholds), self._distribution.edges_db, above))


def _between(tail: Floats) -> Floats:
    return -np.diff(tail, append=0)


def marginals(scenario: Scenario) -> tuple[Marginal, Marginal]:
    sd, rd, _ = links(scenario)
    return Marginal(scenario, sd), Marginal(scenario, rd)


def relayed_rate(source_rates: Floats, relay_rates: Floats) -> Floats:
    """R_n R_m / (R_n + R_m): bits per symbol of a packet that needed both transmissions (21)."""
    return np.outer(source_rates, relay_rates) / np.add.outer(source_rates, relay_rates)


def spectral_efficiency(
    source_rates: Floats,
    source_share: Floats,
    source_failure: Floats,
    relay_rates: Floats,
    relay_success: Floats,
) -> float:
    """Proposition 1, equation (2). Failure and success are pi times PER and times 1 - PER."""
    direct = source_rates @ (source_share - source_failure)
    return float(direct + source_failure @ relayed_rate(source_rates, relay_rates) @ relay_success)


def mean_power(source_power: float, relay_power: float, target_per: float, omega: float) -> float:
    """Proposition 2, equation (8)."""
    return (source_power + target_per * omega * relay_power) / (1 + target_per * omega)


def best_target_per(eta: Callable[[float], float], plr: float) -> float:
    """The P_t1 between the loss target and 1 that maximises `eta`, equation (20).

    A scan comes first, because the best value is often the end of the range, and because the
    paper only observed eta to be quasiconcave for its own modes.
    """
    scan = np.linspace(math.log(plr) + 1e-6, math.log(0.99), 16)
    values = [eta(math.exp(point)) for point in scan]
    best = int(np.argmax(values))
    refined = minimize_scalar(
        lambda point: -eta(math.exp(point)),
        bounds=(scan[max(best - 1, 0)], scan[min(best + 1, scan.size - 1)]),
        method="bounded",
        options={"xatol": 1e-3},
    )
    return math.exp(refined.x if -refined.fun > values[best] else scan[best])
