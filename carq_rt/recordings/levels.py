"""A column of levels to dB, with what cannot be a measurement set to NaN."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from carq_rt.errors import InputError
from carq_rt.files.tables.cell_notation import count_of, first_few, is_number, read_number
from carq_rt.files.tables.column_values import NumberReader, among
from carq_rt.files.tables.table import Floats, Table
from carq_rt.recordings.plausibility import placeholders
from carq_rt.recordings.selection import Selection

# No receiver measures a ratio or a power beyond this many dB or dBm.
ABSURD_DB = 200.0

_LINEAR_UNITS = ("lin", "linear", "mw", "w")
_LINEAR_SENTINELS = (2.0**31 - 1, 2.0**31, 2.0**32 - 1, 2.0**32, 32767.0, 65535.0)
_KEPT_RAW = 1 << 16


class Levels(NamedTuple):
    """`first_raw` is the start of the column in its own unit, for judging what that unit is.

    `placeholders` are warnings about values that may stand for no measurement.
    """

    db: Floats
    first_raw: Floats
    highest_raw: float
    linear: bool
    placeholders: list[str]


def level_reader(table: Table, position: int, selection: Selection) -> NumberReader:
    named_linear = any(word in table.names[position].lower() for word in ("lin", "mw"))
    return NumberReader(
        table,
        position,
        ("db", "dbm", *_LINEAR_UNITS),
        markers=[text for text in selection.missing if not is_number(text)],
        thousands=selection.unit == "linear" or named_linear,
        remedy="correct it, or give it to --missing if it stands for no value",
    )


def read_levels(column: NumberReader, selection: Selection, warn: Callable[[str], None]) -> Levels:
    """A column in the unit given, or else in the unit that the file names, or else dB."""
    values = column.take()
    values[among(values, [read_number(x)[0] for x in selection.missing if is_number(x)])] = np.nan
    first_raw = values[:_KEPT_RAW].copy()
    linear = selection.unit == "linear" if selection.unit else column.unit in _LINEAR_UNITS
    silent = values == (0 if linear else -np.inf)
    if linear:
        absurd = among(values, _LINEAR_SENTINELS) | (values > 1e20) | (values <= -999)
        negative = int(np.count_nonzero((values < 0) & ~absurd))
        if negative > max(1, len(values) // 20):
            raise InputError(
                f"{column.table.origin}: column {column.label} has {negative:,} negative values, "
                "so it cannot be linear; give --unit db, or name the marker with --missing"
            )
        if negative:
            warn(f"{_are(negative)} negative, though linear, and so missing")
    else:
        absurd = ((values >= ABSURD_DB) | (values <= -ABSURD_DB)) & ~silent
    if absurd.any():
        some = first_few([f"{value:.10g}" for value in np.unique(values[absurd])[:5]], 4)
        warn(f"{_are(int(absurd.sum()))} beyond any real level ({some}) and so missing")
    if silent.any():
        warn(
            f"{_are(int(silent.sum()))} {'0' if linear else '-inf'} and so missing; "
            "--gaps outage replays missing samples as a dead link"
        )
    if column.unit and (column.unit in _LINEAR_UNITS) != linear:
        warn(f"column {column.label} is marked `{column.unit}`, but --unit overrules that")
    values[absurd | (values <= 0 if linear else silent)] = np.nan
    suspects = list(placeholders(values, linear=linear, what=f"values in column {column.label}"))
    highest = float(np.fmax.reduce(values))
    if linear:
        np.multiply(np.log10(values, out=values), 10, out=values)
    return Levels(values, first_raw, highest, linear, suspects)


def _are(count: int) -> str:
    return f"{count_of(count, 'value')} {'is' if count == 1 else 'are'}"
