"""Keeping the rows that ``--where`` asks for."""

from __future__ import annotations

import re
import shlex
from collections.abc import Callable, Iterable, Mapping

import numpy as np
from numpy.typing import NDArray

from carq_rt.errors import InputError
from carq_rt.files.tables.cell_notation import first_few, printable, quote
from carq_rt.files.tables.column_values import as_texts, containing, equal_to
from carq_rt.files.tables.table import Chunk, Mask, Table


def parse_where(where: Mapping[str, object] | str | Iterable[str]) -> dict[str | int, str | None]:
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


class RowFilter:
    """Conditions are ``COLUMN=VALUE``, ``row%9=2`` for the second of every nine rows, or a text."""

    def __init__(self, table: Table, where: Mapping[str | int, str | None]) -> None:
        self._table = table
        self._tests: list[Callable[[Chunk], Mask]] = []
        self._wording: list[str] = []
        # By column: some of its values, to offer if no row is kept.
        self._offered: dict[int, list[str]] = {}
        self._rows = self._kept = 0
        self.positions: list[int] = []
        for column, value in where.items():
            self._add(column, value)

    def _add(self, column: str | int, value: str | None) -> None:
        if value is None:
            if (line := self._table.whole_line()) is None:
                raise _bad_condition(str(column))
            self.positions.append(line)
            self._tests.append(lambda chunk: containing(chunk.columns[line], str(column)))
            self._wording.append(f"the line has {quote(str(column))}")
        elif cycle := re.fullmatch(r"row ?% ?([1-9][0-9]{0,8})", str(column)):
            size = int(cycle[1])
            if not re.fullmatch(r"[0-9]{1,9}", value) or int(value) > size:
                raise InputError(f"--where {column}= takes a row from 1 to {size}")
            self._tests.append(lambda chunk: self._numbers(chunk) % size == int(value) % size)
            self._wording.append(f"{column}={value}")
        else:
            self.positions.append(at := self._table.find(column))
            self._offered[at] = []
            self._tests.append(lambda chunk: equal_to(chunk.columns[at], value))
            self._wording.append(printable(f"{self._table.names[at] or at + 1}={value}"))

    def _numbers(self, chunk: Chunk) -> NDArray[np.intp]:
        return self._rows + 1 + np.arange(chunk.rows)

    def keep(self, chunk: Chunk) -> Mask | None:
        """The rows that meet every condition, or None if there are no conditions."""
        if not self._tests:
            return None
        keep: Mask = np.logical_and.reduce([test(chunk) for test in self._tests])
        self._rows += len(keep)
        self._kept += int(keep.sum())
        for at in () if self._kept else self._offered:
            seen = dict.fromkeys([*self._offered[at], *as_texts(chunk.columns[at]).distinct[:7]])
            self._offered[at] = list(seen)[:7]
        return keep

    def require_match(self) -> None:
        if self._tests and not self._kept:
            held = [
                f"{self._table.label(at)} has {first_few([*map(quote, seen)], 6)}"
                for at, seen in self._offered.items()
            ]
            remedy = f"{' and '.join(held)}; choose from those" if held else "check --where"
            raise InputError(f"{self._table.origin} has no row where {self}; {remedy}")

    def __str__(self) -> str:
        return " and ".join(self._wording)
