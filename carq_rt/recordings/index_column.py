"""Reading the column that says when each sample was taken: a sequence number or a time."""

from __future__ import annotations

from collections.abc import Callable
from typing import Literal

import numpy as np

from carq_rt.errors import InputError
from carq_rt.files.tables.cell_notation import SECONDS, quote
from carq_rt.files.tables.column_names import names_counter, names_sequence, names_time
from carq_rt.files.tables.column_values import NumberReader, loose_numbers
from carq_rt.files.tables.table import Floats, Table

# Unix times from 2001 to 2096, in any of these units, cannot be mistaken for one another.
_EPOCH_UNITS = {"s": 1e9, "ms": 1e12, "us": 1e15, "ns": 1e18}


def index_reader(table: Table, position: int) -> NumberReader:
    remedy = "write times as numbers, as `date` does in English, or like 2024-05-31 14:03:07.25"
    return NumberReader(table, position, SECONDS, times=True, remedy=remedy)


def read_index(
    column: NumberReader, time_unit: str | None, warn: Callable[[str], None]
) -> tuple[Floats, Literal["sequence", "time"]]:
    """Sequence numbers as they are, or times in seconds."""
    index = column.take()
    index[~(np.abs(index) < 1e30)] = np.nan
    known = index[:100_000][~np.isnan(index[:100_000])]
    if np.isnan(index).all():
        raise InputError(f"{column.table.origin}: column {column.label} is empty; align on another")
    unit, whole = time_unit or column.unit, bool((known == np.round(known)).all())
    if whole and (names_counter(column.name) or not (unit or names_time(column.name))):
        return index, "sequence"
    if not unit and len(known):
        unit = next((unit for unit, size in _EPOCH_UNITS.items() if 1 <= known[0] / size < 4), "")
    if not unit:
        warn(f"column {column.label} is taken to be in seconds; if it is not, give --time-unit")
    index *= SECONDS[unit or "s"]
    return index, "time"


def choose_index(table: Table, beside: int, test: Callable[[str], bool]) -> int | None:
    """The first column whose name passes `test` and that has a cell for each row of `beside`."""
    found = (at for at, name in enumerate(table.names) if at != beside and test(name))
    return next((at for at in found if table.lines_up(beside, at)), None)


def skipped_numbers(table: Table, beside: int) -> str | None:
    """A hint that packets were lost, if the start of a sequence column has holes."""
    position = choose_index(table, beside, names_sequence)
    if position is None:
        return None
    numbers = loose_numbers(table.peek(position))
    steps = np.diff(numbers[np.abs(numbers) < 2**53])
    steps = steps[steps > 0]
    if not len(steps) or (steps == steps.min()).all():
        return None
    option = quote(f"--align {table.names[position]}")
    return (
        f"column {table.label(position)} skips numbers, so packets were probably lost; "
        f"{option} makes them gaps, and --gaps says what a gap means"
    )
