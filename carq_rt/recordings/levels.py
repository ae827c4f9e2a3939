"""A column of levels to dB, with what cannot be a measurement set to NaN."""

from __future__ import annotations

from collections.abc import Callable, Collection, Sequence

import numpy as np

from carq_rt.errors import InputError
from carq_rt.recordings.cells import NumberReader, among
from carq_rt.recordings.notation import count_of, is_number, read_number
from carq_rt.recordings.sheet import Chunk, Floats, Mask, Sheet

# No receiver measures a ratio or a power beyond this many dB or dBm.
ABSURD_DB = 200.0

_LINEAR_UNITS = ("lin", "linear", "mw", "w")
_LINEAR_SENTINELS = (2.0**31 - 1, 2.0**31, 2.0**32 - 1, 2.0**32, 32767.0, 65535.0)
_SHOWN_SENTINELS = 4
_KEPT_RAW = 1 << 16


class LevelReader:
    """Reads a column in the unit given, or else in the unit that the file names, or else dB."""

    def __init__(
        self, sheet: Sheet, position: int, unit: str | None, missing: Collection[str]
    ) -> None:
        self._sheet = sheet
        self._given_unit = unit
        self._missing = [read_number(text)[0] for text in missing if is_number(text)]
        named_linear = any(word in sheet.names[position].lower() for word in ("lin", "mw"))
        self._reader = NumberReader(
            sheet,
            position,
            units=("db", "dbm", *_LINEAR_UNITS),
            # A level in dB never reaches the thousands, so a comma in it is a decimal comma.
            grouping=sheet.grouping(position) if unit == "linear" or named_linear else "",
            markers=[text for text in missing if not is_number(text)],
            remedy="correct it, or give it to --missing if it stands for no value",
        )
        self.position = position
        self.first_raw: Floats = np.empty(0)
        self._absurd: set[float] = set()
        self._absurd_count = self._silent = self._negative = self._rows = 0

    @property
    def stated_unit(self) -> str:
        return self._reader.unit

    @property
    def linear(self) -> bool:
        if self._given_unit:
            return self._given_unit == "linear"
        return self.stated_unit in _LINEAR_UNITS

    def read(self, chunk: Chunk, keep: Mask | None) -> Floats:
        values = self._reader.read(chunk, keep)
        if self._missing:
            values = np.where(among(values, self._missing), np.nan, values)
        if len(self.first_raw) < _KEPT_RAW:
            self.first_raw = np.concatenate([self.first_raw, values[:_KEPT_RAW]])
        self._rows += len(values)
        if self.linear:
            silent = values == 0
            absurd = among(values, _LINEAR_SENTINELS) | (values > 1e20) | (values <= -999)
            negative = (values < 0) & ~absurd
            self._negative += int(negative.sum())
            unusable = silent | absurd | negative
        else:
            silent = values == -np.inf
            unusable = np.abs(values) >= ABSURD_DB
            absurd = unusable & ~silent
        if unusable.any():
            self._silent += int(silent.sum())
            self._absurd_count += int(absurd.sum())
            if len(self._absurd) <= _SHOWN_SENTINELS:
                self._absurd.update(np.unique(values[absurd])[: _SHOWN_SENTINELS + 1].tolist())
            values = np.where(unusable, np.nan, values)
        return 10 * np.log10(values) if self.linear else values

    def report(self, warn: Callable[[str], None]) -> None:
        """Say what was set aside, or refuse a column that cannot be in its unit."""
        label = self._sheet.label(self.position)
        if self._negative > max(1, self._rows // 20):
            raise InputError(
                f"{self._sheet.origin}: column {label} has {self._negative:,} negative values, so "
                "it cannot be linear; give --unit db, or name the marker with --missing"
            )
        if self._negative:
            warn(f"{_are(self._negative)} negative, though linear, and so missing")
        if self._absurd_count:
            warn(
                f"{_are(self._absurd_count)} beyond any real level ({_some(sorted(self._absurd))}) "
                "and so missing"
            )
        if self._silent:
            warn(
                f"{_are(self._silent)} {'0' if self.linear else '-inf'} and so missing; "
                "--gaps outage replays missing samples as a dead link"
            )
        if self.stated_unit and (self.stated_unit in _LINEAR_UNITS) != self.linear:
            warn(f"column {label} is marked `{self.stated_unit}`, but --unit overrules that")


def _are(count: int) -> str:
    return f"{count_of(count, 'value')} {'is' if count == 1 else 'are'}"


def _some(values: Sequence[float]) -> str:
    shown = ", ".join(f"{value:.10g}" for value in values[:_SHOWN_SENTINELS])
    return shown + (", ..." if len(values) > _SHOWN_SENTINELS else "")
