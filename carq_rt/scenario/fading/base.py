"""What the planner and the emulator need from a fading model that has a formula."""

from carq_rt.deferred import Complexes, Floats, np
from carq_rt.record import Record
from carq_rt.scenario.fading.bessel import i0e


class GaussianFading(Record, frozen=True, tag_field="law"):
    """A power gain of mean 1 that is a function of one complex Gaussian process."""

    def _cdf(self, gain: Floats) -> Floats:
        raise NotImplementedError

    def _gain(self, gaussian: Complexes) -> Floats:
        """The gain for each sample of a complex Gaussian process of variance 1."""
        raise NotImplementedError

    def _log_transition(self, before: Floats, after: Floats, correlation: float) -> Floats:
        """The log density of ``log(after)`` given `before`, up to a function of `before`.

        `correlation` is that of the Gaussian process over the time between the two.
        """
        raise NotImplementedError


def log_rice(amplitude: Floats, centre: Floats, variance: float) -> Floats:
    """The log density, up to a constant, of ``amplitude**2 = |centre + noise|**2``."""
    density = np.asarray(-((amplitude - centre) ** 2) / variance)
    # The Bessel function is slow, and far in the tails it changes nothing that a float can hold.
    near = density > -250
    density[near] += np.log(i0e((2 * centre / variance * amplitude)[near]))
    return density
