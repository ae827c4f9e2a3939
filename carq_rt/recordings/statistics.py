"""The distribution and the memory of a series of SNRs in dB, with NaN for missing samples."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from carq_rt.files.tables.table import Floats

_PIECE = 1 << 18
_FEWEST_PAIRS = 3
_BIN_WIDTHS_DB = (0.1, 0.2, 0.5, 1.0, 2.0, 3.0, 5.0, 10.0, 20.0, 50.0, 100.0)


def correlation(snr_db: Floats, lag: int) -> float:
    """Pearson's coefficient of samples `lag` rows apart, over the pairs that have both.

    NaN if there are too few pairs, or the samples do not vary.

    >>> correlation(np.array([1.0, 3.0, 1.0, 3.0, math.nan, 3.0]), 1)
    -1.0
    """
    sums = np.zeros(6)
    centre = math.nan
    for start in range(0, len(snr_db) - lag, _PIECE):
        piece = snr_db[start : start + _PIECE + lag]
        whole = ~np.isnan(piece[:-lag] + piece[lag:])
        if whole.any():
            # Sums about a real sample are exactly zero for a constant series.
            centre = piece[np.argmax(whole)] if math.isnan(centre) else centre
            x, y = piece[:-lag][whole] - centre, piece[lag:][whole] - centre
            sums += len(x), x.sum(), y.sum(), (x * x).sum(), (y * y).sum(), (x * y).sum()
    n, sum_x, sum_y, sum_xx, sum_yy, sum_xy = sums.tolist()
    spread = (n * sum_xx - sum_x**2) * (n * sum_yy - sum_y**2)
    if n < _FEWEST_PAIRS or spread <= 0:
        return math.nan
    return float(min(1.0, max(-1.0, (n * sum_xy - sum_x * sum_y) / math.sqrt(spread))))


class Distribution(NamedTuple):
    min_db: float
    max_db: float
    deviation_db: float
    percentiles_db: dict[int, float]
    edges_db: list[float]
    counts: list[int]


def distribution(snr_db: Floats, most_bins: int = 14) -> Distribution:
    """Extremes, percentiles, and a histogram whose bins start at round values."""
    values = snr_db[~np.isnan(snr_db)]
    values.sort()
    low, high = float(values[0]), float(values[-1])
    width = next((w for w in _BIN_WIDTHS_DB if high - low < w * (most_bins - 1)), 100.0)
    steps = np.arange(math.floor(low / width) - 1, math.floor(high / width) + 3)
    edges = np.round(steps * width, 1)
    edges = edges[
        np.searchsorted(edges, low, "right") - 1 : np.searchsorted(edges, high, "right") + 1
    ]
    counts = np.diff(np.searchsorted(values, edges))
    ranks = (1, 10, 50, 90, 99)
    deviation = float(values.std())
    percentiles = np.percentile(values, ranks, overwrite_input=True).tolist()
    by_rank = dict(zip(ranks, percentiles, strict=True))
    return Distribution(low, high, deviation, by_rank, edges.tolist(), counts.tolist())
