"""Signs in the values that a recording does not mean what was assumed."""

import shlex
from collections.abc import Iterator

import numpy as np

from carq_rt.deferred import Floats, Indices
from carq_rt.files.tables.cell_notation import some_of
from carq_rt.files.tables.column_names import names_sequence, words
from carq_rt.files.tables.selection import among, where_option
from carq_rt.files.tables.table import Table, Texts
from carq_rt.recordings.snr_column import names_power, names_snr

_JUDGED = 1 << 17
_FEWEST = 8
_MOST_PLACEHOLDERS = 3
# In Rayleigh fading, the lowest sample is 30 dB under the next lowest in only one recording of
# 1000. Its exact value never repeats.
_LONE_GAP_DB = 30.0
_REPEATED_GAP_DB = 12.0
# A transmitter's own distortion caps the SNR well below this.
_HIGHEST_SNR_DB = 65.0
# The top 1% of samples lift the mean by 0.2 dB in Rayleigh fading, 3 dB in shadowing of 10 dB.
_MOST_LIFT_DB = 6.0
# Words for columns that depend on the SNR, and so do not identify a link.
_SNR_DEPENDENT = {
    *("mode", "mcs", "modcod", "modulation", "cqi", "rate", "ri", "rank", "rsrq", "noise"),
    *("crc", "ack", "bler", "per", "sf", "quality", "outcome", "result", "success", "ok"),
    # A block's size, its resources and the bit rate follow from the mode.
    *("tbs", "cbs", "tb", "size", "length", "len", "bytes", "bits", "mod", "qm", "layers"),
    *("prb", "prbs", "rb", "rbs", "brate", "bitrate", "datarate", "dr", "throughput"),
}
_MOST_VALUES = 64
_MOST_WATCHED = 8
_JUDGED_COLUMNS = 200
_JUDGED_FOR_CYCLES = 1 << 13


