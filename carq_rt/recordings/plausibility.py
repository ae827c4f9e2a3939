"""Signs in the values that a recording does not mean what was assumed."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from carq_rt.files.tables.table import Floats
from carq_rt.recordings.statistics import correlation

_JUDGED = 1 << 17
_FEWEST = 8
_USUAL_MARKERS = (-128.0, -100.0, -99.9, -99.0, -1.0, 99.0, 99.9, 100.0, 127.0, 128.0)


def _thinned(values: Floats) -> Floats:
    # An odd stride, so that two interleaved links are both seen.
    sample = values[:: len(values) // _JUDGED | 1]
    return sample[np.isfinite(sample)]


def look_linear(raw: Floats) -> str | None:
    """Fading in dB has its long tail downwards. Linear values have it upwards, and stop at 0."""
    values = _thinned(raw)
    values = values[(values > -99) & (values != 0) & (values < 2**31 - 1)]
    if len(values) < 3 or values.min() < 0:
        return None
    low, median, high = np.percentile(values, (5, 50, 95))
    vast = len(np.unique(values[values > 100])) >= max(2, len(np.unique(values)) // 50)
    skewed = len(values) >= 30 and high - median > 2.2 * (median - low) and low < 0.25 * median
    if not (vast or skewed or high < 0.5):
        return None
    return (
        f"the values look linear, not like dB: none is negative, half are below {median:.3g} and "
        f"they reach {values.max():.3g}; if so, give --unit linear, and if not, --unit db"
    )


def look_like_power(snr_db: Floats, *, marked_dbm: bool, noise_taken: bool) -> str | None:
    values = _thinned(snr_db)
    median = float(np.median(values)) if len(values) else 0.0
    if noise_taken:
        if -30 < median < 70:
            return None
        return (
            f"with the noise taken off, the median is {median:.0f} dB, which is no likely SNR; "
            "check that the column is a received power, in the noise's unit"
        )
    if median > -30 and not marked_dbm:
        return None
    return (
        f"the values {'are marked as' if marked_dbm else 'look like'} a received power in dBm "
        f"(median {median:.0f}), not an SNR; take the noise off with --noise-dbm or --minus"
    )


def pile_ups(raw: Floats, share_of: str = "samples") -> Iterator[str]:
    """Loggers write 0, or an extreme number, when they have no measurement."""
    values = _thinned(raw)
    if len(values) < _FEWEST:
        return
    distinct, counts = np.unique(values, return_counts=True)
    for marker in (0.0, *_USUAL_MARKERS):
        here = np.abs(distinct - marker) < 1e-5
        count = int(counts[here].sum())
        if not count:
            continue
        # On a grid of whole dB, a value is common only as far as its neighbours are.
        near = counts[~here & (np.abs(distinct - marker) <= 2)]
        piled = count >= max(4, len(values) // 50) and count > 4 * near.max(initial=0)
        stray = abs(marker) > 90 and np.abs(distinct[~here] - marker).min(initial=np.inf) > 30
        if (piled or stray) and (count < len(values) or marker == 0):
            share = count / len(values)
            yield (
                f"{share:.{0 if share > 0.095 else 2}%} of the {share_of} are exactly {marker:g}; "
                f"if that stands for no measurement, give --missing {marker:g}"
            )


def look_interleaved(snr_db: Floats) -> str | None:
    """One link's correlation falls with the lag. A peak at a lag of k rows suggests k links."""
    values = snr_db[:_JUDGED]
    if len(values) < 40:
        return None
    adjacent = correlation(values, 1)
    for links in (2, 3, 4):
        later = correlation(values, links)
        if later > 0.5 and later - adjacent > 0.3 + 2 / np.sqrt(len(values)):
            return (
                f"the rows look like {links} interleaved links: samples {links} rows apart "
                f"correlate by {later:.2f}, but neighbours by {adjacent:.2f}; "
                "keep one link with --where COLUMN=VALUE"
            )
    return None
