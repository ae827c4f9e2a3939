"""What every format turns a file into: named columns, read in chunks of rows."""

from __future__ import annotations

import re
from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from carq_rt.errors import InputError
from carq_rt.files.tables import limits
from carq_rt.files.tables.cell_notation import find_grouping, quote
from carq_rt.files.tables.column_names import find_column, label

Floats = NDArray[np.float64]
Mask = NDArray[np.bool_]

PEEKED_ROWS = 1000


class Texts(NamedTuple):
    """Cells of text. Each distinct text is stored, and later interpreted, only once."""

    distinct: list[str]
    codes: NDArray[np.integer[Any]]

    @classmethod
    def of(cls, cells: Iterable[str]) -> Texts:
        seen: dict[str, int] = {}
        codes = [seen.setdefault(cell, len(seen)) for cell in cells]
        return cls(list(seen), np.array(codes, dtype=np.intp))


Cells = Floats | Texts


class Chunk(NamedTuple):
    """Consecutive rows of some columns, by position, and where in the file a row stands."""

    columns: Mapping[int, Cells]
    locate: Callable[[int], str]

    @property
    def rows(self) -> int:
        cells = next(iter(self.columns.values()))
        return len(cells.codes if isinstance(cells, Texts) else cells)


class Table(ABC):
    """The columns of one file. A name is empty where the file gives none."""

    # Whether columns may differ in length, so that one may hold a single setting, not a series.
    has_scalars = False

    def __init__(self, origin: str, form: str, names: Sequence[str]) -> None:
        if len(names) > limits.MAX_COLUMNS:
            raise too_many_columns(origin)
        self.origin = origin
        self.form = form
        self.names = list(names)
        self.warnings: list[str] = []
        # By column: which part of the file was read for it, where that is not every row.
        self.remarks: dict[int, str] = {}

    @abstractmethod
    def peek(self, position: int) -> Cells:
        """The first cells of a column, enough to tell what it holds."""

    @abstractmethod
    def chunks(self, positions: Sequence[int], as_text: Collection[int] = ()) -> Iterator[Chunk]:
        """Every row of the first of `positions`, with the cells of the others beside it.

        The columns in `as_text` hold labels, which a text format must not turn into numbers.
        """

    def find(self, wanted: str | int) -> int:
        return find_column(self.names, wanted, self.origin)

    def whole_line(self) -> int | None:
        """The column that holds each row's whole text, if rows are free text."""
        return None

    def lines_up(self, position: int, other: int) -> bool:
        """Whether `other` has a cell for each row of `position`."""
        return True

    def grouping(self, position: int) -> str | None:
        """The mark between thousands in a column, as `read_number` takes it."""
        cells = self.peek(position)
        return find_grouping(cells.distinct) if isinstance(cells, Texts) else ""

    def block_rows(self) -> int:
        """How many rows stand between blank lines, if that is always the same. Else 0."""
        return 0

    def label(self, position: int) -> str:
        return label(self.names, position)

    def option_name(self, position: int) -> str:
        """How an option can name a column: by its name, unless only its position will do."""
        name = self.names[position]
        is_sure = re.fullmatch(r"[^\W\d][\w .]{0,40}", name) and self.names.count(name) == 1
        return name if is_sure else str(position + 1)

    def warn(self, text: str) -> None:
        if text not in self.warnings:
            self.warnings.append(text)

    def bad_cell(self, chunk: Chunk, position: int, rows: Mask, complaint: str) -> InputError:
        """The error for the first of `rows`, in a column of text."""
        cells, row = chunk.columns[position], int(np.argmax(rows))
        assert isinstance(cells, Texts)
        text = cells.distinct[cells.codes[row]].strip()
        return InputError(
            f"{self.origin}, {chunk.locate(row)}: {quote(text) if text else 'the empty cell'} "
            f"in column {self.label(position)} {complaint}"
        )

    def mismatch(self, position: int, other: int) -> InputError:
        return InputError(
            f"{self.origin}: columns {self.label(position)} and {self.label(other)} differ in "
            "length; choose columns that belong together"
        )


def too_many_columns(origin: str) -> InputError:
    return InputError(
        f"{origin} has over {limits.MAX_COLUMNS:,} columns, the limit; write one sample a row"
    )


def no_data(origin: str) -> InputError:
    return InputError(f"{origin} has no rows of numbers; is it the right file, and complete?")


def counting(first: int) -> Callable[[int], str]:
    return lambda row: f"sample {first + row}"


def on_lines(lines: Sequence[int]) -> Callable[[int], str]:
    return lambda row: f"line {lines[row]}"
