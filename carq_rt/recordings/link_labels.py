"""Noticing that a recording holds several links, by a column that tells them apart."""

from __future__ import annotations

import numpy as np

from carq_rt.files.tables.cell_notation import first_few, quote
from carq_rt.files.tables.column_names import words
from carq_rt.files.tables.column_values import as_texts, loose_numbers
from carq_rt.files.tables.row_filter import where_option
from carq_rt.files.tables.table import Chunk, Floats, Mask, Table, Texts
from carq_rt.recordings.snr_column import names_level

# What a link sets or measures by its SNR.
_FOLLOWERS = {"mode", "mcs", "modcod", "modulation", "cqi", "rate", "ri", "rank", "rsrq", "noise"}
_FOLLOWERS |= {"crc", "ack", "bler", "per", "sf", "quality", "outcome", "result", "success", "ok"}
_MOST_VALUES, _MOST_WATCHED, _JUDGED_COLUMNS = 64, 8, 200
# The first chunk is judged whole, and of each later one this many rows.
_SAMPLED_ROWS = 1024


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

    def add(self, chunk: Chunk, keep: Mask | None) -> None:
        rows = np.arange(chunk.rows) if keep is None else np.flatnonzero(keep)
        sampled = rows[: _SAMPLED_ROWS if self._kept else None]
        self._rows += range(self._kept, self._kept + len(sampled))
        self._kept += len(rows)
        for at, cells in self.cells.items():
            distinct, codes = as_texts(chunk.columns[at])
            cells += map(distinct.__getitem__, codes[sampled].tolist())

    def warning(self, snr_db: Floats) -> str | None:
        known = np.flatnonzero(~np.isnan(values := snr_db[self._rows]))
        columns = {at: Texts.of(cells[row] for row in known) for at, cells in self.cells.items()}
        scores = {at: _explained(values[known], labels) for at, labels in columns.items()}
        if max(scores.values(), default=0) < 0.5:
            return None
        distinct, codes = columns[at := max(scores, key=scores.__getitem__)]
        option = where_option(self._table.option_name(at), distinct[np.bincount(codes).argmax()])
        return (
            f"there seem to be several links: the SNR goes by column {self._table.label(at)}, "
            f"which has {first_few([*map(quote, distinct)], 6)}; keep one, as with {option}"
        )


def _explained(snr_db: Floats, labels: Texts) -> float:
    """The share of the SNR's spread that the labels explain, or of its steps from row to row."""
    codes, count = labels.codes, len(labels.distinct)
    if not 1 < count <= min(_MOST_VALUES, len(codes) // 4) or not np.ptp(snr_db):
        return 0.0
    means = np.bincount(codes, snr_db) / np.bincount(codes)
    left = np.sum((snr_db - means[codes]) ** 2) / (len(codes) - count) / snr_db.var(ddof=1)
    numbers, steps = loose_numbers(labels), np.mean(np.diff(snr_db) ** 2)
    # A number that rises or falls with one smooth series is a setting or a measure of it.
    is_smooth = count > 3 and 0 < np.ptp(numbers) < 1e100 and steps < snr_db.var()
    if is_smooth and abs(np.corrcoef(numbers, snr_db)[0, 1]) > 0.7:
        return 0.0
    order = np.argsort(codes, kind="stable")
    own_steps = np.diff(snr_db[order])[np.diff(codes[order]) == 0]
    # Where the label seldom changes, its steps are too few to judge by.
    alternates = np.mean(np.diff(codes) != 0) > 0.2
    steps_left = np.mean(own_steps**2) / steps if alternates else 1
    return float(1 - min(left, steps_left))
