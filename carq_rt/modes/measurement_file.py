"""One file of measured error rates, as checked columns with a row for each point or frame."""

from __future__ import annotations

import re
from collections.abc import Mapping
from functools import cache, partial
from pathlib import Path

import numpy as np

from carq_rt.errors import InputError
from carq_rt.files.delimited.text_table import open_text
from carq_rt.files.disk import FilePath
from carq_rt.files.tables.byte_source import open_source
from carq_rt.files.tables.cell_notation import MARKERS, count_of, tidy
from carq_rt.files.tables.json_table import read_curves
from carq_rt.files.tables.row_filter import Conditions, WholeTable
from carq_rt.files.tables.table import Floats, Mask, MemoryTable
from carq_rt.modes.frame_outcomes import failures, read_outcomes
from carq_rt.modes.measurement_columns import find_columns, lacking, names_axis, names_role
from carq_rt.recordings.alignment import held
from carq_rt.recordings.formats import open_table

_SNR_LIMIT_DB, _HIGHEST_DBM = 90, -45
_ERRORS = "outcome", "failed", "received", "per", "pdr"
_XML = re.compile(r"\s*(?:<\?xml|<(\w+)[ >].*</\1>\s*$)", re.DOTALL)
# AFF3CT states the information bits of a frame among the comments above its table.
_COMMENTED_BITS = re.compile(r"^#[ *]+Info\. bits \(K(?:_info)?\) *= *([0-9]{1,7})\b", re.MULTILINE)


