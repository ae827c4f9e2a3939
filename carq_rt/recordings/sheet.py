"""What every format turns a file into: named columns, read in chunks of rows."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from carq_rt.errors import InputError
from carq_rt.recordings import limits
from carq_rt.recordings.names import find_column, label
from carq_rt.recordings.notation import find_grouping, quote

Floats = NDArray[np.float64]
Mask = NDArray[np.bool_]

PEEKED_ROWS = 1000
_CHUNK_ROWS = 1 << 18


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


class Sheet(ABC):
    """The columns of one file. A name is empty where the file gives none."""

    # Whether columns may differ in length, so that one may be a lone setting.
    has_scalars = False

    def __init__(self, origin: str, form: str, names: Sequence[str]) -> None:
        if len(names) > limits.MAX_COLUMNS:
            raise too_many_columns(origin)
        self.origin = origin
        self.form = form
        self.names = list(names)
        self.warnings: list[str] = []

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

    def lines_up(self, position: int, other: int) -> bool:
        """Whether `other` has a cell for each row of `position`."""
        return True

    def grouping(self, position: int) -> str | None:
        """The mark between thousands in a column, as `read_number` takes it."""
        cells = self.peek(position)
        return find_grouping(cells.distinct) if isinstance(cells, Texts) else ""

    def label(self, position: int) -> str:
        return label(self.names, position)

    def warn(self, text: str) -> None:
        if text not in self.warnings:
            self.warnings.append(text)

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


class ArraySheet(Sheet):
    """Columns that are in memory already, as one-dimensional arrays of numbers or text."""

    has_scalars = True

    def __init__(self, origin: str, form: str, columns: Sequence[tuple[str, NDArray[Any]]]) -> None:
        super().__init__(origin, form, [name for name, _ in columns])
        self._arrays = [array for _, array in columns]
        if not any(array.size for array in self._arrays):
            raise no_data(origin)

    def _cells(self, position: int, start: int, rows: int) -> Cells:
        part = self._arrays[position][start : start + rows]
        if part.dtype.kind in "biuf":
            with np.errstate(all="ignore"):
                return np.array(part, dtype=np.float64)
        return Texts.of(_as_text(item) for item in part)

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
            yield Chunk(columns, counting("sample", start + 1))


def counting(noun: str, first: int) -> Callable[[int], str]:
    return lambda row: f"{noun} {first + row}"


def on_lines(lines: Sequence[int]) -> Callable[[int], str]:
    return lambda row: f"line {lines[row]}"


def _as_text(item: object) -> str:
    return item.decode("latin-1") if isinstance(item, bytes) else str(item)


def split_array(name: str, array: NDArray[Any], origin: str) -> list[tuple[str, NDArray[Any]]]:
    """The columns in an array: its fields, or its slices along the longer of two axes."""
    if array.dtype.names:
        return [
            column
            for field in array.dtype.names
            for column in split_array(f"{name}.{field}".lstrip("."), array[field], origin)
        ]
    what = f"{origin}: {quote(name)}" if name else origin
    if array.dtype.kind == "c":
        raise InputError(
            f"{what} holds complex samples, not SNRs; for channel gains h, save abs(h)**2 / noise "
            "and give --unit linear"
        )
    array = np.atleast_1d(array.squeeze())
    if array.ndim > 2:
        raise InputError(f"{what} has {array.ndim} dimensions; save a vector or a matrix")
    if array.ndim == 1 or not array.size:
        return [(name, array.reshape(-1))]
    slices = array.T if array.shape[0] >= array.shape[1] else array
    if len(slices) > limits.MAX_COLUMNS:
        raise too_many_columns(origin)
    return [(name and f"{name}.{number}", part) for number, part in enumerate(slices, 1)]


def named_arrays(origin: str, form: str, arrays: Iterable[tuple[str, NDArray[Any]]]) -> ArraySheet:
    """A workspace of arrays. One that cannot be a recording is passed over, with a warning."""
    columns: list[tuple[str, NDArray[Any]]] = []
    refusals: list[InputError] = []
    for name, array in arrays:
        try:
            columns += split_array(name, array, origin)
        except InputError as refusal:
            refusals.append(refusal)
    if refusals and not any(array.size > 1 for _, array in columns):
        raise refusals[0]
    sheet = ArraySheet(origin, form, columns)
    sheet.warnings += [f"passed over {refusal}".partition(";")[0] for refusal in refusals[:3]]
    return sheet
