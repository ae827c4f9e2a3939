"""Nakagami-m fading."""

import math
from typing import Annotated

from carq_rt.deferred import Complexes, Floats, np, special
from carq_rt.record import Within
from carq_rt.scenario.fading.base import GaussianFading, log_rice


class Nakagami(GaussianFading, frozen=True, tag="nakagami"):
    """The SNR is gamma distributed with shape `m`; 1 is Rayleigh, and a higher `m` fades less.

    Its variation in time is that of a Rayleigh process, mapped quantile to quantile.

    Examples
    --------
    >>> Nakagami(m=2)
    Nakagami(m=2.0)
    """

    m: Annotated[float, Within(0.5, 100)]

    def _cdf(self, gain: Floats) -> Floats:
        return np.asarray(special.gammainc(self.m, self.m * gain), dtype=np.float64)

    def _gain(self, gaussian: Complexes) -> Floats:
        # Interpolating the quantile function is many times quicker than evaluating it.
        log_rayleigh = np.linspace(-25, 4, 2048)
        log_gain = np.log(special.gammainccinv(self.m, np.exp(-np.exp(log_rayleigh))) / self.m)
        return np.asarray(np.exp(np.interp(2 * np.log(abs(gaussian)), log_rayleigh, log_gain)))

    def _log_transition(self, before: Floats, after: Floats, correlation: float) -> Floats:
        matched = self._rayleigh_gain(after)
        centre = abs(correlation) * np.sqrt(self._rayleigh_gain(before))
        log_slope = self.m * (np.log(after) - after) + matched
        return log_rice(np.sqrt(matched), centre, 1 - correlation**2) + log_slope

    def _rayleigh_gain(self, gain: Floats) -> Floats:
        scaled = self.m * gain
        tail = special.gammaincc(self.m, scaled)
        asymptote = scaled - (self.m - 1) * np.log(scaled) + math.lgamma(self.m)
        return np.where(tail > 1e-300, np.abs(np.log(np.maximum(tail, 1e-300))), asymptote)
