"""Columns of cells to numbers and labels, whichever format they came from."""

from __future__ import annotations

import math
import re
from collections.abc import Collection
from decimal import Decimal

import numpy as np

from carq_rt.files.tables import limits
from carq_rt.files.tables.cell_notation import read_number, tidy
from carq_rt.files.tables.column_names import unit_in
from carq_rt.files.tables.table import Chunk, Floats, Mask, Table, Texts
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

    def add(self, chunk: Chunk) -> None:
        self._parts.append(self._read(chunk))
        self.rows += len(self._parts[-1])
        limits.check(self.table.origin, self.rows, limits.MAX_SAMPLES, "samples")

    def take(self) -> Floats:
        """The numbers read so far, as a new array. The reader lets go of them."""
        parts, self._parts = self._parts, []
        return np.concatenate(parts)

    def _read(self, chunk: Chunk) -> Floats:
        cells = chunk.columns[self.position]
        if not isinstance(cells, Texts):
            return cells
        if self._times and (times := read_iso_times(cells.distinct)) is not None:
            self._cell_unit = "s"
            return times.take(cells.codes)
        values = np.empty(len(cells.distinct))
        # Only the texts in use are read, as rows that were filtered out may hold anything.
        for code in np.flatnonzero(np.bincount(cells.codes)).tolist():
            try:
                values[code] = self._value(cells.distinct[code])
            except ValueError as cause:
                rows, complaint = cells.codes == code, f"{cause}; {self._remedy}"
                raise self.table.bad_cell(chunk, self.position, rows, complaint) from None
        return values.take(cells.codes)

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


def among(values: Floats, wanted: Collection[float]) -> Mask:
    """Which `values` are one of `wanted`, even after a passage through float32."""
    found = np.zeros(len(values), dtype=bool)
    for number in wanted:
        found |= values == number
        if abs(number) < 1e38 and not number.is_integer():
            found |= values == float(np.float32(number))
    return found
