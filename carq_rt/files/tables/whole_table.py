"""Some columns of a small table, read whole so that its rows can be checked against one another."""

from __future__ import annotations

from collections.abc import Callable, Collection, Sequence

import numpy as np

from carq_rt.files.tables.cell_notation import UNITS
from carq_rt.files.tables.column_values import NumberReader, as_texts
from carq_rt.files.tables.row_filter import RowFilter
from carq_rt.files.tables.table import Chunk, Floats, Mask, Table, Texts, no_data


class WholeTable:
    """`texts` has each column's cells in the rows kept. `locate` gives the line of a row."""

    def __init__(self, table: Table, positions: Sequence[int], where: RowFilter) -> None:
        self._table = table
        self.texts: dict[int, list[str]] = {at: [] for at in positions}
        places: list[tuple[Callable[[int], str], int]] = []
        for chunk in table.chunks(
            wanted := list(dict.fromkeys([*positions, *where.positions])), wanted
        ):
            keep = where.keep(chunk)
            rows = np.arange(chunk.rows) if keep is None else np.flatnonzero(keep)
            for at, column in self.texts.items():
                distinct, codes = as_texts(chunk.columns[at])
                column += (distinct[code].strip() for code in codes[rows].tolist())
            places += ((chunk.locate, row) for row in rows.tolist())
        where.require_match()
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
