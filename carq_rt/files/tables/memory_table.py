"""A table whose columns are in memory, as arrays of numbers or of text."""

from __future__ import annotations

from collections.abc import Collection, Iterator, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from carq_rt.files.tables.table import (
    PEEKED_ROWS,
    Cells,
    Chunk,
    Table,
    Texts,
    counting,
    no_data,
    on_lines,
)

Column = tuple[str, NDArray[Any]]

_CHUNK_ROWS = 1 << 18


class MemoryTable(Table):
    """`lines` has the line of the file that each row came from, if the file has lines."""

    def __init__(
        self, origin: str, form: str, columns: Sequence[Column], lines: Sequence[int] = ()
    ) -> None:
        super().__init__(origin, form, [name for name, _ in columns])
        self._arrays = [array for _, array in columns]
        self._lines = lines
        self.has_scalars = not lines
        if not any(array.size for array in self._arrays):
            raise no_data(origin)

    def _cells(self, position: int, start: int, rows: int) -> Cells:
        part = self._arrays[position][start : start + rows]
        if part.dtype.kind in "biuf":
            with np.errstate(all="ignore"):
                return np.array(part, dtype=np.float64)
        return Texts.of(x.decode("latin-1") if isinstance(x, bytes) else str(x) for x in part)

    def peek(self, position: int) -> Cells:
        return self._cells(position, 0, PEEKED_ROWS)

    def lines_up(self, position: int, other: int) -> bool:
        return len(self._arrays[position]) == len(self._arrays[other])

    def chunks(self, positions: Sequence[int], as_text: Collection[int] = ()) -> Iterator[Chunk]:
        for other in positions:
            if not self.lines_up(positions[0], other):
                raise self.mismatch(positions[0], other)
        for start in range(0, len(self._arrays[positions[0]]), _CHUNK_ROWS):
            columns = {at: self._cells(at, start, _CHUNK_ROWS) for at in positions}
            lines = self._lines[start : start + _CHUNK_ROWS]
            yield Chunk(columns, on_lines(lines) if lines else counting(start + 1))
