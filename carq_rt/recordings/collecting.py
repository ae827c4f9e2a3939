"""Gathering one link's samples from the chunks of a sheet, and judging the result."""

from __future__ import annotations

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from carq_rt.errors import InputError
from carq_rt.recordings import limits, suspicions
from carq_rt.recordings.choosing import choose_snr
from carq_rt.recordings.indexes import IndexReader, skipped_numbers
from carq_rt.recordings.levels import LevelReader
from carq_rt.recordings.link_labels import LinkFilter
from carq_rt.recordings.sheet import Chunk, Floats, Sheet, no_data
from carq_rt.recordings.trace import Trace


class Selection(NamedTuple):
    """What to read from a sheet. `read_trace` describes the fields."""

    column: str | int | None
    unit: str | None
    minus: str | int | None
    noise_dbm: float | None
    missing: tuple[str, ...]
    where: Mapping[str | int, str]
    index_column: str | int | None
    time_unit: str | None

    @property
    def takes_noise(self) -> bool:
        return self.minus is not None or self.noise_dbm is not None


def level_column(sheet: Sheet, selection: Selection, warnings: list[str]) -> int:
    if selection.column is not None:
        return sheet.find(selection.column)
    return choose_snr(sheet, power=selection.takes_noise, warn=warnings.append)


class Collector:
    def __init__(self, sheet: Sheet, selection: Selection) -> None:
        self._sheet = sheet
        self._selection = selection
        self._warnings: list[str] = []
        self._parts: list[Floats] = []
        self._rows = 0
        unit, missing = selection.unit, selection.missing
        self._level = LevelReader(
            sheet, level_column(sheet, selection, self._warnings), unit, missing
        )
        self._noise = self._index = None
        if selection.minus is not None:
            self._noise = LevelReader(sheet, sheet.find(selection.minus), unit, missing)
        if selection.index_column is not None:
            position = sheet.find(selection.index_column)
            self._index = IndexReader(sheet, position, selection.time_unit)
        read = [reader.position for reader in (self._level, self._noise, self._index) if reader]
        if len(set(read)) < len(read):
            twice = sheet.label(max(read, key=read.count))
            raise InputError(f"{sheet.origin}: column {twice} is given two roles; choose another")
        self._filter = LinkFilter(sheet, selection.where, read)
        self.label_positions = self._filter.positions
        self.positions = read + self.label_positions

    def add(self, chunk: Chunk) -> None:
        keep = self._filter.keep(chunk)
        snr_db = self._level.read(chunk, keep)
        if self._noise:
            snr_db = snr_db - self._noise.read(chunk, keep)
        elif self._selection.noise_dbm is not None:
            snr_db = snr_db + self._to_dbm() - self._selection.noise_dbm
        if self._index:
            self._index.add(chunk, keep)
        self._parts.append(snr_db)
        self._rows += len(snr_db)
        if self._rows > limits.MAX_SAMPLES:
            raise InputError(
                f"{self._sheet.origin} has over {limits.MAX_SAMPLES:,} samples, the limit; split it"
            )

    def _to_dbm(self) -> float:
        if self._level.linear and self._level.stated_unit not in ("w", "mw"):
            raise InputError(
                "--noise-dbm needs a power in dBm, or in a column marked W or mW; "
                "for a linear SNR, give --unit linear alone"
            )
        return 30.0 if self._level.linear and self._level.stated_unit == "w" else 0.0

    def finish(self) -> Trace:
        sheet, warn = self._sheet, self._warnings.append
        several_links = self._filter.warning()
        if not self._rows:
            raise no_data(sheet.origin)
        snr_db = np.concatenate(self._parts)
        self._parts.clear()
        for reader in filter(None, (self._level, self._noise)):
            reader.report(warn)
        if np.isnan(snr_db).all():
            causes = "".join(f"{text.partition(';')[0]}; " for text in self._warnings)
            raise InputError(
                f"{sheet.origin}: none of the {self._rows:,} rows has a usable value in "
                f"{self._description()}; {causes}check --column, --unit and --missing"
            )
        index, kind = self._index.finish(warn) if self._index else (None, None)
        doubts = [*self._doubts(snr_db), several_links or suspicions.look_interleaved(snr_db)]
        if not self._index:
            doubts.append(skipped_numbers(sheet, self._level.position))
        return Trace(
            snr_db,
            sheet.origin,
            sheet.form,
            self._description(),
            "linear" if self._level.linear else "db",
            index,
            sheet.label(self._index.position) if self._index else "",
            kind,
            tuple(dict.fromkeys([*sheet.warnings, *self._warnings, *filter(None, doubts)])),
        )

    def _doubts(self, snr_db: Floats) -> list[str | None]:
        level, noise_taken = self._level, self._selection.takes_noise
        doubts: list[str | None] = []
        if not (self._selection.unit or level.stated_unit):
            doubts.append(suspicions.look_linear(level.first_raw))
        marked = level.stated_unit in ("dbm", "mw", "w")
        doubts.append(
            suspicions.look_like_power(snr_db, marked_dbm=marked, noise_taken=noise_taken)
        )
        if not level.linear:
            doubts += suspicions.pile_ups(level.first_raw if noise_taken else snr_db)
        if self._noise and not self._noise.linear:
            doubts += suspicions.pile_ups(self._noise.first_raw, "noise levels")
        return doubts

    def _description(self) -> str:
        text = f"column {self._sheet.label(self._level.position)}"
        if self._noise:
            text += f" minus {self._sheet.label(self._noise.position)}"
        elif self._selection.noise_dbm is not None:
            text += f" over a noise floor of {self._selection.noise_dbm:g} dBm"
        return text + (f" where {self._filter}" if self._selection.where else "")
