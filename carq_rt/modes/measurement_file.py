"""Measured packet error rates: a table with a row for each mode and SNR."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from carq_rt.errors import InputError
from carq_rt.files.delimited.text_table import open_text
from carq_rt.files.disk import FilePath
from carq_rt.files.tables.byte_source import open_source
from carq_rt.files.tables.cell_notation import (
    MARKERS,
    count_of,
    is_number,
    quote,
    read_number,
    tidy,
)
from carq_rt.files.tables.table import Floats, Mask, Table
from carq_rt.files.tables.whole_table import WholeTable
from carq_rt.modes.measurement_columns import find_columns
from carq_rt.modes.table import MAX_MODES
from carq_rt.recordings.snr_column import names_snr

_SNR_LIMIT_DB = 90
# A log with a row for each frame has too few packets at any one SNR, so it is pooled in bins.
_MOST_POINTS, _BIN_DB = 120, 0.25


class MeasuredMode(NamedTuple):
    """Packets sent and failed at each SNR. The SNRs rise, and some were sent at each."""

    name: str
    rate: float
    snr_db: Floats
    sent: Floats
    failed: Floats

    @property
    def per(self) -> Floats:
        return self.failed / self.sent


class Measurements(NamedTuple):
    modes: list[MeasuredMode]
    packet_bits: int | None
    warnings: list[str]


def read_measurements(path: FilePath, columns: Mapping[str, str] | None = None) -> Measurements:
    """The modes in a file, in order of their numbers if they have them, and else of rate.

    `columns` names the column of any role that the header does not make plain.
    """
    with open_source(path) as source:
        if not source.is_text:
            raise source.not_text()
        table = open_text(source, names_snr, series=False)
        rows = _Rows(table, find_columns(table, columns or {}))
    snr_db = rows.snr_db()
    sent, failed = rows.counts()
    usable = ~np.isnan(snr_db + failed) & (sent > 0)
    if not usable.any():
        raise InputError(f"{table.origin} has no row with both an SNR and packets sent")
    if not usable.all():
        rows.warnings.append(
            f"left out {count_of(int(np.sum(~usable)), 'row')} without an SNR or a count, "
            f"the first at {rows.cells.locate(int(np.argmin(usable)))}"
        )
    rates = rows.rates(usable)
    modes = []
    for name, members in rows.by_mode(usable, rates):
        rate = float(rates[members][0])
        rows.refuse(
            members & (np.abs(rates - rate) > 1e-3 * rate),
            "rate",
            f"differs from the {rate:g} before it for mode {quote(name)}; "
            "give each mode a name of its own",
        )
        points = _pool(snr_db[members], sent[members], failed[members])
        modes.append(MeasuredMode(name, rate, *points))
    if all(is_number(mode.name) for mode in modes):
        modes.sort(key=lambda mode: read_number(mode.name)[0])
    else:
        modes.sort(key=lambda mode: mode.rate)
    return Measurements(modes, rows.packet_bits(usable), rows.warnings)


class _Rows:
    """The table's columns by role, checked."""

    def __init__(self, table: Table, columns: Mapping[str, int]) -> None:
        self._origin, self._columns = table.origin, columns
        self.cells = WholeTable(table, list(columns.values()))
        self.warnings = table.warnings

    def refuse(self, bad: Mask, role: str, complaint: str) -> None:
        self.cells.refuse(bad, self._columns[role], complaint)

    def _numbers(self, role: str, *units: str) -> Floats:
        return self.cells.numbers(self._columns[role], units)[0]

    def snr_db(self) -> Floats:
        values, unit = self.cells.numbers(self._columns["snr"], ("db", "lin", "linear"))
        if unit.startswith("lin"):
            self.refuse(values <= 0, "snr", "is not positive, as a linear SNR must be")
            values = 10 * np.log10(values)
        self.refuse(np.abs(values) > _SNR_LIMIT_DB, "snr", "is no SNR in dB; remove that row")
        return values

    def rates(self, usable: Mask) -> Floats:
        meaning = "is not information bits per symbol, such as 1.5 for QPSK with a code of rate 3/4"
        texts = self.cells.texts[self._columns["rate"]]
        fractions = np.array(["/" in text and tidy(text) not in MARKERS for text in texts])
        self.refuse(fractions, "rate", meaning)
        rates = self._numbers("rate")
        self.refuse(usable & ~((rates >= 1e-3) & (rates <= 64)), "rate", meaning)
        return rates

    def counts(self) -> tuple[Floats, Floats]:
        """Packets sent and failed."""
        given = {r: self._count(r) for r in ("sent", "failed", "received") if r in self._columns}
        if "per" in self._columns:
            per = self._numbers("per", "%")
            hint = "is not from 0 to 1; for percentages, end the column's name with %"
            self.refuse((per < 0) | (per > 1), "per", hint)
            sent = given["sent"] if "sent" in given else self._assumed_sent(per)
            return sent, per * sent
        if "sent" not in given:
            return given["failed"] + given["received"], given["failed"]
        sent, role = given["sent"], "failed" if "failed" in given else "received"
        self.refuse(given[role] > sent, role, "is more than the packets sent; correct that row")
        return sent, given[role] if role == "failed" else sent - given[role]

    def _count(self, role: str) -> Floats:
        values = self._numbers(role)
        bad = (values < 0) | (values > 1e15) | (values > np.floor(values))
        self.refuse(bad, role, "is not a count; for an error rate, give --column per=NAME")
        return values

    def _assumed_sent(self, per: Floats) -> Floats:
        """The fewest packets that could show the lowest PER, stopping at 100 failures."""
        most = round(1 / max(np.min(per, initial=0.01, where=per > 0), 1e-15))
        self.warnings.append(
            f"no column gives the packets sent, so each point counts as {most:,} packets or "
            "100 failures, whichever comes first; add a column `sent` for a truer fit"
        )
        return np.asarray(100 / np.maximum(per, 100 / most))

    def by_mode(self, usable: Mask, rates: Floats) -> list[tuple[str, Mask]]:
        """Each mode's name and rows. Without names, each rate is a mode."""
        if "mode" in self._columns:
            names = [" ".join(text.split()) for text in self.cells.texts[self._columns["mode"]]]
            self.refuse(
                usable & (np.array(names) == ""), "mode", "is no name; name the mode on every row"
            )
        else:
            names = [f"rate {rate:g}" for rate in rates]
        # A spreadsheet may write mode 1 as 1.0 in some rows.
        keys = np.array([f"{read_number(n)[0]:g}" if is_number(n) else tidy(n) for n in names])
        distinct = dict.fromkeys(keys[usable].tolist())
        if len(distinct) > MAX_MODES:
            raise InputError(
                f"{self._origin} has {len(distinct)} modes, and the limit is {MAX_MODES}; "
                "if the wrong column was taken for the mode, give --column mode=NAME"
            )
        groups = [(key, usable & (keys == key)) for key in distinct]
        return [(k if is_number(k) else names[int(np.argmax(rows))], rows) for k, rows in groups]

    def packet_bits(self, usable: Mask) -> int | None:
        if "packet_bits" not in self._columns:
            return None
        bits = self._count("packet_bits")
        stated = usable & ~np.isnan(bits)
        if not stated.any():
            return None
        complaint = "differs from the rows before it; fit one packet length at a time"
        self.refuse(stated & (bits != bits[stated][0]), "packet_bits", complaint)
        return int(bits[stated][0])


def _pool(snr_db: Floats, sent: Floats, failed: Floats) -> tuple[Floats, Floats, Floats]:
    """Rows at one SNR added up, in order of SNR."""
    distinct, points = np.unique(np.round(snr_db, 2), return_inverse=True)
    if len(distinct) > _MOST_POINTS:
        width = _BIN_DB * math.ceil(np.ptp(snr_db) / _BIN_DB / (4 * _MOST_POINTS))
        points = np.unique(np.round(snr_db / width), return_inverse=True)[1]
    weighted, sent, failed = (
        np.bincount(points, values).astype(np.float64) for values in (snr_db * sent, sent, failed)
    )
    return np.round(weighted / sent, 6), sent, failed
