"""A column of levels to dB, with what cannot be a measurement set to NaN."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from carq_rt.errors import InputError
from carq_rt.files.tables.cell_notation import count_of, is_number, loose_number, some_of
from carq_rt.files.tables.column_values import NumberReader, among
from carq_rt.files.tables.table import Floats, Table
from carq_rt.recordings.plausibility import placeholders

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


def level_reader(
    table: Table, position: int, unit: str | None, missing: Sequence[str]
) -> NumberReader:
    named_linear = any(word in table.names[position].lower() for word in ("lin", "mw"))
    return NumberReader(
        table,
        position,
        ("db", "dbm", *_LINEAR_UNITS),
        markers=[text for text in missing if not is_number(text)],
        thousands=unit == "linear" or named_linear,
        remedy="correct it, or give it to --missing if it stands for no value",
    )


def read_levels(
    column: NumberReader, unit: str | None, missing: Sequence[str], warn: Callable[[str], None]
) -> Levels:
    """A column in the unit given, or else in the unit that the file names, or else dB."""
    values = column.take()
    values[among(values, list(map(loose_number, missing)))] = np.nan
    first_raw = values[:_KEPT_RAW].copy()
    linear = unit == "linear" if unit else column.unit in _LINEAR_UNITS
    if linear:
        absurd = among(values, _LINEAR_SENTINELS) | (values > 1e20) | (values <= 0)
        negative = np.count_nonzero((values < 0) & (values > -999))
        if negative > max(1, len(values) // 20):
            raise InputError(
                f"{column.table.origin}: column {column.label} has {negative:,} negative values, "
                "so it cannot be linear; give --unit db, or name the marker with --missing"
            )
    else:
        absurd = (values >= ABSURD_DB) | (values <= -ABSURD_DB)
    if count := int(np.count_nonzero(absurd)):
        some = some_of([f"{value:.10g}" for value in np.unique(values[absurd])[:5]], 4)
        warn(
            f"{count_of(count, 'value')} {'is' if count == 1 else 'are'} beyond any real level "
            f"({some}) and so missing; --gaps outage replays missing samples as a dead link"
        )
    if column.unit and (column.unit in _LINEAR_UNITS) != linear:
        warn(f"column {column.label} is marked `{column.unit}`, but --unit overrules that")
    values[absurd] = np.nan
    suspects = list(placeholders(values, linear=linear, what=f"values in column {column.label}"))
    highest = float(np.fmax.reduce(values))
    if linear:
        np.multiply(np.log10(values, out=values), 10, out=values)
    return Levels(values, first_raw, highest, linear, suspects)
