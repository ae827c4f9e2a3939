"""Selecting a table's rows by ``--where``, and reading a column as numbers, in any format."""

import math
import re
import shlex
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from decimal import Decimal

import numpy as np

from carq_rt.deferred import Floats
from carq_rt.errors import InputError
from carq_rt.files.tables import limits
from carq_rt.files.tables.cell_notation import printable, quote, read_number, some_of, tidy
from carq_rt.files.tables.table import Cells, Mask, Rows, Table, Texts, no_data
from carq_rt.files.tables.time_stamps import read_iso_times, read_time

Where = Mapping[str | int, str | None]

_CYCLE = re.compile(r"row ?% ?([1-9][0-9]{0,8})")
_USAGE = "--where takes COLUMN=VALUE, as in IMSI=1, or a text for a log"
# An exponent needs a decimal point before it, or the hexadecimal RNTI 4e01 would equal 40.
_DECIMAL = re.compile(r"[-+]?[0-9]{1,40}(?:\.[0-9]{0,40}(?:e[-+]?[0-9]{1,3})?)?")


def parse_where(where: Mapping[str, object] | str | Iterable[str]) -> Where:
    """The value wanted in each column. A text that a log's line must hold comes with None."""
    if isinstance(where, Mapping):
        return {column: str(value) for column, value in where.items()}
    conditions: dict[str | int, str | None] = {}
    for text in [where] if isinstance(where, str) else where:
        column, equals, value = (part.strip() for part in text.partition("="))
        if not column or (equals and column[-1] in "<>!"):
            raise InputError(f"{_USAGE}, not {quote(text)}")
        wanted = value.removeprefix("=").strip() if equals else None
        if conditions.setdefault(column, wanted) != wanted:
            raise InputError(f"--where gives {quote(column)} two values, and no row has both")
    return conditions


def in_words(where: Where) -> str:
    return " and ".join(
        f"the line has {quote(str(column))}" if value is None else printable(f"{column}={value}")
        for column, value in where.items()
    )


def where_option(column: str, value: str) -> str:
    """How a message offers a condition, ready for a shell."""
    return f"`--where {shlex.quote(f'{column}={printable(value.strip())}')}`"


def select(
    table: Table, numbers: Sequence[int], labels: Sequence[int], where: Where
) -> Iterator[Rows]:
    """The rows that meet every condition, of the columns with `numbers` and with `labels`.

    Conditions are ``COLUMN=VALUE``, ``row%9=2`` for the second of every nine rows, or a text.
    """
    tested: dict[str | int, int] = {}
    for column, value in where.items():
        if not (value and _CYCLE.fullmatch(str(column))):
            at = table.whole_line if value is None else table.find(column)
            if at is None:
                raise InputError(f"{_USAGE}, and {table.origin} is not a log")
            tested[column] = at
    labels = [*labels, *tested.values()]
    read = kept = 0
    for rows in table.chunks(list(dict.fromkeys([*numbers, *labels])), labels):
        row_numbers = read + 1 + np.arange(len(rows))
        read += len(rows)
        meets = [
            _says(rows.columns[tested[column]], str(column), value)
            if column in tested
            else _in_cycle(row_numbers, str(column), str(value))
            for column, value in where.items()
        ]
        rows = rows[np.logical_and.reduce(meets)] if meets else rows
        kept += len(rows)
        limits.check(table.origin, kept, limits.MAX_SAMPLES, "samples")
        yield rows
    if not read:
        raise no_data(table.origin)
    if not kept:
        shown = {table.label(at): some_of(table.peek(at).distinct) for at in tested.values()}
        held = (f"; {column} has {values}" for column, values in shown.items())
        raise InputError(f"{table.origin} has no row where {in_words(where)}{''.join(held)}")


def select_texts(table: Table, positions: Sequence[int], where: Where) -> Rows:
    """As `select`, but all at once, so that a small table's rows can be compared."""
    chunks = list(select(table, (), positions, where))
    cells = {at: [x.strip() for rows in chunks for x in rows.texts(at)] for at in positions}
    lines = np.concatenate([rows.lines for rows in chunks])
    return Rows(table, {at: Texts.of(texts) for at, texts in cells.items()}, lines)


