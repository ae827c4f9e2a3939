"""Log-normal fading."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

from carq_rt.scenario.fading.base import GaussianFading

if TYPE_CHECKING:
    from carq_rt.scenario.fading.base import Complexes, Floats


class LogNormal(GaussianFading, frozen=True, tag="lognormal"):
    """The SNR in dB is Gaussian, with standard deviation `sigma_db`.

    Examples
    --------
    >>> LogNormal(sigma_db=4)
    LogNormal(sigma_db=4.0)
    """

    sigma_db: float

    def __post_init__(self) -> None:
        self._number("sigma_db", 0.1, 15)

    @property
    def _sigma(self) -> float:
        return self.sigma_db * math.log(10) / 10

    def _describe(self) -> str:
        return f"log-normal (sigma {self.sigma_db:g} dB)"

    def _score(self, gain: Floats) -> Floats:
        import numpy as np

        return np.log(gain) / self._sigma + self._sigma / 2

    def _cdf(self, gain: Floats) -> Floats:
        from scipy.special import ndtr

        return ndtr(self._score(gain))

    def _gain(self, gaussian: Complexes) -> Floats:
        import numpy as np

        return np.exp(self._sigma * (math.sqrt(2) * gaussian.real - self._sigma / 2))

    def _log_transition(self, before: Floats, after: Floats, correlation: float) -> Floats:
        surprise = self._score(after) - correlation * self._score(before)
        return -(surprise**2) / (2 * (1 - correlation**2))