def _thinned(values: Floats) -> Floats:
    # An odd stride, so that two interleaved links are both seen.
    sample = values[:: len(values) // _JUDGED | 1]
    return sample[np.isfinite(sample)]


def unlike_decibels(raw: Floats, named: bool) -> str:
    """Fading in dB has its long tail downwards. Linear values have it upwards, and stop at 0.

    A column that is not `named` may be a clock. A sweep rises too, but not past any real SNR.
    """
    if not named and len(raw) >= _FEWEST and raw[-1] > max(raw[0], 100) and np.diff(raw).min() >= 0:
        return "the values only rise, so this is a clock or a counter, not an SNR"
    values = _thinned(raw)
    values = values[(values > -99) & (values != 0) & (values < 2**31 - 1)]
    if len(values) < 3 or values.min() < 0:
        return ""
    low, median, high = np.percentile(values, (5, 50, 95))
    vast = len(np.unique(values[values > 100])) >= max(2, len(np.unique(values)) // 50)
    skewed = len(values) >= 30 and high - median > 2.2 * (median - low) and low < 0.25 * median
    if not (vast or skewed or high < 0.5):
        return ""
    return (
        f"the values look linear, not like dB: none is negative, half are below {median:.3g} and "
        f"they reach {values.max():.3g}; if so, give `--unit linear`, and if not, `--unit db`"
    )


def unlikely_level(snr_db: Floats, *, marked_dbm: bool) -> str | None:
    """SNRs that no link has. `marked_dbm` means a power with no noise subtracted."""
    sample = _thinned(snr_db)
    median, usual = np.percentile(sample, (50, 90), method="lower") if len(sample) else (0, 0)
    if marked_dbm or median <= -30:
        return (
            f"the values seem a received power in dBm (median {median:.0f}), not an SNR; "
            "--noise-dbm or --minus must give the noise, in that unit"
        )
    if usual > _HIGHEST_SNR_DB:
        return f"SNRs of {usual:.0f} dB are beyond any radio link; check the column, unit and noise"
    return None


def placeholders(raw: Floats, linear: bool, label: str) -> Iterator[str]:
    """Loggers write some fixed number when they have no measurement.

    It shows as a value far from all the rest, as a pile at 0, -1 or an extreme such as -100, or
    as a mean that a few samples dominate. `raw` is in the file's unit.
    """
    if len(sample := _thinned(raw)) < _FEWEST:
        return
    # Thinning would miss a lone placeholder in a long recording.
    beyond = raw[(raw < sample.min()) | (raw > sample.max())]
    distinct, counts = np.unique(np.concatenate([sample, beyond]), return_counts=True)
    db = 10 * np.log10(distinct) if linear else distinct
    lowest = _outliers(db, counts)
    highest = _outliers(-db[::-1], counts[::-1])
    found = {*range(lowest), *range(len(db) - highest, len(db))}
    ends = np.isin(distinct, distinct[[0, -1]]) & (np.abs(db) >= 99)
    for at in np.flatnonzero(ends | (distinct == 0) | (distinct == -1)).tolist():
        # On a grid of whole dB, a value is common only as far as its neighbours are.
        near = counts[(np.abs(db - db[at]) <= 2) & (db != db[at])].max(initial=0)
        if counts[at] >= max(4, len(sample) // 50, 4 * near + 1) and (len(db) > 1 or db[at] == 0):
            found.add(at)
    signs = dict.fromkeys(sorted(found), "stands out")
    # Each value of the sample stands for many, and each beyond it only for itself.
    weights = counts * np.where(np.isin(distinct, beyond), len(sample) / len(raw), 1)
    usual = np.searchsorted(weights.cumsum(), 0.99 * (weights.sum() - 1))
    powers = np.cumsum(weights * 10 ** (db / 10))
    lift_db = 10 * np.log10(powers[-1] / powers[usual])
    if not signs and len(sample) >= 20 and lift_db >= _MOST_LIFT_DB:
        signs[len(db) - 1] = f"is in the top 1%, for which the mean is {lift_db:.0f} dB higher"
    for at, sign in signs.items():
        count = np.count_nonzero(raw == distinct[at])
        short = f"{distinct[at]:.6g}"
        # A value that was a float32 is matched by its short form too.
        marker = short if among(distinct[[at]], [float(short)])[0] else float(distinct[at])
        advice = f"; if it means no value, give --missing {marker}" if len(db) > 1 else ""
        yield (
            f"{count:,} of {len(raw):,} values in column {label} {'is' if count == 1 else 'are'} "
            f"exactly {marker}, which {sign}{advice}"
        )


def _outliers(db: Floats, counts: Indices) -> int:
    """How many of the lowest of the sorted values `db` are separated from the rest by a gap."""
    for size in range(min(_MOST_PLACEHOLDERS, len(db) - 1), 0, -1):
        varied = len(db) - size >= max(4, 2 * size)
        gap_db = _REPEATED_GAP_DB if varied and counts[:size].min() >= 3 else _LONE_GAP_DB
        rest_is_larger = varied or counts[:size].sum() < counts[size:].sum()
        if db[size] - db[size - 1] > gap_db and rest_is_larger:
            return size
    return 0


def skipped_numbers(table: Table, beside: int) -> str | None:
    """A hint that packets were lost, if the start of a sequence column has holes."""
    if (position := table.find_beside(beside, names_sequence)) is None:
        return None
    numbers = table.peek(position).loose_numbers()
    steps = np.diff(numbers[np.abs(numbers) < 2**53])
    if len(np.unique(steps[steps > 0])) < 2:
        return None
    return (
        f"column {table.label(position)} skips numbers, so packets were probably lost; "
        f"`--align {shlex.quote(table.option_name(position))}` makes them gaps, for --gaps to fill"
    )


def label_columns(table: Table, taken: list[int]) -> list[int]:
    """The columns with few distinct values in their first rows. `taken` are left out.

    The first of `taken` is the SNR's column.
    """
    counts = {
        at: len(list(filter(str.strip, table.peek(at).distinct)))
        for at, name in enumerate(table.names[:_JUDGED_COLUMNS])
        if at not in (*taken, table.whole_line) and _SNR_DEPENDENT.isdisjoint(words(name))
        if not (names_snr(name) or names_power(name))
    }
    few = [at for at in counts if 0 < counts[at] <= _MOST_VALUES and table.lines_up(taken[0], at)]
    # One that is constant so far may yet change, but is the last to be watched.
    return sorted(few, key=lambda at: (counts[at] == 1, counts[at]))[:_MOST_WATCHED]


def several_links(
    table: Table, snr_db: Floats, rows: Indices, columns: dict[int, list[str]], filtered: bool
) -> str | None:
    """A warning if the SNR depends on a label. `columns` have the cells of those `rows`.

    A label is a column with few values, or a row's place in a cycle, for links that take turns.
    Blank lines may show such a cycle too, unless the rows were `filtered`.
    """
    known = np.flatnonzero(~np.isnan(snr_db[rows]))
    labels = {at: Texts.of(cells[row] for row in known) for at, cells in columns.items()}
    scores = {at: _explained(snr_db[rows[known]], cells) for at, cells in labels.items()}
    snr_db = snr_db[:_JUDGED_FOR_CYCLES]
    if max(scores.values(), default=0) >= 0.5:
        at = max(scores, key=scores.__getitem__)
        cells = labels[at]
        sign = f"the SNR depends on column {table.label(at)}, which has {some_of(cells.distinct)}"
        name = table.option_name(at)
        value = cells.distinct[np.bincount(cells.codes).argmax()]
    elif size := (0 if filtered else table.block_rows()) or _cycle(snr_db):
        sign = f"the rows come in blocks of {size}, as from {size} interleaved links"
        if filtered:  # `row%` counts the file's rows, not those that were kept.
            return f"there seem to be several links: {sign}"
        places = np.bincount(np.flatnonzero(~np.isnan(snr_db)) % size, minlength=1)
        name = f"row%{size}"
        value = str(places.argmax() + 1)
    else:
        return None
    return f"there seem to be several links: {sign}; keep one, as with {where_option(name, value)}"


def _cycle(snr_db: Floats) -> int:
    """The period, in rows, with which the SNR's level or a missing sample repeats. Else 0."""
    gaps = np.isnan(snr_db)
    scores = {}
    longest = min(_MOST_VALUES, len(gaps) // 10) if len(gaps) >= 40 else 0
    for size in range(2, longest + 1):
        one_gap = size > 2 and gaps[:size].sum() == 1 and (gaps[size:] == gaps[:-size]).all()
        places = Texts.of(np.flatnonzero(~gaps) % size + 1.0)
        scores[size] = 1.0 if one_gap else _explained(snr_db[~gaps], places)
    # A single link has no reason to be periodic, so less evidence is needed than for a column.
    needed = max(0.35 + len(gaps) ** -0.5, max(scores.values(), default=0) - 0.1)
    # Multiples of the true cycle explain as much, so the shortest counts.
    return next((size for size, score in scores.items() if score >= needed), 0)


def _explained(snr_db: Floats, labels: Texts) -> float:
    """The share of the SNR's spread that the labels explain, or of its steps from row to row."""
    codes = labels.codes
    count = len(labels.distinct)
    if not 1 < count <= min(_MOST_VALUES, len(codes) // 4) or not np.ptp(snr_db):
        return 0.0
    means = np.bincount(codes, snr_db) / np.bincount(codes).clip(1)
    left = np.sum((snr_db - means[codes]) ** 2) / (len(codes) - count) / snr_db.var(ddof=1)
    steps = np.mean(np.diff(snr_db) ** 2)
    # A number that rises or falls with one smooth series is a setting or a measure of it.
    if count > 3 and steps < snr_db.var():
        numbers = labels.loose_numbers()
        if 0 < np.ptp(numbers) < 1e100 and abs(np.corrcoef(numbers, snr_db)[0, 1]) > 0.7:
            return 0.0
    order = np.argsort(codes, kind="stable")
    own_steps = np.diff(snr_db[order])[np.diff(codes[order]) == 0]
    # Where the label seldom changes, its steps are too few to judge by.
    alternates = np.mean(np.diff(codes) != 0) > 0.2
    steps_left = np.mean(own_steps**2) / steps if alternates else 1
    return float(1 - min(left, steps_left))
