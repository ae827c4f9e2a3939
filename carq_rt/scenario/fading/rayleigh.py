"""Rayleigh fading."""

from carq_rt.deferred import Complexes, Floats, np
from carq_rt.scenario.fading.base import GaussianFading, log_rice


class Rayleigh(GaussianFading, frozen=True, tag="rayleigh"):
    """Scattering alone: the SNR is exponentially distributed.

    Examples
    --------
    >>> import carq_rt
    >>> carq_rt.Scenario().fading
    Rayleigh()
    """

    def _cdf(self, gain: Floats) -> Floats:
        return -np.expm1(-gain)

    def _gain(self, gaussian: Complexes) -> Floats:
        return gaussian.real**2 + gaussian.imag**2

    def _log_transition(self, before: Floats, after: Floats, correlation: float) -> Floats:
        centre = abs(correlation) * np.sqrt(before)
        return log_rice(np.sqrt(after), centre, 1 - correlation**2) + np.log(after)