class MeasurementFile:
    """`snr_db` is Eb/N0 if `per_bit`. `usable` marks the rows with an SNR and packets sent.

    `others` has the cells of the columns without a role, by name.
    """

    def __init__(
        self, path: FilePath, chosen: Mapping[str, str], where: Conditions, noise_dbm: float | None
    ) -> None:
        known = cache(lambda name: names_role(name) or tidy(name) in map(tidy, chosen.values()))
        json = partial(read_curves, known=known, label="mode")
        text = partial(open_text, sought=names_axis, series=False)
        with open_source(path) as source:
            if _XML.match(source.head_text):
                raise InputError(f"{source.origin} is XML, which is not read; save it as CSV")
            # srsRAN's own reader would drop the bars, which --column counts among its positions.
            table = open_table(source, None, chosen.get("snr"), json=json, text=text, srsran=text)
            self._table = table
            self._columns = find_columns(table, chosen, in_dbm=noise_dbm is not None)
            # A log's rows are the lines with the first column, which a lost frame's SNR is not.
            first = [self._columns[role] for role in _ERRORS if role in self._columns]
            self._cells = WholeTable(table, [*first, *range(len(table.names))], where)
            self._commented_bits = _COMMENTED_BITS.findall(source.head_text)[:1]
        self.origin, self.warnings = table.origin, table.warnings
        self.stem = "measured" if str(path) == "-" else Path(path).stem
        if not first:
            self._unfold()
        table = self._table
        self.mode_column = table.names[self._columns["mode"]] if "mode" in self._columns else None
        roles = {at for role, at in self._columns.items() if role != "block_bits"}
        texts = self._cells.texts.items()
        self.others = {table.option_name(at): cells for at, cells in texts if at not in roles}
        self.per_bit = "snr" not in self._columns
        self.snr_db = self._decibels("ebn0" if self.per_bit else "snr", noise_dbm)
        counts = self._columns.keys() & {"sent", "failed", "received"}
        self.of_frames = len(counts) < 2 and not self._columns.keys() & {"per", "pdr"}
        self.sent, self.failed = self._frames() if self.of_frames else self._counts()
        self.usable: Mask = ~np.isnan(self.snr_db + self.failed) & (self.sent > 0)
        if not self.usable.any():
            raise InputError(f"{self.origin} has no row with both an SNR and packets sent")
        if not self.usable.all():
            self.warnings.append(
                f"left out {count_of(int(np.sum(~self.usable)), 'row')} without an SNR or a count, "
                f"the first at {self._cells.locate(int(np.argmin(self.usable)))}"
            )

    def refuse(self, bad: Mask, role: str, complaint: str) -> None:
        self._cells.refuse(bad, self._columns.get(role, self._columns.get("ebn0", 0)), complaint)

    def _numbers(self, role: str, *units: str) -> Floats:
        return self._cells.numbers(self._columns[role], units)[0]

    def _unfold(self) -> None:
        """From a column of error rates for each mode to a row for each point."""
        table, cells = self._table, self._cells
        modes = [
            at for at in cells.texts if at not in self._columns.values() and any(cells.texts[at])
        ]
        try:
            shares = [cells.numbers(at, ("%",))[0] for at in modes]
        except InputError:
            shares = []
        fit = all(0 <= np.fmin.reduce(share) <= np.fmax.reduce(share) <= 1 for share in shares)
        if len(shares) < 2 or "mode" in self._columns or not fit:
            raise lacking(table, "failed")
        self.warnings.append("each column without a role was read as the PER of one mode")
        names = [table.names[at] or f"column {at + 1}" for at in modes]
        columns = [(table.names[at], cells.texts[at] * len(modes)) for at in self._columns.values()]
        columns.append(("mode", [name for name in names for _ in shares[0]]))
        columns.append(("per", [f"{share:e}" for share in np.concatenate(shares)]))
        self._table = MemoryTable(table.origin, table.form, columns)
        self._cells = WholeTable(self._table, range(len(columns)), {})
        self._columns = {role: at for at, role in enumerate([*self._columns, "mode", "per"])}

    def _decibels(self, role: str, noise_dbm: float | None = None) -> Floats:
        values, unit = self._cells.numbers(self._columns[role], ("db", "dbm", "lin", "linear"))
        if unit.startswith("lin"):
            self.refuse(values <= 0, role, "is not positive, as a linear SNR must be")
            values = 10 * np.log10(values)
        if noise_dbm is not None:
            values -= noise_dbm
        elif unit == "dbm" or np.fmax.reduce(values) < _HIGHEST_DBM:
            self.refuse(values < 0, role, "is a power in dBm; give the noise with --noise-dbm")
        self.refuse(np.abs(values) > _SNR_LIMIT_DB, role, "is no SNR in dB; remove that row")
        return values

    def _frames(self) -> tuple[Floats, Floats]:
        """As `_counts`, where each row is one frame."""
        role = next(role for role in _ERRORS if role in self._columns)
        at, warn = self._columns[role], self.warnings.append
        outcomes, odd = read_outcomes(self._cells.texts[at])
        if odd.mean() > 0.5 or (odd.any() and role != "outcome"):
            raise lacking(self._table, "failed" if role == "outcome" else "sent")
        self.refuse(odd, role, "is no outcome, such as OK, KO, 1 or 0; correct or remove that row")
        modes = self._cells.texts.get(self._columns.get("mode", -1), [""] * len(self.snr_db))
        name = self._table.names[at] if role == "outcome" else role
        failed = failures(outcomes, name, self.snr_db, modes, warn)
        # A frame that was lost often has no SNR, and leaving it out would flatter the radio.
        snr_db = held(self.snr_db)
        if filled := int(np.sum(np.isnan(self.snr_db) & ~np.isnan(snr_db + failed))):
            warn(f"{count_of(filled, 'frame')} without an SNR took the last one known")
        self.snr_db, self.others = snr_db, {}
        return np.ones(len(failed)), failed

    def mode_names(self) -> list[str] | None:
        if "mode" not in self._columns:
            return None
        names = [" ".join(text.split()) for text in self._cells.texts[self._columns["mode"]]]
        unnamed = self.usable & (np.array(names) == "")
        self.refuse(unnamed, "mode", "is no name; name the mode on every row")
        return names

    def rates(self) -> Floats:
        """Information bits per symbol, from their column or from Es/N0 beside Eb/N0. Else NaN."""
        if "rate" not in self._columns:
            return self._rates_from_ebn0()
        meaning = "is not information bits per symbol, such as 1.5 for QPSK with a code of rate 3/4"
        texts = self._cells.texts[self._columns["rate"]]
        self.refuse(np.array(["/" in x and tidy(x) not in MARKERS for x in texts]), "rate", meaning)
        rates = self._numbers("rate")
        self.refuse(self.usable & ~((rates >= 1e-3) & (rates <= 64)), "rate", meaning)
        return rates

    def _rates_from_ebn0(self) -> Floats:
        """Es/N0 = rate * Eb/N0. The columns are rounded, so rows within 0.02 dB share one rate."""
        rates = np.full(len(self.snr_db), np.nan)
        has_both = {"snr", "ebn0"} <= self._columns.keys()
        gains_db = self.snr_db - self._decibels("ebn0") if has_both else rates
        levels = np.sort(gains_db[self.usable])
        if not np.all(np.abs(levels) < 18):
            return rates
        for group in np.split(levels, np.flatnonzero(np.diff(levels) > 0.021) + 1):
            rate = float(f"{10 ** (group.mean() / 10):.3g}")
            rates[(gains_db >= group[0]) & (gains_db <= group[-1])] = rate
        return rates

    def _counts(self) -> tuple[Floats, Floats]:
        """Packets sent and failed."""
        roles = self._columns.keys() & {"sent", "failed", "received"}
        given = {role: self._count(role) for role in sorted(roles, reverse=True)}
        if share := next((role for role in ("per", "pdr") if role in self._columns), None):
            per = self._numbers(share, "%")
            hint = "is not from 0 to 1; for percentages, end the column's name with %"
            self.refuse((per < 0) | (per > 1), share, hint)
            per = per if share == "per" else np.round(1 - per, 12)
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

    def packet_bits(self) -> set[int]:
        """The packet length that the file states, if it does."""
        if "packet_bits" not in self._columns:
            return set()
        bits = self._count("packet_bits")
        stated = self.usable & ~np.isnan(bits)
        complaint = "differs from the rows before it; fit one packet length at a time, with --where"
        self.refuse(stated & (bits != bits[np.argmax(stated)]), "packet_bits", complaint)
        return set(map(int, bits[stated]))

    def block_bits(self) -> set[int]:
        """The lengths of the code's blocks, which by default count as the packets."""
        at = self._columns.get("block_bits")
        texts = self._commented_bits if at is None else self._cells.texts[at]
        return {int(text) for text in texts if re.fullmatch(r"[0-9]{1,7}", text)}
