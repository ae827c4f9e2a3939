"""Keeping the rows that ``--where`` asks for: chunk by chunk, or of a small table at once."""

from __future__ import annotations

import re
import shlex
from collections.abc import Callable, Collection, Iterable, Mapping

import numpy as np

from carq_rt.errors import InputError
from carq_rt.files.tables.cell_notation import UNITS, loose_number, printable, quote, some_of, tidy
from carq_rt.files.tables.column_values import NumberReader, among, label_key
from carq_rt.files.tables.table import Cells, Chunk, Floats, Mask, Table, Texts, as_texts, no_data

Conditions = Mapping[str | int, str | None]


def parse_where(where: Mapping[str, object] | str | Iterable[str]) -> Conditions:
    """The value wanted in each column. A text that a log's line must hold comes with None."""
    if isinstance(where, Mapping):
        return {column: str(value) for column, value in where.items()}
    conditions: dict[str | int, str | None] = {}
    for text in [where] if isinstance(where, str) else where:
        column, equals, value = (part.strip() for part in text.partition("="))
        if not column or (equals and column[-1] in "<>!"):
            raise _bad_condition(text)
        wanted = value.removeprefix("=").strip() if equals else None
        if conditions.setdefault(column, wanted) != wanted:
            raise InputError(f"--where gives {quote(column)} two values, and no row has both")
    return conditions


def _bad_condition(text: str) -> InputError:
    return InputError(f"--where takes COLUMN=VALUE, as in IMSI=1, not {quote(text)}")


def where_option(column: str, value: str) -> str:
    """How a message offers a condition, ready for a shell."""
    return f"`--where {shlex.quote(f'{column}={printable(value.strip())}')}`"


def _equal_to(cells: Cells, wanted: str) -> Mask:
    """Which cells say `wanted`, in any letter case. ``1`` and ``1.0`` are the same."""
    if not isinstance(cells, Texts):
        return among(cells, [loose_number(wanted)])
    key = label_key(wanted)
    return cells.map(lambda text: label_key(text) == key, bool)


class RowFilter:
    """Conditions are ``COLUMN=VALUE``, ``row%9=2`` for the second of every nine rows, or a text."""

    def __init__(self, table: Table, where: Conditions) -> None:
        self._table = table
        self._tests: list[Callable[[Chunk], Mask]] = []
        self._rows = self._kept = 0
        self.positions: list[int] = []
        self.wording = " and ".join([self._add(column, value) for column, value in where.items()])

    def _add(self, column: str | int, value: str | None) -> str:
        """Take on a condition, and return it in words."""
        if value is None:
            if (line := self._table.whole_line) is None:
                raise _bad_condition(str(column))
            self.positions.append(line)
            part = tidy(str(column))
            self._tests.append(
                lambda chunk: as_texts(chunk.columns[line]).map(lambda x: part in tidy(x), bool)
            )
            return f"the line has {quote(str(column))}"
        if cycle := re.fullmatch(r"row ?% ?([1-9][0-9]{0,8})", str(column)):
            size = int(cycle[1])
            if not re.fullmatch(r"[0-9]{1,9}", value) or int(value) > size:
                raise InputError(f"--where {column}= takes a row from 1 to {size}")
            self._tests.append(
                lambda chunk: (self._rows + 1 + np.arange(chunk.rows)) % size == int(value) % size
            )
            return f"{column}={value}"
        self.positions.append(at := self._table.find(column))
        self._tests.append(lambda chunk: _equal_to(chunk.columns[at], value))
        return printable(f"{self._table.names[at] or at + 1}={value}")

    def keep(self, chunk: Chunk) -> Chunk:
        """The rows that meet every condition."""
        if not self._tests:
            return chunk
        rows = np.flatnonzero(np.logical_and.reduce([test(chunk) for test in self._tests]))
        self._rows += chunk.rows
        self._kept += len(rows)
        columns = {at: cells[rows] for at, cells in chunk.columns.items()}
        return Chunk(columns, lambda row: chunk.locate(rows[row]))

    def require_match(self) -> None:
        table = self._table
        if self._tests and not self._kept:
            held = [
                f"; {table.label(at)} has {some_of(as_texts(table.peek(at)).distinct)}"
                for at in self.positions
            ]
            raise InputError(f"{table.origin} has no row where {self.wording}{''.join(held)}")


class WholeTable:
    """A small table, read whole so that its rows can be checked against one another.

    `texts` has the cells of the columns at `positions` in the rows kept, which are rows of the
    first of them. `locate` gives the line of a row.
    """

    def __init__(self, table: Table, positions: Iterable[int], where: Conditions) -> None:
        self._table, kept = table, RowFilter(table, where)
        self.texts: dict[int, list[str]] = {at: [] for at in positions}
        wanted = list(dict.fromkeys([*self.texts, *kept.positions]))
        places: list[tuple[Callable[[int], str], int]] = []
        for chunk in map(kept.keep, table.chunks(wanted, wanted)):
            for at, column in self.texts.items():
                column += map(str.strip, as_texts(chunk.columns[at]))
            places += ((chunk.locate, row) for row in range(chunk.rows))
        kept.require_match()
        if not places:
            raise no_data(table.origin)
        self.locate: Callable[[int], str] = lambda row: places[row][0](places[row][1])
        self._chunk = Chunk({at: Texts.of(cells) for at, cells in self.texts.items()}, self.locate)

    def numbers(self, position: int, units: Collection[str] = UNITS) -> tuple[Floats, str]:
        """The numbers, NaN where missing, and which of `units` they have. Percent become shares."""
        reader = NumberReader(self._table, position, units)
        reader.add(self._chunk)
        return reader.take() / (100 if reader.unit == "%" else 1), reader.unit

    def refuse(self, rows: Mask, position: int, complaint: str) -> None:
        if rows.any():
            raise self._table.bad_cell(self._chunk, position, rows, complaint)
