"""A mode table for a radio of which only the rates are known."""

import math
from collections.abc import Iterable, Sequence

from carq_rt.modes.table import Mode, ModeTable

# About the curve of a coded packet: PER = 100 exp(-g snr), which falls to 0.5 this far over
# Shannon's limit.
_FACTOR, _OVER_LIMIT_DB = 100.0, 2.5
# A higher rate is not in bits per symbol, but perhaps in Mbit/s. Only the ratios of such rates
# count.
_MOST_BITS = 12.0


def table_of_rates(names: Sequence[str], rates: Sequence[float]) -> ModeTable:
    scale = 1.0 if max(rates) <= _MOST_BITS else _MOST_BITS / 2 / max(rates)
    limits_db = (10 * math.log10(2 ** (scale * rate) - 1) for rate in rates)
    return table_of_needs(names, rates, (limit_db + _OVER_LIMIT_DB for limit_db in limits_db))


def table_of_needs(
    names: Iterable[str], rates: Iterable[float], needs_db: Iterable[float]
) -> ModeTable:
    """`needs_db` has each mode's SNR for a PER of 0.5."""
    modes = tuple(
        Mode(name=name, rate=rate, a=_FACTOR, g=math.log(2 * _FACTOR) / 10 ** (need_db / 10))
        for name, rate, need_db in zip(names, rates, needs_db, strict=True)
    )
    return ModeTable(name="the given rates", modes=modes)
