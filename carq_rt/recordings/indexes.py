"""Reading the column that says when each sample was taken: a sequence number or a time."""

from __future__ import annotations

from collections.abc import Callable
from typing import Literal

import numpy as np

from carq_rt.errors import InputError
from carq_rt.recordings.cells import NumberReader, glance
from carq_rt.recordings.choosing import choose_index
from carq_rt.recordings.names import names_counter, names_sequence, names_time
from carq_rt.recordings.notation import SECONDS, quote
from carq_rt.recordings.sheet import Chunk, Floats, Mask, Sheet

# Unix times from 2001 to 2096, in any of these units, cannot be mistaken for one another.
_EPOCH_UNITS = {"s": 1e9, "ms": 1e12, "us": 1e15, "ns": 1e18}


class IndexReader:
    def __init__(self, sheet: Sheet, position: int, time_unit: str | None) -> None:
        self._sheet = sheet
        self._given_unit = time_unit
        self._reader = NumberReader(
            sheet,
            position,
            units=SECONDS,
            grouping=sheet.grouping(position),
            times=True,
            remedy="write times as numbers, or with the year first: 2024-05-31 14:03:07.25",
        )
        self._parts: list[Floats] = []
        self.position = position

    def add(self, chunk: Chunk, keep: Mask | None) -> None:
        self._parts.append(self._reader.read(chunk, keep))

    def finish(self, warn: Callable[[str], None]) -> tuple[Floats, Literal["sequence", "time"]]:
        """Sequence numbers as they are, or times in seconds."""
        index = np.concatenate(self._parts)
        self._parts.clear()
        index[~(np.abs(index) < 1e30)] = np.nan
        known = index[:100_000][~np.isnan(index[:100_000])]
        name, label = self._sheet.names[self.position], self._sheet.label(self.position)
        if np.isnan(index).all():
            raise InputError(f"{self._sheet.origin}: column {label} is empty; align on another")
        unit = self._given_unit or self._reader.unit
        whole = bool((known == np.round(known)).all())
        if whole and (names_counter(name) or not (unit or names_time(name))):
            return index, "sequence"
        if not unit and len(known):
            units = (unit for unit, size in _EPOCH_UNITS.items() if size <= known[0] < 4 * size)
            unit = next(units, "")
        if not unit:
            warn(f"column {label} is taken to be in seconds; if it is not, give --time-unit")
        index *= SECONDS[unit or "s"]
        return index, "time"


def skipped_numbers(sheet: Sheet, beside: int) -> str | None:
    """A hint that packets were lost, if the start of a sequence column has holes."""
    position = choose_index(sheet, beside, names_sequence)
    if position is None:
        return None
    numbers = glance(sheet.peek(position))
    steps = np.diff(numbers[np.abs(numbers) < 2**53])
    steps = steps[steps > 0]
    if not len(steps) or (steps == steps.min()).all():
        return None
    option = quote(f"--align {sheet.names[position]}")
    return (
        f"column {sheet.label(position)} skips numbers, so packets were probably lost; "
        f"{option} makes them gaps, and --gaps says what a gap means"
    )
