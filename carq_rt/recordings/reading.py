"""From a file or an array to a `Trace`: what a user asks for, gathered from a table's chunks."""

from __future__ import annotations

import os
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from carq_rt.errors import InputError, require_choice, require_number
from carq_rt.files.disk import FilePath
from carq_rt.files.tables.byte_source import Progress, open_source
from carq_rt.files.tables.cell_notation import SECONDS
from carq_rt.files.tables.column_values import NumberReader
from carq_rt.files.tables.row_filter import Conditions, RowFilter, parse_where
from carq_rt.files.tables.table import Chunk, Floats, Table, no_data
from carq_rt.recordings import plausibility
from carq_rt.recordings.alignment import read_index
from carq_rt.recordings.formats import open_table
from carq_rt.recordings.formats.arrays import array_table
from carq_rt.recordings.levels import LevelReader
from carq_rt.recordings.link_labels import LinkLabels
from carq_rt.recordings.snr_column import choose_snr, names_ebn0
from carq_rt.recordings.trace import Trace

_TIME_FORMS = "write times as numbers, as `date` does in English, or like 2024-05-31 14:03:07.25"


def read_trace(
    source: FilePath | ArrayLike,
    *,
    column: str | int | None = None,
    unit: str | None = None,
    minus: str | int | None = None,
    noise_dbm: float | None = None,
    missing: float | str | Iterable[float | str] = (),
    where: Mapping[str, object] | str | Iterable[str] = (),
    index: str | int | None = None,
    time_unit: str | None = None,
    format: str | None = None,
) -> Trace:
    """Read one link's SNR from a recording.

    Parameters
    ----------
    source : path or array_like
        A file in any format of docs/traces.md, ``"-"`` for standard input, or the values.
    column : str or int, optional
        A name, a dotted JSON path, a log's label, or a position from 1. Needed unless one column
        is evident.
    unit : {"db", "linear"}, optional
        By default the unit that the file states, or else dB.
    minus : str or int, optional
        A column of noise levels to take off `column`.
    noise_dbm : float, optional
        A fixed noise floor to take off a received power in dBm.
    missing : number, str or several of them
        Further values that stand for no measurement.
    where : mapping, or ``"COLUMN=VALUE"`` once or several times
        Keep only the rows that have all these values. ``"row%9=2"`` is the second of every nine
        rows, and a text without ``=`` keeps the lines of a log that hold it.
    index : str or int, optional
        A column of sequence numbers or times, to read into `Trace.index`.
    time_unit : {"s", "ms", "us", "ns"}, optional
        The unit of that column, if the file does not state it.
    format : {"text", "log", "srsran", "json", "numpy", "mat", "float32", "sigmf"}, optional
        By default it is told from the content.

    Returns
    -------
    Trace
        The samples in dB. Look at its `warnings`: nothing is printed.

    Raises
    ------
    InputError
        If the recording cannot be read, or could be read in more than one way.

    Examples
    --------
    >>> read_trace([10, 100, -999, 1000], unit="linear").snr_db
    array([10., 20., nan, 30.])
    >>> read_trace([-80, -83], noise_dbm=-95).snr_db
    array([15., 12.])
    """
    if isinstance(missing, str) or not isinstance(missing, Iterable):
        missing = [missing]
    markers, conditions = tuple(map(str, missing)), parse_where(where)
    selection = Selection(column, unit, minus, noise_dbm, markers, conditions, index, time_unit)
    with open_recording(source, format, column) as table:
        return read_links(table, [selection])[0]


@dataclass
class Selection:
    """What a user asks to have read from a recording. `read_trace` describes the fields."""

    column: str | int | None
    unit: str | None
    minus: str | int | None
    noise_dbm: float | None
    missing: tuple[str, ...]
    where: Conditions
    index: str | int | None
    time_unit: str | None

    def __post_init__(self) -> None:
        if self.unit is not None:
            self.unit = str(self.unit).lower()
            require_choice("unit", self.unit, ("db", "linear"))
        if self.time_unit is not None:
            require_choice("time unit", self.time_unit, SECONDS)
        if self.noise_dbm is not None:
            self.noise_dbm = require_number("noise_dbm", self.noise_dbm, -200, 100)
            if self.minus is not None:
                raise InputError("--minus and --noise-dbm both give the noise; use one of them")

    @property
    def takes_noise(self) -> bool:
        return self.minus is not None or self.noise_dbm is not None

    def position(self, table: Table, warnings: list[str]) -> int:
        """The column asked for, or else the evident one."""
        if self.column is not None:
            return table.find(self.column)
        return choose_snr(table, self.takes_noise, warnings.append)


