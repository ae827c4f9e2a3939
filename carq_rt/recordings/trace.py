"""One link's recording, how it was read, and its statistics."""

import math
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Literal

import numpy as np

from carq_rt.deferred import Floats

_PIECE = 1 << 18
_FEWEST_PAIRS = 3
_BIN_WIDTHS_DB = (0.1, 0.2, 0.5, 1.0, 2.0, 3.0, 5.0, 10.0, 20.0, 50.0, 100.0)


@dataclass(frozen=True, eq=False)
class Trace:
    """The SNR of one link over time, as `read_trace` returns it.

    Attributes
    ----------
    snr_db : ndarray of float64
        One value for each row, in dB. NaN marks a missing sample.
    origin, format : str
        The file, and what kind of file it was found to be.
    column : str
        The column that was read, with what was subtracted from it and which rows were kept.
    unit : {"db", "linear"}
        The unit in the file.
    index : ndarray of float64 or None
        Each row's sequence number, or its time in seconds, if an index column was asked for.
    index_column : str
        The name of that column.
    index_kind : {"sequence", "time"} or None
        What the index holds.
    warnings : tuple of str
        Signs that the file may not mean what was assumed, and lines that were left out.

    Examples
    --------
    >>> from carq_rt.recordings.reading import read_trace
    >>> trace = read_trace([0.0, float("nan"), 10.0])
    >>> trace.count, trace.missing, round(trace.mean_db, 2)
    (2, 1, 7.4)
    """

    snr_db: Floats = field(repr=False)
    origin: str = "the array"
    format: str = "array"
    column: str = "column 1"
    unit: Literal["db", "linear"] = "db"
    index: Floats | None = field(default=None, repr=False)
    index_column: str = ""
    index_kind: Literal["sequence", "time"] | None = None
    warnings: tuple[str, ...] = ()

    @cached_property
    def missing(self) -> int:
        """How many rows have no usable sample."""
        return int(np.count_nonzero(np.isnan(self.snr_db)))

    @property
    def count(self) -> int:
        """How many samples are usable."""
        return len(self.snr_db) - self.missing

    @cached_property
    def mean_db(self) -> float:
        """The mean of the linear SNR, in dB."""
        pieces = (self.snr_db[at : at + _PIECE] for at in range(0, len(self.snr_db), _PIECE))
        total = sum(float(np.nansum(np.exp(piece * (math.log(10) / 10)))) for piece in pieces)
        return 10 * math.log10(total / self.count) if total else math.nan


def correlation(snr_db: Floats, lag: int) -> float:
    """Pearson's coefficient of samples `lag` rows apart, over the pairs that have both.

    NaN if there are too few pairs, or the samples do not vary.

    >>> correlation(np.array([1.0, 3.0, 1.0, 3.0, math.nan, 3.0]), 1)
    -1.0
    """
    # Sums over pieces, because `np.corrcoef` would copy a long recording several times.
    sums, centre = np.zeros(6), np.fmax.reduce(snr_db)
    for start in range(0, len(snr_db) - lag, _PIECE):
        # Sums about a real sample are exactly zero for a constant series.
        piece = snr_db[start : start + _PIECE + lag] - centre
        whole = ~np.isnan(piece[:-lag] + piece[lag:])
        x, y = piece[:-lag][whole], piece[lag:][whole]
        sums += len(x), x.sum(), y.sum(), (x * x).sum(), (y * y).sum(), (x * y).sum()
    n, sum_x, sum_y, sum_xx, sum_yy, sum_xy = sums.tolist()
    if n < _FEWEST_PAIRS or (spread := (n * sum_xx - sum_x**2) * (n * sum_yy - sum_y**2)) <= 0:
        return math.nan
    return float(np.clip((n * sum_xy - sum_x * sum_y) / math.sqrt(spread), -1, 1))


def distribution(snr_db: Floats, most_bins: int = 14) -> dict[str, Any]:
    """Extremes, percentiles, and a histogram whose bins start at round values."""
    values = snr_db[~np.isnan(snr_db)]
    values.sort()
    low, high = float(values[0]), float(values[-1])
    width = next((w for w in _BIN_WIDTHS_DB if high - low < w * (most_bins - 1)), 100.0)
    edges = np.round(width * np.arange(low // width - 1, high // width + 3), 1)
    edges = edges[np.sum(edges <= low) - 1 : np.sum(edges <= high) + 1]
    counts = np.diff(np.searchsorted(values, edges))
    ranks = (1, 10, 50, 90, 99)
    return {
        "min_db": low,
        "max_db": high,
        "deviation_db": float(values.std()),
        "percentiles_db": dict(zip(ranks, np.percentile(values, ranks).tolist(), strict=True)),
        "histogram": {"edges_db": edges.tolist(), "counts": counts.tolist()},
    }
