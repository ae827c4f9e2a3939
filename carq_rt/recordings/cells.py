"""Columns of cells to numbers and row masks, whichever format they came from."""

from __future__ import annotations

import math
import re
from collections.abc import Collection
from decimal import Decimal

import numpy as np

from carq_rt.errors import InputError
from carq_rt.recordings.names import unit_in
from carq_rt.recordings.notation import (
    is_number,
    quote,
    read_iso_times,
    read_number,
    read_time,
    tidy,
)
from carq_rt.recordings.sheet import Cells, Chunk, Floats, Mask, Sheet, Texts

# An exponent needs a decimal point before it, or the hexadecimal RNTI 4e01 would equal 40.
_DECIMAL = re.compile(r"[-+]?[0-9]{1,40}(?:\.[0-9]{0,40}(?:e[-+]?[0-9]{1,3})?)?")


class NumberReader:
    """Reads one column as numbers, chunk after chunk, and keeps track of its unit.

    `units` are those that may follow a number. `markers` are further texts that mean no value.
    With `times`, time stamps become seconds. `remedy` ends the message about a bad cell.
    """

    def __init__(
        self,
        sheet: Sheet,
        position: int,
        *,
        units: Collection[str],
        grouping: str | None,
        markers: Collection[str] = (),
        times: bool = False,
        remedy: str = "correct it",
    ) -> None:
        self.position = position
        self._sheet = sheet
        self._units = units
        self._grouping = grouping
        self._markers = {tidy(marker) for marker in markers}
        self._times = times
        self._remedy = remedy
        self._cell_unit = ""

    @property
    def unit(self) -> str:
        """The unit after the numbers read so far, or else the one in the column's name."""
        named = unit_in(self._sheet.names[self.position])
        return self._cell_unit or (named if named in self._units else "")

    def read(self, chunk: Chunk, keep: Mask | None = None) -> Floats:
        """The numbers in the rows that `keep` marks. Other rows may hold anything."""
        cells = chunk.columns[self.position]
        if not isinstance(cells, Texts):
            return cells if keep is None else cells[keep]
        codes = cells.codes if keep is None else cells.codes[keep]
        if self._times and (times := read_iso_times(cells.distinct)) is not None:
            self._cell_unit = "s"
            return times.take(codes)
        values = np.empty(len(cells.distinct))
        for code in np.flatnonzero(np.bincount(codes)).tolist():
            text = cells.distinct[code]
            try:
                values[code] = self._value(text)
            except ValueError as cause:
                rows = cells.codes == code
                place = chunk.locate(int(np.argmax(rows if keep is None else rows & keep)))
                raise InputError(
                    f"{self._sheet.origin}, {place}: {quote(text.strip())} in column "
                    f"{self._sheet.label(self.position)} {cause}; {self._remedy}"
                ) from None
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


def _key(text: str) -> str | Decimal:
    text = tidy(text)
    return Decimal(text) if _DECIMAL.fullmatch(text) else text


def equal_to(cells: Cells, wanted: str) -> Mask:
    """Which cells say `wanted`, in any letter case. ``1`` and ``1.0`` are the same."""
    if isinstance(cells, Texts):
        key = _key(wanted)
        return np.array([_key(text) == key for text in cells.distinct], dtype=bool).take(
            cells.codes
        )
    return among(cells, [read_number(wanted)[0]] if is_number(wanted) else [])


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


def glance(cells: Cells) -> Floats:
    """The cells as numbers, NaN for whatever is not one: for judging a column, not reading it."""
    if not isinstance(cells, Texts):
        return cells
    values = [read_number(text)[0] if is_number(text) else math.nan for text in cells.distinct]
    return np.array(values, dtype=np.float64).take(cells.codes)