@contextmanager
def open_recording(
    source: FilePath | ArrayLike,
    form: str | None,
    column: str | int | None,
    progress: Progress | None = None,
) -> Iterator[Table]:
    if isinstance(source, str | os.PathLike):
        with open_source(source, progress) as opened:
            yield open_table(opened, form, column)
    else:
        yield array_table(source)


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
    """Gathers one link's samples from the chunks of a table, and judges the result."""

    def __init__(self, table: Table, selection: Selection) -> None:
        self._table, self._selection = table, selection
        self._warnings: list[str] = []
        notation = selection.unit, selection.missing
        self._level = LevelReader(table, selection.position(table, self._warnings), *notation)
        self._noise = self._index = None
        if selection.minus is not None:
            self._noise = LevelReader(table, table.find(selection.minus), *notation)
        if selection.index is not None:
            at = table.find(selection.index)
            self._index = NumberReader(table, at, SECONDS, times=True, remedy=_TIME_FORMS)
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
        kept = self._filter.keep(chunk)
        for column in self._columns:
            column.add(kept)
        self._links.add(kept)

    def finish(self) -> Trace:
        table, selection, level = self._table, self._selection, self._level
        self._filter.require_match()
        if not level.rows:
            raise no_data(table.origin)
        snr_db = level.decibels(warn := self._warnings.append)
        what = f"column {level.label}{table.remarks.get(level.position, '')}"
        if self._noise:
            snr_db -= self._noise.decibels(warn)
            what += f" minus {self._noise.label}"
        elif selection.noise_dbm is not None:
            if level.linear and level.unit not in ("w", "mw"):
                raise InputError("--noise-dbm needs a power in dBm, or a column marked W or mW")
            snr_db += 30.0 if level.linear and level.unit == "w" else 0.0  # dBW to dBm.
            snr_db -= selection.noise_dbm
            what += f" over a noise floor of {selection.noise_dbm:g} dBm"
        what += f" where {self._filter.wording}" if selection.where else ""
        if np.isnan(snr_db).all():
            causes = "".join(f"{text.partition(';')[0]}; " for text in self._warnings)
            raise InputError(
                f"{table.origin}: none of the {len(snr_db):,} rows has a usable value in "
                f"{what}; {causes}check --column, --unit and --missing"
            )
        trace = Trace(snr_db, table.origin, table.form, what, "linear" if level.linear else "db")
        block_rows = 0 if selection.where else table.block_rows()
        doubts = [*self._doubts(snr_db), self._links.warning(snr_db, block_rows)]
        if self._index:
            index, kind = read_index(self._index, selection.time_unit, warn)
            trace = replace(trace, index=index, index_column=self._index.label, index_kind=kind)
        else:
            doubts.append(plausibility.skipped_numbers(table, level.position))
        warnings = dict.fromkeys([*table.warnings, *self._warnings, *filter(None, doubts)])
        return replace(trace, warnings=tuple(warnings))

    def _doubts(self, snr_db: Floats) -> Iterator[str | None]:
        level, selection = self._level, self._selection
        if not level.name and (clock := plausibility.look_like_clock(level.first_raw)):
            yield clock
            return
        marked, taken = level.unit in ("dbm", "mw", "w"), selection.takes_noise
        misread = [
            *level.placeholders,
            None if selection.unit or level.unit else plausibility.look_linear(level.first_raw),
            plausibility.look_like_power(snr_db, marked_dbm=marked, noise_taken=taken),
            *(self._noise.placeholders if self._noise else ()),
        ]
        yield from misread
        # Each of those also explains values that are too high.
        if not any(misread):
            yield plausibility.look_too_good(snr_db, level.highest_raw)
        if names_ebn0(level.name):
            yield f"column {level.label} is Eb/N0; add 10 log10(bits per symbol) to it"
