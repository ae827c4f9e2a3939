"""What every format turns a file into: named columns, read in chunks of rows."""

from __future__ import annotations

import re
from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from carq_rt.errors import InputError, suggest
from carq_rt.files.tables import limits
from carq_rt.files.tables.cell_notation import find_grouping, loose_number, printable, quote
from carq_rt.files.tables.column_names import NameTest, matching

Floats = NDArray[np.float64]
Mask = NDArray[np.bool_]
Column = tuple[str, NDArray[Any] | Sequence[str]]

PEEKED_ROWS = 1000
_CHUNK_ROWS = 1 << 18
_MOST_SHOWN, _WIDEST_VALUES = 24, 30


@dataclass(frozen=True)
class Texts:
    """Cells of text. Each distinct text is stored, and later interpreted, only once."""

    distinct: list[str]
    codes: NDArray[np.integer[Any]]

    @classmethod
    def of(cls, cells: Iterable[str]) -> Texts:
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


Cells = Floats | Texts


def as_texts(cells: Cells) -> Texts:
    if isinstance(cells, Texts):
        return cells
    distinct, codes = np.unique(cells, return_inverse=True)
    return Texts([f"{value:.15g}" for value in distinct.tolist()], codes)


def loose_numbers(cells: Cells) -> Floats:
    """The cells as numbers, NaN for whatever is not one: for judging a column, not reading it."""
    return cells.map(loose_number, float) if isinstance(cells, Texts) else cells


class Chunk(NamedTuple):
    """Consecutive rows of some columns, by position, and where in the file a row stands."""

    columns: Mapping[int, Cells]
    locate: Callable[[int], str]

    @property
    def rows(self) -> int:
        return len(next(iter(self.columns.values())))


class Table(ABC):
    """The columns of one file. A name is empty where the file gives none."""

    # Whether columns may differ in length, so that one may hold a single setting, not a series.
    has_scalars = False
    # The column that holds each row's whole text, if rows are free text.
    whole_line: int | None = None

    def __init__(self, origin: str, form: str, names: Sequence[str]) -> None:
        limits.check(origin, len(names), limits.MAX_COLUMNS, "columns", "write one sample a row")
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
        numbers = loose_numbers(cells := self.peek(position))
        first = printable(", ".join(text.strip() or "-" for text in as_texts(cells[:3])))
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

    def warn(self, text: str) -> None:
        if text not in self.warnings:
            self.warnings.append(text)

    def bad_cell(self, chunk: Chunk, position: int, rows: Mask, complaint: str) -> InputError:
        """The error for the first of `rows`."""
        cells, row = as_texts(chunk.columns[position]), int(np.argmax(rows))
        text = cells.distinct[cells.codes[row]].strip()
        return InputError(
            f"{self.origin}, {chunk.locate(row)}: {quote(text) if text else 'the empty cell'} "
            f"in column {self.label(position)} {complaint}"
        )

    def mismatch(self, position: int, other: int) -> InputError:
        return InputError(
            f"{self.origin}: columns {self.label(position)} and {self.label(other)} differ in "
            "length, so they are not of one table"
        )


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
        self.has_scalars = not lines
        if not any(map(len, self._arrays)):
            raise no_data(origin)

    def _cells(self, position: int, start: int, rows: int) -> Cells:
        part = self._arrays[position][start : start + rows]
        if isinstance(part, np.ndarray) and part.dtype.kind in "biuf":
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


def no_data(origin: str) -> InputError:
    return InputError(f"{origin} has no rows of numbers; is it the right file, and complete?")


def counting(first: int) -> Callable[[int], str]:
    return lambda row: f"sample {first + row}"


def on_lines(lines: Sequence[int]) -> Callable[[int], str]:
    return lambda row: f"line {lines[row]}"
