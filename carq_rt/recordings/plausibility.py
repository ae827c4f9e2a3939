"""Signs in the values that a recording does not mean what was assumed."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from carq_rt.files.tables.cell_notation import count_of
from carq_rt.files.tables.column_names import names_sequence
from carq_rt.files.tables.column_values import among
from carq_rt.files.tables.table import Floats, Table, loose_numbers

_JUDGED = 1 << 17
_FEWEST = 8
_MOST_PLACEHOLDERS = 3
# The deepest Rayleigh fade lies 30 dB under the next in one recording of 1000, and never repeats.
_LONE_GAP_DB, _REPEATED_GAP_DB = 30.0, 12.0
# A transmitter's own distortion caps the SNR well below this.
_HIGHEST_SNR_DB = 65.0
# The top 1% of samples lift the mean by 0.2 dB in Rayleigh fading, 3 dB in shadowing of 10 dB.
_MOST_LIFT_DB = 6.0


def _thinned(values: Floats) -> Floats:
    # An odd stride, so that two interleaved links are both seen.
    sample = values[:: len(values) // _JUDGED | 1]
    return sample[np.isfinite(sample)]


def look_like_clock(raw: Floats) -> str | None:
    """A sweep rises too, but not past any real SNR."""
    if len(raw) < _FEWEST or not ((raw[1:] >= raw[:-1]).all() and raw[-1] > max(raw[0], 100)):
        return None
    return "the values only rise, so this is a clock or a counter, and no SNR"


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


def placeholders(raw: Floats, *, linear: bool, label: str) -> Iterator[str]:
    """Loggers write some fixed number when they have no measurement.

    It shows as a value far from all the rest, or as a pile at 0, -1 or an extreme such as -100.
    `raw` is in the file's unit.
    """
    if len(sample := _thinned(raw)) < _FEWEST:
        return
    # Thinning would miss a lone placeholder in a long recording.
    beyond = raw[(raw < sample.min()) | (raw > sample.max())]
    distinct, counts = np.unique(np.concatenate([sample, beyond]), return_counts=True)
    db = 10 * np.log10(distinct) if linear else distinct
    lowest, highest = _outliers(db, counts), _outliers(-db[::-1], counts[::-1])
    found = {*range(lowest), *range(len(db) - highest, len(db))}
    ends = np.isin(distinct, distinct[[0, -1]]) & (np.abs(db) >= 99)
    for at in np.flatnonzero(ends | (distinct == 0) | (distinct == -1)).tolist():
        # On a grid of whole dB, a value is common only as far as its neighbours are.
        near = counts[(np.abs(db - db[at]) <= 2) & (db != db[at])].max(initial=0)
        if counts[at] >= max(4, len(sample) // 50, 4 * near + 1) and (len(db) > 1 or db[at] == 0):
            found.add(at)
    for at in sorted(found):
        count, marker = int(np.count_nonzero(raw == distinct[at])), _as_option(distinct[at])
        yield (
            f"{count:,} of {len(raw):,} values in column {label} {'is' if count == 1 else 'are'} "
            f"exactly {marker}, which stands out; if it is no measurement, give --missing {marker}"
        )


def _outliers(db: Floats, counts: NDArray[np.intp]) -> int:
    """How many of the rising values `db`, at most a few, a gap parts from a larger rest."""
    for size in range(min(_MOST_PLACEHOLDERS, len(db) - 1), 0, -1):
        varied = len(db) - size >= max(4, 2 * size)
        gap_db = _REPEATED_GAP_DB if varied and counts[:size].min() >= 3 else _LONE_GAP_DB
        rest_is_larger = varied or counts[:size].sum() < counts[size:].sum()
        if db[size] - db[size - 1] > gap_db and rest_is_larger:
            return size
    return 0


def _as_option(value: float) -> str:
    """The shortest text that --missing takes for `value`, which may have been a float32."""
    short = f"{value:.6g}"
    return short if among(np.array([value]), [float(short)])[0] else repr(float(value))


def look_too_good(snr_db: Floats, highest_raw: float) -> str | None:
    """SNRs that no link has, or a mean that a few carry. `highest_raw` is as in the file."""
    if not len(sample := _thinned(snr_db)):
        return None
    usual, top = np.percentile(sample, (90, 99), method="lower")
    if usual > _HIGHEST_SNR_DB:
        return (
            f"SNRs of {usual:.0f} dB and more are beyond any radio link; for another column, "
            "give --column, if linear, --unit linear, and if a power, --noise-dbm or --minus"
        )
    peaks, rest = snr_db[snr_db > top], sample[sample <= top]
    rest_sum = np.mean(10 ** (rest / 10)) * (np.count_nonzero(snr_db <= top))
    lift_db = 10 * np.log10(1 + np.sum(10 ** (peaks / 10)) / rest_sum)
    if len(sample) < 20 or lift_db < _MOST_LIFT_DB:
        return None
    return (
        f"the mean is {lift_db:.0f} dB higher for just {count_of(len(peaks), 'sample')}, of up to "
        f"{peaks.max():.4g} dB; if the highest is no measurement, give "
        f"--missing {_as_option(highest_raw)}"
    )


def skipped_numbers(table: Table, beside: int) -> str | None:
    """A hint that packets were lost, if the start of a sequence column has holes."""
    if (position := table.find_beside(beside, names_sequence)) is None:
        return None
    numbers = loose_numbers(table.peek(position))
    steps = np.diff(numbers[np.abs(numbers) < 2**53])
    steps = steps[steps > 0]
    if not len(steps) or (steps == steps.min()).all():
        return None
    return (
        f"column {table.label(position)} skips numbers, so packets were probably lost; "
        f"`--align {table.option_name(position)}` makes them gaps, and --gaps says what a gap means"
    )
