"""Nakagami-m fading."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

from carq_rt.scenario.fading.base import GaussianFading, log_rice

if TYPE_CHECKING:
    from carq_rt.scenario.fading.base import Complexes, Floats


class Nakagami(GaussianFading, frozen=True, tag="nakagami"):
    """The SNR is gamma distributed with shape `m`; 1 is Rayleigh, and more is milder.

    In time it rises and falls with a Rayleigh process, matched quantile to quantile.

    Examples
    --------
    >>> Nakagami(m=2)
    Nakagami(m=2.0)
    """

    m: float

    def __post_init__(self) -> None:
        self._number("m", 0.5, 100)

    def _describe(self) -> str:
        return f"Nakagami (m {self.m:g})"

    def _cdf(self, gain: Floats) -> Floats:
        import numpy as np
        from scipy.special import gammainc

        return np.asarray(gammainc(self.m, self.m * gain), dtype=np.float64)

    def _gain(self, gaussian: Complexes) -> Floats:
        import numpy as np
        from scipy.special import gammainccinv

        # Interpolating the quantile function is many times quicker than evaluating it.
        log_rayleigh = np.linspace(-25, 4, 2048)
        log_gain = np.log(gammainccinv(self.m, np.exp(-np.exp(log_rayleigh))) / self.m)
        return np.asarray(np.exp(np.interp(2 * np.log(abs(gaussian)), log_rayleigh, log_gain)))

    def _log_transition(self, before: Floats, after: Floats, correlation: float) -> Floats:
        import numpy as np

        matched = self._rayleigh_gain(after)
        centre = abs(correlation) * np.sqrt(self._rayleigh_gain(before))
        log_slope = self.m * (np.log(after) - after) + matched
        return log_rice(np.sqrt(matched), centre, 1 - correlation**2) + log_slope

    def _rayleigh_gain(self, gain: Floats) -> Floats:
        import numpy as np
        from scipy.special import gammaincc

        scaled = self.m * gain
        tail = gammaincc(self.m, scaled)
        asymptote = scaled - (self.m - 1) * np.log(scaled) + math.lgamma(self.m)
        return np.where(tail > 1e-300, np.abs(np.log(np.maximum(tail, 1e-300))), asymptote)
