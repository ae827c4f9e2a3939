"""Columns of cells to numbers and row masks, whichever format they came from."""

from __future__ import annotations

import math
import re
from collections.abc import Collection
from decimal import Decimal

import numpy as np

from carq_rt.errors import InputError
from carq_rt.files.tables import limits
from carq_rt.files.tables.cell_notation import (
    is_number,
    read_number,
    tidy,
)
from carq_rt.files.tables.column_names import unit_in
from carq_rt.files.tables.table import Cells, Chunk, Floats, Mask, Table, Texts
from carq_rt.files.tables.time_stamps import read_iso_times, read_time

# An exponent needs a decimal point before it, or the hexadecimal RNTI 4e01 would equal 40.
_DECIMAL = re.compile(r"[-+]?[0-9]{1,40}(?:\.[0-9]{0,40}(?:e[-+]?[0-9]{1,3})?)?")


class NumberReader:
    """Reads one column as numbers, chunk after chunk, and keeps track of its unit.

    `units` are those that may follow a number. `markers` are further texts that mean no value.
    With `times`, time stamps become seconds. Unless numbers may reach the `thousands`, a comma in
    one is a decimal comma. `remedy` ends the message about a bad cell.
    """

    def __init__(
        self,
        table: Table,
        position: int,
        units: Collection[str],
        *,
        markers: Collection[str] = (),
        thousands: bool = True,
        times: bool = False,
        remedy: str = "correct it",
    ) -> None:
        self.table, self.position = table, position
        self.name, self.label = table.names[position], table.label(position)
        self.rows = 0
        self._units, self._times, self._remedy = units, times, remedy
        self._grouping = table.grouping(position) if thousands else ""
        self._markers = {tidy(marker) for marker in markers}
        self._cell_unit = ""
        self._parts: list[Floats] = []

    @property
    def unit(self) -> str:
        """The unit after the numbers read so far, or else the one in the column's name."""
        named = unit_in(self.name)
        return self._cell_unit or (named if named in self._units else "")

    def add(self, chunk: Chunk, keep: Mask | None = None) -> None:
        """Read the rows that `keep` marks. Other rows may hold anything."""
        self._parts.append(self._read(chunk, keep))
        self.rows += len(self._parts[-1])
        if self.rows > limits.MAX_SAMPLES:
            raise InputError(
                f"{self.table.origin} has over {limits.MAX_SAMPLES:,} samples, the limit; split it"
            )

    def take(self) -> Floats:
        """The numbers read so far, as a new array. The reader lets go of them."""
        parts, self._parts = self._parts, []
        return np.concatenate(parts)

    def _read(self, chunk: Chunk, keep: Mask | None) -> Floats:
        cells = chunk.columns[self.position]
        if not isinstance(cells, Texts):
            return cells if keep is None else cells[keep]
        codes = cells.codes if keep is None else cells.codes[keep]
        if self._times and (times := read_iso_times(cells.distinct)) is not None:
            self._cell_unit = "s"
            return times.take(codes)
        values = np.empty(len(cells.distinct))
        for code in np.flatnonzero(np.bincount(codes)).tolist():
            try:
                values[code] = self._value(cells.distinct[code])
            except ValueError as cause:
                rows = (cells.codes == code) & (True if keep is None else keep)
                complaint = f"{cause}; {self._remedy}"
                raise self.table.bad_cell(chunk, self.position, rows, complaint) from None
        return values.take(codes)

    def _value(self, text: str) -> float:
        if self._markers and tidy(text) in self._markers:
            return math.nan
        if self._times and (seconds := read_time(text)) is not None:
            value, unit = seconds, "s"
        else:
            value, unit = read_number(text, self._grouping)
        if unit and unit not in self._units:
            raise ValueError("is not a number in a unit that fits here")
        if unit and self._cell_unit not in ("", unit):
            raise ValueError("has another unit than the cells before it")
        self._cell_unit = unit or self._cell_unit
        return value


def label_key(text: str) -> str | Decimal:
    text = tidy(text)
    return Decimal(text) if _DECIMAL.fullmatch(text) else text


def equal_to(cells: Cells, wanted: str) -> Mask:
    """Which cells say `wanted`, in any letter case. ``1`` and ``1.0`` are the same."""
    if isinstance(cells, Texts):
        key = label_key(wanted)
        return np.array([label_key(text) == key for text in cells.distinct], dtype=bool).take(
            cells.codes
        )
    return among(cells, [read_number(wanted)[0]] if is_number(wanted) else [])


def containing(cells: Cells, part: str) -> Mask:
    distinct, codes = as_texts(cells)
    return np.array([tidy(part) in tidy(text) for text in distinct], dtype=bool).take(codes)


def among(values: Floats, wanted: Collection[float]) -> Mask:
    """Which `values` are one of `wanted`, even after a passage through float32."""
    found = np.zeros(len(values), dtype=bool)
    for number in wanted:
        found |= values == number
        if abs(number) < 1e38 and not number.is_integer():
            found |= values == float(np.float32(number))
    return found


def as_texts(cells: Cells) -> Texts:
    if isinstance(cells, Texts):
        return cells
    distinct, codes = np.unique(cells, return_inverse=True)
    return Texts([f"{value:.15g}" for value in distinct.tolist()], codes)


def loose_numbers(cells: Cells) -> Floats:
    """The cells as numbers, NaN for whatever is not one: for judging a column, not reading it."""
    if not isinstance(cells, Texts):
        return cells
    values = [read_number(text)[0] if is_number(text) else math.nan for text in cells.distinct]
    return np.array(values, dtype=np.float64).take(cells.codes)
