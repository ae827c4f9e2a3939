"""What every format turns a file into: named columns, read some rows at a time."""

from __future__ import annotations

import re
from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from carq_rt.deferred import Floats
from carq_rt.errors import InputError, suggest
from carq_rt.files.tables import limits
from carq_rt.files.tables.cell_notation import (
    MARKERS,
    find_grouping,
    loose_number,
    printable,
    quote,
    tidy,
)
from carq_rt.files.tables.column_names import NameTest, matching, unit_in

Mask = NDArray[np.bool_]
Column = tuple[str, NDArray[Any] | Sequence[str]]

PEEKED_ROWS = 1000
_CHUNK_ROWS = 1 << 18
_MOST_SHOWN = 24
_WIDEST_VALUES = 30


@dataclass(frozen=True)
class Texts:
    """Cells of text. Each distinct text is stored, and later interpreted, only once."""

    distinct: list[str]
    codes: NDArray[np.integer[Any]]

    @classmethod
    def of(cls, cells: Iterable[str] | Floats) -> Texts:
        if isinstance(cells, Texts):
            return cells
        if isinstance(cells, np.ndarray):
            values, places = np.unique(cells, return_inverse=True)
            return cls([f"{value:.15g}" for value in values.tolist()], places)
        seen: dict[str, int] = {}
        codes = [seen.setdefault(cell, len(seen)) for cell in cells]
        return cls(list(seen), np.array(codes, dtype=np.intp))

    def __len__(self) -> int:
        return len(self.codes)

    def __getitem__(self, rows: slice | NDArray[Any]) -> Texts:
        return Texts(self.distinct, self.codes[rows])

    def __iter__(self) -> Iterator[str]:
        return map(self.distinct.__getitem__, self.codes.tolist())

    def map(self, function: Callable[[str], Any], dtype: type) -> NDArray[Any]:
        return np.array([function(text) for text in self.distinct], dtype).take(self.codes)

    def loose_numbers(self) -> Floats:
        """NaN for whatever is not a number: for judging a column, not reading it."""
        return self.map(loose_number, float)


Cells = Floats | Texts


@dataclass(frozen=True)
class Rows:
    """Some columns of a table, by position. `lines` has each row's line, or else its number."""

    table: Table
    columns: dict[int, Cells]
    lines: NDArray[np.int_]

    def __len__(self) -> int:
        return len(self.lines)

    def __getitem__(self, rows: NDArray[Any]) -> Rows:
        columns = {at: cells[rows] for at, cells in self.columns.items()}
        return Rows(self.table, columns, self.lines[rows])

    def texts(self, position: int) -> Texts:
        return Texts.of(self.columns[position])

    def refuse(self, bad: Mask, position: int, complaint: str) -> None:
        """Raise an error that shows the first of the `bad` cells, if there is one."""
        if bad.any():
            table = self.table
            first = self[np.argmax(bad, keepdims=True)]
            text = "".join(first.texts(position)).strip()
            raise InputError(
                f"{table.origin}, {table.row_word} {first.lines[0]}: "
                f"{quote(text) if text else 'the empty cell'} in column {table.label(position)} "
                f"{complaint}"
            )


