"""Some columns of a small table, read whole so that its rows can be checked against one another."""

from __future__ import annotations

from collections.abc import Callable, Collection, Sequence

from carq_rt.files.tables.cell_notation import UNITS
from carq_rt.files.tables.column_values import NumberReader, as_texts
from carq_rt.files.tables.table import Chunk, Floats, Mask, Table, Texts, no_data


class WholeTable:
    """`texts` has the cells of each of `positions`. `locate` gives the line of a row."""

    def __init__(self, table: Table, positions: Sequence[int]) -> None:
        self._table = table
        self.texts: dict[int, list[str]] = {at: [] for at in positions}
        places: list[tuple[Callable[[int], str], int]] = []
        for chunk in table.chunks(positions, positions):
            for at, column in self.texts.items():
                distinct, codes = as_texts(chunk.columns[at])
                column += (distinct[code].strip() for code in codes.tolist())
            places += ((chunk.locate, row) for row in range(len(codes)))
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
