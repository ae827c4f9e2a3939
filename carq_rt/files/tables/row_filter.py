"""Keeping the rows that ``--where`` asks for."""

from __future__ import annotations

from collections.abc import Iterable, Mapping

import numpy as np

from carq_rt.errors import InputError
from carq_rt.files.tables.cell_notation import MARKERS, first_few, printable, quote, tidy
from carq_rt.files.tables.column_values import as_texts, equal_to
from carq_rt.files.tables.table import Cells, Chunk, Mask, Table

MOST_LABELS = 256


def parse_where(where: Mapping[str, object] | str | Iterable[str]) -> dict[str | int, str]:
    if isinstance(where, Mapping):
        return {column: str(value) for column, value in where.items()}
    conditions: dict[str | int, str] = {}
    for text in [where] if isinstance(where, str) else where:
        column, equals, value = (part.strip() for part in text.partition("="))
        if not column or not equals or column[-1] in "<>!":
            raise InputError(f"--where takes COLUMN=VALUE, as in IMSI=1, not {quote(text)}")
        value = value.removeprefix("=").strip()
        if conditions.setdefault(column, value) != value:
            raise InputError(f"--where gives {quote(column)} two values, and no row has both")
    return conditions


class LabelTally:
    """The first few values of a column, and how often it changes from one row to the next."""

    def __init__(self) -> None:
        self.seen: dict[str, None] = {}
        self.rows = self.changes = 0

    def add(self, cells: Cells, keep: Mask | None = None) -> None:
        texts = as_texts(cells)
        codes = texts.codes if keep is None else texts.codes[keep]
        self.rows += len(codes)
        self.changes += int(np.count_nonzero(codes[1:] != codes[:-1]))
        for code in np.flatnonzero(np.bincount(codes))[: 2 * MOST_LABELS].tolist():
            if len(self.seen) <= MOST_LABELS and tidy(texts.distinct[code]) not in MARKERS:
                self.seen[texts.distinct[code].strip()] = None

    def __str__(self) -> str:
        return first_few([quote(text) for text in self.seen], 6) or "no values"


class RowFilter:
    def __init__(self, table: Table, where: Mapping[str | int, str]) -> None:
        self._table = table
        self.wanted = {table.find(column): value for column, value in where.items()}
        self._offered = {at: LabelTally() for at in self.wanted}
        self._matched = not where

    def keep(self, chunk: Chunk) -> Mask | None:
        """The rows that meet every condition, or None if there are no conditions."""
        if not self.wanted:
            return None
        matches = [equal_to(chunk.columns[at], value) for at, value in self.wanted.items()]
        keep: Mask = np.logical_and.reduce(matches)
        self._matched = self._matched or bool(keep.any())
        for at in () if self._matched else self._offered:
            self._offered[at].add(chunk.columns[at])
        return keep

    def require_match(self) -> None:
        if not self._matched:
            held = (f"{self._table.label(at)} has {seen}" for at, seen in self._offered.items())
            raise InputError(
                f"{self._table.origin} has no row where {self}; {' and '.join(held)}; "
                "choose from those"
            )

    def __str__(self) -> str:
        pairs = (f"{self._table.names[at] or at + 1}={value}" for at, value in self.wanted.items())
        return " and ".join(map(printable, pairs))
