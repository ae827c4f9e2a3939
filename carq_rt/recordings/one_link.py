"""Gathering one link's samples from the chunks of a table, and judging the result."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np

from carq_rt.errors import InputError
from carq_rt.files.tables.row_filter import RowFilter
from carq_rt.files.tables.table import Chunk, Table, no_data
from carq_rt.recordings import plausibility
from carq_rt.recordings.index_column import index_reader, read_index, skipped_numbers
from carq_rt.recordings.levels import Levels, level_reader, read_levels
from carq_rt.recordings.link_labels import LinkLabels
from carq_rt.recordings.selection import Selection
from carq_rt.recordings.snr_column import choose_snr, names_ebn0
from carq_rt.recordings.trace import Trace


def read_links(table: Table, selections: Sequence[Selection]) -> list[Trace]:
    """One trace for each selection, in a single pass over the file where their rows agree."""
    readers = [_LinkReader(table, selection) for selection in selections]
    leads = [reader.positions[0] for reader in readers]
    together = all(table.lines_up(a, b) for a in leads for b in leads if a != b)
    for group in [readers] if together else [[reader] for reader in readers]:
        positions = list(dict.fromkeys(at for reader in group for at in reader.positions))
        for chunk in table.chunks(positions, {at for reader in group for at in reader.labels}):
            for reader in group:
                reader.add(chunk)
    return [reader.finish() for reader in readers]


class _LinkReader:
    def __init__(self, table: Table, selection: Selection) -> None:
        self._table, self._selection = table, selection
        self._warnings: list[str] = []
        position = choose_snr(table, selection, self._warnings.append)
        self._level = level_reader(table, position, selection)
        self._noise = self._index = None
        if selection.minus is not None:
            self._noise = level_reader(table, table.find(selection.minus), selection)
        if selection.index is not None:
            self._index = index_reader(table, table.find(selection.index))
        self._columns = [column for column in (self._level, self._noise, self._index) if column]
        read = [column.position for column in self._columns]
        if len(set(read)) < len(read):
            twice = table.label(max(read, key=read.count))
            raise InputError(f"{table.origin}: column {twice} is given two roles; choose another")
        self._filter = RowFilter(table, selection.where)
        self._links = LinkLabels(table, [*read, *self._filter.positions])
        self.labels = [*self._filter.positions, *self._links.cells]
        self.positions = read + self.labels

    def add(self, chunk: Chunk) -> None:
        keep = self._filter.keep(chunk)
        for column in self._columns:
            column.add(chunk, keep)
        self._links.add(chunk, keep)

    def finish(self) -> Trace:
        table, selection, warn = self._table, self._selection, self._warnings.append
        self._filter.require_match()
        if not self._level.rows:
            raise no_data(table.origin)
        level = read_levels(self._level, selection, warn)
        noise = read_levels(self._noise, selection, warn) if self._noise else None
        snr_db, what = level.db, f"column {self._level.label}"
        what += table.remarks.get(self._level.position, "")
        if noise and self._noise:
            snr_db -= noise.db
            what += f" minus {self._noise.label}"
        elif selection.noise_dbm is not None:
            snr_db += self._to_dbm(level)
            snr_db -= selection.noise_dbm
            what += f" over a noise floor of {selection.noise_dbm:g} dBm"
        what += f" where {self._filter}" if selection.where else ""
        if np.isnan(snr_db).all():
            causes = "".join(f"{text.partition(';')[0]}; " for text in self._warnings)
            raise InputError(
                f"{table.origin}: none of the {len(snr_db):,} rows has a usable value in "
                f"{what}; {causes}check --column, --unit and --missing"
            )
        column = self._index
        index, kind = read_index(column, selection.time_unit, warn) if column else (None, None)
        blocks = 0 if selection.where else table.block_rows()
        doubts = [
            *self._doubts(level, noise),
            self._links.warning(snr_db) or plausibility.look_interleaved(snr_db, blocks),
            None if column else skipped_numbers(table, self._level.position),
        ]
        return Trace(
            snr_db,
            table.origin,
            table.form,
            what,
            "linear" if level.linear else "db",
            index,
            column.label if column else "",
            kind,
            tuple(dict.fromkeys([*table.warnings, *self._warnings, *filter(None, doubts)])),
        )

    def _to_dbm(self, level: Levels) -> float:
        if level.linear and self._level.unit not in ("w", "mw"):
            raise InputError(
                "--noise-dbm needs a power in dBm, or in a column marked W or mW; "
                "for a linear SNR, give --unit linear alone"
            )
        return 30.0 if level.linear and self._level.unit == "w" else 0.0

    def _doubts(self, level: Levels, noise: Levels | None) -> Iterator[str | None]:
        if not self._level.name and (clock := plausibility.look_like_clock(level.first_raw)):
            yield clock
            return
        unit, noise_taken = self._level.unit, self._selection.takes_noise
        marked = unit in ("dbm", "mw", "w")
        misread = [
            *level.placeholders,
            None if self._selection.unit or unit else plausibility.look_linear(level.first_raw),
            plausibility.look_like_power(level.db, marked_dbm=marked, noise_taken=noise_taken),
            *(noise.placeholders if noise else ()),
        ]
        yield from misread
        # Each of those also explains values that are too high.
        if not any(misread):
            yield plausibility.look_too_good(level.db, level.highest_raw)
        if names_ebn0(self._level.name):
            yield f"column {self._level.label} is Eb/N0; add 10 log10(bits per symbol) to it"
