"""Fading that follows the empirical distribution of a recording."""

from __future__ import annotations

import math
from functools import lru_cache
from typing import TYPE_CHECKING

from carq_rt.deferred import Floats, np
from carq_rt.errors import InputError
from carq_rt.modes.table import SnrDb
from carq_rt.record import Record

if TYPE_CHECKING:
    from numpy.typing import ArrayLike

# A plan stores its whole scenario, so a long recording is kept as evenly spread stretches.
_STRETCHES, _STRETCH_SLOTS = 256, 512


class Recorded(Record, frozen=True, cache_hash=True, tag_field="law", tag="recorded"):
    """Recorded SNRs, one per slot, in stretches of consecutive slots. `None` is an outage.

    Each sample serves as the report for the sample one feedback delay later, so the recording
    itself shows what the delay costs. Build it with `from_samples`.

    Examples
    --------
    >>> round(Recorded.from_samples([0.0, 10.0]).mean_db, 2)
    7.4
    """

    stretches_db: tuple[tuple[SnrDb | None, ...], ...]

    def __post_init__(self) -> None:
        super().__post_init__()
        if not any(value is not None for stretch in self.stretches_db for value in stretch):
            raise InputError("recorded fading needs at least one usable SNR")

    def __repr__(self) -> str:
        return f"Recorded(<{sum(map(len, self.stretches_db))} slots>)"

    @classmethod
    def from_samples(cls, snr_db: ArrayLike) -> Recorded:
        """The fading of `snr_db`, in which NaN is a sample to skip and ``-inf`` an outage."""
        samples = np.asarray(snr_db, dtype=np.float64)
        if samples.ndim != 1:
            raise InputError(f"a recording must be one-dimensional, not of shape {samples.shape}")
        samples = samples[~np.isnan(samples)]
        stretches = [samples]
        if samples.size > _STRETCHES * _STRETCH_SLOTS:
            starts = np.linspace(0, samples.size - _STRETCH_SLOTS, _STRETCHES).astype(int)
            stretches = [samples[start : start + _STRETCH_SLOTS] for start in starts]
        rounded = (stretch.round(3).tolist() for stretch in stretches)
        return cls(tuple(tuple(None if v == -math.inf else v for v in part) for part in rounded))

    @property
    def mean_db(self) -> float:
        """The linear mean, in dB."""
        return _mean_db(self)

    def _pairs(self, delay: int, mean_db: float) -> tuple[Floats, Floats]:
        """The SNR `delay` slots earlier and now, with the recording moved to `mean_db`."""
        usable = [np.array(s, dtype=np.float64) for s in self.stretches_db if len(s) > delay]
        if not usable:
            raise InputError(f"the recording is too short for a feedback delay of {delay} slots")
        # Rounding keeps whole-dB samples whole when the mean is the recording's own.
        shift = round(mean_db - self.mean_db, 6)
        stretches = [np.nan_to_num(stretch, nan=-np.inf) + shift for stretch in usable]
        earlier = np.concatenate([stretch[: stretch.size - delay] for stretch in stretches])
        return earlier, np.concatenate([stretch[delay:] for stretch in stretches])


@lru_cache(maxsize=8)
def _mean_db(fading: Recorded) -> float:
    gains = [0 if v is None else 10 ** (v / 10) for stretch in fading.stretches_db for v in stretch]
    return 10 * math.log10(math.fsum(gains) / len(gains))
