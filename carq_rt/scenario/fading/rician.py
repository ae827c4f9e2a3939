"""Rician fading."""

import math
from typing import Annotated

from carq_rt.deferred import Complexes, Floats, np, special
from carq_rt.record import Within
from carq_rt.scenario.fading.base import GaussianFading, log_rice


class Rician(GaussianFading, frozen=True, tag="rician"):
    """A steady line-of-sight path, `k_db` stronger than the scattered ones together.

    Examples
    --------
    >>> Rician(k_db=6)
    Rician(k_db=6.0)
    """

    k_db: Annotated[float, Within(-30, 40)]

    @property
    def _scattered(self) -> float:
        return float(1 / (1 + 10 ** (self.k_db / 10)))

    def _cdf(self, gain: Floats) -> Floats:
        # The distribution has reached 1 long before this cap, and the series is slow past it.
        scaled = 2 * np.minimum(gain, 100.0) / self._scattered
        return np.asarray(special.chndtr(scaled, 2, 2 * (1 / self._scattered - 1)))

    def _gain(self, gaussian: Complexes) -> Floats:
        field = math.sqrt(1 - self._scattered) + math.sqrt(self._scattered) * gaussian
        return field.real**2 + field.imag**2

    def _log_transition(self, before: Floats, after: Floats, correlation: float) -> Floats:
        # Given the amplitude, the phase relative to the steady path is von Mises distributed.
        # The midpoint rule over its likely range converges within a few nodes.
        steady = np.sqrt(1 - self._scattered)
        amplitude = np.sqrt(before)
        concentration = 2 * steady * amplitude / self._scattered
        reach = np.minimum(np.pi, 6 / np.sqrt(concentration))
        variance = self._scattered * (1 - correlation**2)
        total: Floats = np.array(-np.inf)
        for node in (np.arange(6) + 0.5) / 6:
            phase = node * reach
            centre = abs((1 - correlation) * steady + correlation * amplitude * np.exp(1j * phase))
            weight = concentration * (np.cos(phase) - 1)
            total = np.logaddexp(total, weight + log_rice(np.sqrt(after), centre, variance))
        return total + np.log(after)
