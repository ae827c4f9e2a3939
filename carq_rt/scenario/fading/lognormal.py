"""Log-normal fading."""

import math
from typing import Annotated

from carq_rt.deferred import Complexes, Floats, np, special
from carq_rt.record import Within
from carq_rt.scenario.fading.base import GaussianFading


class LogNormal(GaussianFading, frozen=True, tag="lognormal"):
    """The SNR in dB is Gaussian, with standard deviation `sigma_db`.

    Examples
    --------
    >>> LogNormal(sigma_db=4)
    LogNormal(sigma_db=4.0)
    """

    sigma_db: Annotated[float, Within(0.1, 15)]

    @property
    def _sigma(self) -> float:
        return self.sigma_db * math.log(10) / 10

    def _score(self, gain: Floats) -> Floats:
        return np.log(gain) / self._sigma + self._sigma / 2

    def _cdf(self, gain: Floats) -> Floats:
        return special.ndtr(self._score(gain))

    def _gain(self, gaussian: Complexes) -> Floats:
        return np.exp(self._sigma * (math.sqrt(2) * gaussian.real - self._sigma / 2))

    def _log_transition(self, before: Floats, after: Floats, correlation: float) -> Floats:
        innovation = self._score(after) - correlation * self._score(before)
        return -(innovation**2) / (2 * (1 - correlation**2))