def _says(cells: Cells, text: str, value: str | None) -> Mask:
    """Which cells equal `value`, or without one hold `text`, in any letter case."""
    if value is None:
        return Texts.of(cells).map(lambda cell: tidy(text) in tidy(cell), bool)
    if isinstance(cells, Texts):
        return cells.map(lambda cell: label_key(cell) == label_key(value), bool)
    return among(cells, Texts.of([value]).loose_numbers().tolist())


def _in_cycle(row_numbers: np.ndarray, cycle: str, place: str) -> Mask:
    size = int(cycle.partition("%")[2])
    if not re.fullmatch(r"[0-9]{1,9}", place) or int(place) > size:
        raise InputError(f"--where {cycle}= takes a row from 1 to {size}")
    return np.asarray(row_numbers % size == int(place) % size)


def label_key(text: str) -> str | Decimal:
    """The same for labels that are spelled differently, such as ``1`` and ``1.0``."""
    text = tidy(text)
    return Decimal(text) if _DECIMAL.fullmatch(text) else text


def among(values: Floats, wanted: Collection[float]) -> Mask:
    """Which `values` are one of `wanted`, even if they were stored as float32."""
    rounded = [float(np.float32(x)) for x in wanted if abs(x) < 1e38 and not x.is_integer()]
    return np.isin(values, [*wanted, *rounded])


@dataclass
class NumberReader:
    """Reads one column as numbers, chunk after chunk, and keeps track of its unit.

    `units` are those that may follow a number; if seconds are one, time stamps are read too.
    `markers` are further texts that mean no value. If `thousands` is false, a comma in a number is
    always a decimal comma. `remedy` ends the message about a bad cell.
    """

    table: Table
    position: int
    units: Collection[str]
    remedy: str = "correct it"
    markers: Collection[str] = ()
    thousands: bool = True

    def __post_init__(self) -> None:
        self.name = self.table.names[self.position]
        self.label = self.table.label(self.position)
        self._grouping = self.table.grouping(self.position) if self.thousands else ""
        self._cell_unit = ""
        # It grows in place, where a list of chunks would need twice the memory to join them.
        self._bytes = bytearray()

    @property
    def unit(self) -> str:
        """The unit after the numbers read so far, or else that of the whole column."""
        named = self.table.unit(self.position)
        return self._cell_unit or (named if named in self.units else "")

    def add(self, rows: Rows) -> None:
        cells = rows.columns[self.position]
        self._bytes += (self._read(rows, cells) if isinstance(cells, Texts) else cells).tobytes()

    def take(self) -> Floats:
        """All the numbers, for the caller to keep or change. No more can be added."""
        return np.frombuffer(self._bytes)

    def _read(self, rows: Rows, cells: Texts) -> Floats:
        if "s" in self.units and (times := read_iso_times(cells.distinct)) is not None:
            self._cell_unit = "s"
            return times.take(cells.codes)
        values = np.empty(len(cells.distinct))
        # Only the texts in use are read, because rows that were filtered out may hold anything.
        for code in np.flatnonzero(np.bincount(cells.codes)).tolist():
            try:
                values[code] = self._value(cells.distinct[code])
            except ValueError as cause:
                rows.refuse(cells.codes == code, self.position, f"{cause}; {self.remedy}")
        return values.take(cells.codes)

    def _value(self, text: str) -> float:
        if self.markers and tidy(text) in map(tidy, self.markers):
            return math.nan
        seconds = read_time(text) if "s" in self.units else None
        value, unit = read_number(text, self._grouping) if seconds is None else (seconds, "s")
        if unit and unit not in self.units:
            raise ValueError("is not a number in a unit that fits here")
        if unit and self._cell_unit not in ("", unit):
            raise ValueError("has another unit than the cells before it")
        self._cell_unit = unit or self._cell_unit
        return value
