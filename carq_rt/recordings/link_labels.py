"""Noticing that a recording holds several links, by a label that the SNR goes by.

A label is a column with few values, or a row's place in a cycle, for links that take turns.
"""

from __future__ import annotations

import numpy as np

from carq_rt.files.tables.cell_notation import some_of
from carq_rt.files.tables.column_names import words
from carq_rt.files.tables.row_filter import where_option
from carq_rt.files.tables.table import Chunk, Floats, Table, Texts, as_texts, loose_numbers
from carq_rt.recordings.snr_column import names_level

# What a link sets or measures by its SNR.
_FOLLOWERS = {"mode", "mcs", "modcod", "modulation", "cqi", "rate", "ri", "rank", "rsrq", "noise"}
_FOLLOWERS |= {"crc", "ack", "bler", "per", "sf", "quality", "outcome", "result", "success", "ok"}
_MOST_VALUES, _MOST_WATCHED, _JUDGED_COLUMNS = 64, 8, 200
# The first chunk is judged whole, and of each later one this many rows.
_SAMPLED_ROWS = 1024
_JUDGED_FOR_CYCLES = 1 << 13


class LinkLabels:
    """Samples the columns that start with few values, of those not `taken`."""

    def __init__(self, table: Table, taken: list[int]) -> None:
        counts = {
            at: len(list(filter(str.strip, as_texts(table.peek(at)).distinct)))
            for at, name in enumerate(table.names[:_JUDGED_COLUMNS])
            if at not in taken and _FOLLOWERS.isdisjoint(words(name)) and not names_level(name)
        }
        few = [
            at for at in counts if 0 < counts[at] <= _MOST_VALUES and table.lines_up(taken[0], at)
        ]
        # One that is constant so far may yet change, but is the last to be watched.
        few.sort(key=lambda at: (counts[at] == 1, counts[at]))
        self.cells: dict[int, list[str]] = {at: [] for at in few[:_MOST_WATCHED]}
        self._table, self._kept = table, 0
        self._rows: list[int] = []

    def add(self, chunk: Chunk) -> None:
        sampled = slice(_SAMPLED_ROWS if self._kept else None)
        self._rows += range(self._kept, self._kept + chunk.rows)[sampled]
        self._kept += chunk.rows
        for at, cells in self.cells.items():
            cells += as_texts(chunk.columns[at][sampled])

    def warning(self, snr_db: Floats, block_rows: int) -> str | None:
        """`block_rows` is the length of a cycle that the file itself shows, or 0."""
        known = np.flatnonzero(~np.isnan(values := snr_db[self._rows]))
        columns = {at: Texts.of(cells[row] for row in known) for at, cells in self.cells.items()}
        scores = {at: _explained(values[known], labels) for at, labels in columns.items()}
        if max(scores.values(), default=0) >= 0.5:
            labels = columns[at := max(scores, key=scores.__getitem__)]
            name = self._table.option_name(at)
            sign = f"the SNR goes by column {self._table.label(at)}, which has "
            sign += some_of(labels.distinct)
        elif size := block_rows or _cycle(snr_db[:_JUDGED_FOR_CYCLES]):
            labels, name = _places(snr_db[:_JUDGED_FOR_CYCLES], size), f"row%{size}"
            sign = f"the rows come in blocks of {size}, as from {size} interleaved links"
        else:
            return None
        option = where_option(
            name, labels.distinct[np.bincount(labels.codes, minlength=1).argmax()]
        )
        return f"there seem to be several links: {sign}; keep one, as with {option}"


def _places(snr_db: Floats, size: int) -> Texts:
    """The place of each usable sample's row in a cycle of `size` rows, from 1."""
    codes = (np.flatnonzero(~np.isnan(snr_db)) % size).astype(np.int16)
    return Texts([str(place + 1) for place in range(size)], codes)


def _cycle(snr_db: Floats) -> int:
    """The cycle of rows that the SNR goes by, or in which one row is missing. Else 0."""
    gaps, scores = np.isnan(snr_db), {}
    for size in range(2, min(_MOST_VALUES, len(gaps) // 10) + 1 if len(gaps) >= 40 else 0):
        one_gap = size > 2 and gaps[:size].sum() == 1 and (gaps[size:] == gaps[:-size]).all()
        scores[size] = 1.0 if one_gap else _explained(snr_db[~gaps], _places(snr_db, size))
    # One link goes by no cycle but by chance, so less evidence will do than for a column.
    if (best := max(scores.values(), default=0)) < 0.35 + len(gaps) ** -0.5:
        return 0
    # Multiples of the true cycle explain as much.
    return next(size for size, score in scores.items() if score > best - 0.1)


def _explained(snr_db: Floats, labels: Texts) -> float:
    """The share of the SNR's spread that the labels explain, or of its steps from row to row."""
    codes, count = labels.codes, len(labels.distinct)
    if not 1 < count <= min(_MOST_VALUES, len(codes) // 4) or not np.ptp(snr_db):
        return 0.0
    means = np.bincount(codes, snr_db) / np.bincount(codes).clip(1)
    left = np.sum((snr_db - means[codes]) ** 2) / (len(codes) - count) / snr_db.var(ddof=1)
    steps = np.mean(np.diff(snr_db) ** 2)
    # A number that rises or falls with one smooth series is a setting or a measure of it.
    if count > 3 and steps < snr_db.var():
        numbers = loose_numbers(labels)
        if 0 < np.ptp(numbers) < 1e100 and abs(np.corrcoef(numbers, snr_db)[0, 1]) > 0.7:
            return 0.0
    order = np.argsort(codes, kind="stable")
    own_steps = np.diff(snr_db[order])[np.diff(codes[order]) == 0]
    # Where the label seldom changes, its steps are too few to judge by.
    alternates = np.mean(np.diff(codes) != 0) > 0.2
    steps_left = np.mean(own_steps**2) / steps if alternates else 1
    return float(1 - min(left, steps_left))