class Table(ABC):
    """The columns of one file. A name is empty where the file gives none."""

    # What `Rows.lines` counts. Columns of samples may differ in length, and one may be a setting.
    row_word = "line"
    # The column that holds each row's whole text, if rows are free text.
    whole_line: int | None = None
    # Which part of the file the last pass read, where that is not every row.
    remark = ""

    def __init__(self, origin: str, form: str, names: Sequence[str]) -> None:
        limits.check(origin, len(names), limits.MAX_COLUMNS, "columns", "write one sample a row")
        self.origin = origin
        self.form = form
        self.names = list(names)
        self.warnings: list[str] = []

    @abstractmethod
    def peek(self, position: int) -> Texts:
        """The first cells of a column, enough to tell what it holds."""

    @abstractmethod
    def chunks(self, positions: Sequence[int], labels: Collection[int]) -> Iterator[Rows]:
        """Every row of the first of `positions`, with the cells of the others beside it.

        A text format must not turn the columns in `labels` into numbers.
        """

    def lines_up(self, position: int, other: int) -> bool:
        """Whether `other` has a cell for each row of `position`."""
        return True

    def filled(self, position: int) -> Mask:
        """Which of the first rows have a value in a column."""
        return self.peek(position).map(lambda text: tidy(text) not in MARKERS, bool)

    def unit(self, position: int) -> str:
        """The unit that the file gives for a whole column, or nothing."""
        return unit_in(self.names[position])

    def grouping(self, position: int) -> str | None:
        """The mark between thousands in a column, as `read_number` takes it."""
        return find_grouping(self.peek(position).distinct)

    def block_rows(self) -> int:
        """How many rows stand between blank lines, if that is always the same. Else 0."""
        return 0

    def find(self, wanted: str | int) -> int:
        """The position, from 0, of the one column that fits a name, or a position from 1."""
        if len(found := matching(self.names, wanted)) == 1:
            return found[0]
        why = f"has {'several columns that fit' if found else 'no column'} {quote(str(wanted))}"
        close = suggest(str(wanted), map(printable, filter(None, self.names)))
        advice = close if close.endswith("?") and not found else "give a position or a name"
        raise self.choice_needed(why, advice, found)

    def find_beside(self, position: int, test: NameTest) -> int | None:
        """The first column whose name passes `test`, with a cell for each row of `position`."""
        found = (at for at, name in enumerate(self.names) if at != position and test(name))
        return next((at for at in found if self.lines_up(position, at)), None)

    def choice_needed(self, why: str, advice: str, likely: Sequence[int] = ()) -> InputError:
        """An error that shows the columns. If there are many, the `likely` ones are among them."""
        shown = sorted(list(dict.fromkeys([*likely, *range(len(self.names))]))[:_MOST_SHOWN])
        rows = [("", "name", "first values", "range"), *map(self._overview, shown)]
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
        lines = ["  " + "  ".join(map(str.ljust, row, widths)).rstrip() for row in rows]
        if more := len(self.names) - len(shown):
            lines.append(f"  and {more:,} more")
        return InputError("\n".join([f"{self.origin} {why}; {advice}", *lines]))

    def _overview(self, position: int) -> tuple[str, str, str, str]:
        cells = self.peek(position)
        numbers = cells.loose_numbers()
        first = printable(", ".join(text.strip() or "-" for text in cells[:3]))
        known = numbers[~np.isnan(numbers)]
        span = f"{known.min():.6g} to {known.max():.6g}" if 2 * len(known) > len(numbers) else ""
        return str(position + 1), printable(self.names[position]), first[:_WIDEST_VALUES], span

    def label(self, position: int) -> str:
        """How a message refers to a column."""
        return quote(self.names[position]) if self.names[position] else str(position + 1)

    def option_name(self, position: int) -> str:
        """How an option can name a column: by its name, unless only its position will do."""
        name = self.names[position]
        is_sure = re.fullmatch(r"[^\W\d][\w .]{0,40}", name) and self.names.count(name) == 1
        return name if is_sure else str(position + 1)


class MemoryTable(Table):
    """A table whose columns are in memory, as arrays of numbers or of text.

    `lines` has the line of the file that each row came from, if the file has lines.
    """

    def __init__(
        self, origin: str, form: str, columns: Sequence[Column], lines: Sequence[int] = ()
    ) -> None:
        super().__init__(origin, form, [name for name, _ in columns])
        self._arrays = [array for _, array in columns]
        self._lines = lines
        self.row_word = "line" if lines else "sample"
        if not any(map(len, self._arrays)):
            raise no_data(origin)

    def _cells(self, position: int, rows: slice) -> Cells:
        part = self._arrays[position][rows]
        if isinstance(part, np.ndarray) and part.dtype.kind in "biuf":
            with np.errstate(all="ignore"):
                return np.array(part, dtype=np.float64)
        return Texts.of(x.decode("latin-1") if isinstance(x, bytes) else str(x) for x in part)

    def peek(self, position: int) -> Texts:
        return Texts.of(self._cells(position, slice(PEEKED_ROWS)))

    def lines_up(self, position: int, other: int) -> bool:
        return len(self._arrays[position]) == len(self._arrays[other])

    def chunks(self, positions: Sequence[int], labels: Collection[int]) -> Iterator[Rows]:
        if not all(self.lines_up(positions[0], other) for other in positions):
            raise InputError(f"{self.origin}: the columns in use differ in length")
        lines = self._lines or range(1, len(self._arrays[positions[0]]) + 1)
        for start in range(0, len(lines), _CHUNK_ROWS):
            rows = slice(start, start + _CHUNK_ROWS)
            yield Rows(self, {at: self._cells(at, rows) for at in positions}, np.array(lines[rows]))


def no_data(origin: str) -> InputError:
    return InputError(f"{origin} has no rows of numbers; is it the right file, and complete?")
