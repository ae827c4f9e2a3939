"""A column of levels to dB, with what cannot be a measurement set to NaN."""

from __future__ import annotations

from collections.abc import Callable, Sequence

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


class LevelReader(NumberReader):
    """A column in the unit given, or else in the unit that the file names, or else dB.

    `decibels` sets the attributes. `first_raw` is the start of the column in its own unit, for
    judging what that unit is. `placeholders` warn of values that may stand for no measurement.
    """

    def __init__(
        self, table: Table, position: int, unit: str | None, missing: Sequence[str]
    ) -> None:
        named_linear = any(word in table.names[position].lower() for word in ("lin", "mw"))
        super().__init__(
            table,
            position,
            ("db", "dbm", *_LINEAR_UNITS),
            markers=[text for text in missing if not is_number(text)],
            thousands=unit == "linear" or named_linear,
            remedy="correct it, or give it to --missing if it stands for no value",
        )
        self._given_unit, self._missing = unit, [*map(loose_number, filter(is_number, missing))]

    def decibels(self, warn: Callable[[str], None]) -> Floats:
        values = self.take()
        values[among(values, self._missing)] = np.nan
        self.first_raw = values[:_KEPT_RAW].copy()
        marked_linear = self.unit in _LINEAR_UNITS
        self.linear = self._given_unit == "linear" if self._given_unit else marked_linear
        if self.linear:
            absurd = among(values, _LINEAR_SENTINELS) | (values > 1e20) | (values <= 0)
            negative = np.count_nonzero((values < 0) & (values > -999))
            if negative > max(1, len(values) // 20):
                raise InputError(
                    f"{self.table.origin}: column {self.label} has {negative:,} negative values, "
                    "so it is not linear; give --unit db, or name the marker with --missing"
                )
        else:
            absurd = (values >= ABSURD_DB) | (values <= -ABSURD_DB)
        if count := int(np.count_nonzero(absurd)):
            some = some_of([f"{value:.10g}" for value in np.unique(values[absurd])[:5]], 4)
            warn(
                f"{count_of(count, 'value')} {'is' if count == 1 else 'are'} beyond any real level "
                f"({some}) and so missing; --gaps outage replays missing samples as a dead link"
            )
        if self.unit and marked_linear != self.linear:
            warn(f"column {self.label} is marked `{self.unit}`, but --unit overrules that")
        values[absurd] = np.nan
        self.placeholders = list(placeholders(values, linear=self.linear, label=self.label))
        self.highest_raw = float(np.fmax.reduce(values))
        if self.linear:
            np.multiply(np.log10(values, out=values), 10, out=values)
        return values
