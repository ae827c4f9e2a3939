"""One file of measured error rates, as checked columns with a row for each point or frame."""

import re
from collections.abc import Mapping, Set
from contextlib import suppress
from functools import cache, partial

import numpy as np

from carq_rt.deferred import Floats
from carq_rt.errors import InputError
from carq_rt.files.delimited.given_layout import NOTHING_GIVEN, GivenLayout
from carq_rt.files.delimited.text_table import open_text
from carq_rt.files.disk import FilePath
from carq_rt.files.tables.byte_source import open_source
from carq_rt.files.tables.cell_notation import MARKERS, count_of, tidy
from carq_rt.files.tables.column_names import words
from carq_rt.files.tables.json_table import read_curves
from carq_rt.files.tables.selection import NumberReader, Where, label_key, select_texts
from carq_rt.files.tables.table import Column, Mask, MemoryTable, Texts
from carq_rt.modes.measurement_columns import (
    ERRORS,
    find_columns,
    lacking,
    modulation_column,
    names_axis,
    names_role,
)
from carq_rt.recordings.alignment import held
from carq_rt.recordings.formats import open_table
from carq_rt.recordings.snr_column import wanted_name

SNR_LIMIT_DB = 90
_HIGHEST_DBM = -45
_MOST_MEASURED_PACKETS = 1e9
_RECORDER_COLUMNS = {"slot", "mode", "sent", "failed", "chosen_by"}
_COUNTS = ("sent", "received", "failed")
_XML = re.compile(r"\s*(?:<\?xml|<(\w+)[ >].*</\1>\s*$)", re.DOTALL)
# AFF3CT states the information bits of a frame among the comments above its table.
_COMMENTED_BITS = re.compile(r"^#[ *]+Info\. bits \(K(?:_info)?\) *= *([0-9]{1,7})\b", re.MULTILINE)
_SUCCESS = {"ok", "ack", "acked", "pass", "passed", "good", "success", "received", "delivered"}
_FAILURE = {"ko", "nok", "nack", "nak", "fail", "failed", "failure", "bad", "error", "err", "lost"}
_FAILURE |= {"dtx", "timeout"}
_YES = {1, "true", "yes"}
_NO = {0, "false", "no"}


class MeasurementFile:
    """`snr_db` is Eb/N0 if `per_bit`. `usable` marks the rows with an SNR and packets sent.

    `names` has each row's mode, or is blank. `others` has the columns without a role, by name.
    """

    _unusable = "without an SNR or a count"

    def __init__(
        self,
        path: FilePath,
        chosen: Mapping[str, str],
        where: Where,
        noise_dbm: float | None,
        given: GivenLayout = NOTHING_GIVEN,
    ) -> None:
        known = cache(lambda name: names_role(name) or tidy(name) in map(tidy, chosen.values()))
        json = partial(read_curves, known=known, label="mode")
        snr = chosen.get("snr")
        wanted = wanted_name(snr)
        text = partial(open_text, sought=names_axis, series=False, given=given, wanted=wanted)
        with open_source(path) as source:
            if _XML.match(source.head_text):
                raise InputError(f"{source.origin} is XML, which is not read; save it as CSV")
            # srsRAN's own reader would drop the bars, which --column counts among its positions.
            table = open_table(source, None, snr, given, json=json, text=text, srsran=text)
            self._roles = roles = find_columns(table, chosen, in_dbm=noise_dbm is not None)
            # A log's rows are the lines that have the first column. That must be the outcome,
            # because a lost frame may have no SNR.
            errors = [roles[role] for role in ERRORS if role in roles]
            self._rows = select_texts(table, [*errors, *range(len(table.names))], where)
        self.origin = table.origin
        self.warnings = [f"{table.origin}: {x}" for x in table.warnings]
        if errors and (modulation := modulation_column(self._rows, roles)) is not None:
            roles["mode"] = modulation
        # Numbered modes count from 1 in a column named `mode`, and else from 0, as MCSs do.
        named = table.names[roles["mode"]] if "mode" in roles else ""
        self.from_one = not errors or tidy(named) == "mode"
        if not errors:
            self._unfold()
        self.names = self._texts("mode")
        self.per_bit = "snr" not in roles
        self.snr_db = self._decibels("ebn0" if self.per_bit else "snr", noise_dbm)
        counts = roles.keys() & _COUNTS
        self.of_frames = len(counts) < 2 and not roles.keys() & {"per", "pdr"}
        # A flight recorder's row is one frame too, but counts the packets in it.
        self.recorded = {"_".join(words(name)) for name in table.names} >= _RECORDER_COLUMNS
        self.sent, self.failed = self._frames() if self.of_frames else self._counts()
        self.usable: Mask = ~np.isnan(self.snr_db + self.failed) & (self.sent > 0)
        if not self.usable.any():
            raise InputError(f"{self.origin} has no row with both an SNR and packets sent")
        if len(lines := self._rows.lines[~self.usable]):
            self.warnings.append(
                f"{self.origin}: left out {count_of(len(lines), 'row')} {self._unusable}, "
                f"the first at {table.row_word} {lines[0]}"
            )
        unnamed = self.usable & self.names.map(lambda name: "mode" in roles and not name, bool)
        self.refuse(unnamed, "mode", "is not a name; name the mode on every row")
        free = self._rows.columns.keys() - {roles[role] for role in roles.keys() - {"block_bits"}}
        self.others = {table.option_name(at): self._rows.texts(at) for at in sorted(free)}
        # The lengths that the file states. By default, the code's blocks count as the packets.
        stated = self._count("packet_bits")[self.usable] if "packet_bits" in roles else ()
        self.packet_bits = {int(bits) for bits in stated if bits >= 0}
        commented = _COMMENTED_BITS.findall(source.head_text)[:1]
        blocks = self._texts("block_bits").distinct if "block_bits" in roles else commented
        self.block_bits = {int(text) for text in blocks if re.fullmatch(r"[0-9]{1,7}", text)}

    def refuse(self, bad: Mask, role: str, complaint: str) -> None:
        self._rows.refuse(bad, self._roles.get(role, self._roles.get("ebn0", 0)), complaint)

    def _texts(self, role: str) -> Texts:
        at = self._roles.get(role)
        return Texts.of([""] * len(self._rows)) if at is None else self._rows.texts(at)

    def _numbers(self, position: int, *units: str) -> tuple[Floats, str]:
        """The numbers, NaN where missing, and which of `units` they have. 1% becomes 0.01."""
        reader = NumberReader(self._rows.table, position, units)
        reader.add(self._rows)
        return reader.take() / (100 if reader.unit == "%" else 1), reader.unit

    def _unfold(self) -> None:
        """From a column of error rates for each mode to a row for each point."""
        rows = self._rows
        table = rows.table
        taken = [*self._roles.values()]
        shares = []
        modes = [at for at in rows.columns if at not in taken and any(rows.texts(at))]
        with suppress(InputError):
            shares = [self._numbers(at, "%")[0] for at in modes]
        fit = all(0 <= np.fmin.reduce(share) <= np.fmax.reduce(share) <= 1 for share in shares)
        if len(shares) < 2 or "mode" in self._roles or not fit:
            raise lacking(table, "failed")
        self.warnings.append("each column without a role was read as the PER of one mode")
        names = [table.names[at] or f"column {at + 1}" for at in modes]
        columns: list[Column] = [(table.names[at], [*rows.texts(at)] * len(modes)) for at in taken]
        columns += [("mode", np.repeat(names, len(rows))), ("per", np.concatenate(shares))]
        unfolded = MemoryTable(table.origin, table.form, columns, rows.lines.tolist() * len(modes))
        self._rows = select_texts(unfolded, range(len(columns)), {})
        self._roles |= {role: at for at, role in enumerate([*self._roles, "mode", "per"])}

    def _decibels(self, role: str, noise_dbm: float | None = None) -> Floats:
        values, unit = self._numbers(self._roles[role], "db", "dbm", "lin", "linear")
        if unit.startswith("lin"):
            self.refuse(values <= 0, role, "is not positive, as a linear SNR must be")
            values = 10 * np.log10(values)
        if noise_dbm is not None:
            values -= noise_dbm
        elif unit == "dbm" or np.fmax.reduce(values) < _HIGHEST_DBM:
            self.refuse(values < 0, role, "is a power in dBm; give the noise with --noise-dbm")
        return self._within_limits(values, role)

    def _within_limits(self, values: Floats, role: str) -> Floats:
        self.refuse(np.abs(values) > SNR_LIMIT_DB, role, "is not an SNR in dB; remove that row")
        return values

    def _frames(self) -> tuple[Floats, Floats]:
        """As `_counts`, where each row is one frame."""
        role = next(role for role in ERRORS if role in self._roles)
        table = self._rows.table

        def among(*kinds: Set[object]) -> Mask:
            return self._texts(role).map(lambda x: any(label_key(x) in k for k in kinds), bool)

        # Words and flags do not mix, because a flag's meaning would be a guess.
        odd = min(~among(MARKERS, _SUCCESS, _FAILURE), ~among(MARKERS, _YES, _NO), key=np.sum)
        if odd.mean() > 0.5 or (odd.any() and role != "outcome"):
            raise lacking(table, "failed" if role == "outcome" else "sent")
        self.refuse(odd, role, "is not an outcome, such as OK, KO, 1 or 0; correct or remove it")
        failed = np.where(among(MARKERS), np.nan, among(_FAILURE, _YES))
        if among(_YES, _NO).any() and self._flags_success(role, failed):
            failed = 1 - failed
        # A frame that was lost often has no SNR, and leaving it out would hide failures.
        absent = np.isnan(self.snr_db)
        self.snr_db = held(self.snr_db)
        if filled := int(np.sum(absent & ~np.isnan(self.snr_db + failed))):
            frames = count_of(filled, "frame")
            self.warnings.append(f"{frames} without an SNR took the last one known")
        return np.ones(len(failed)), failed

    def _flags_success(self, role: str, flags: Floats) -> bool:
        """Whether a flag of 1 means success.

        The column's name decides if it can. Otherwise success is the value with the higher SNR, or
        else the more common value.
        """
        table = self._rows.table
        at = self._roles[role]
        name = words(table.names[at] if role == "outcome" else role)
        good = not _SUCCESS.isdisjoint(name)
        if good == _FAILURE.isdisjoint(name) and {"not", "no", "free"}.isdisjoint(name):
            return good
        known = ~np.isnan(flags + self.snr_db)
        mode = np.unique(self.names.codes[known], return_inverse=True)[1]
        pair = flags[known], self.snr_db[known]
        flag, level = (x - (np.bincount(mode, x) / np.bincount(mode))[mode] for x in pair)
        is_clear = abs(flag @ level) > 2 * np.linalg.norm(flag * level)
        good = bool(flag @ level > 0 if is_clear else np.nanmean(flags) > 0.5)
        self.warnings.append(
            f"in column {table.label(at)}, 1 or true was taken to mean "
            f"{'success' if good else 'failure'}, because errors are rare and fall with SNR; "
            f"for the opposite, give `--column {'failed' if good else 'received'}={at + 1}`"
        )
        return good

    def rates(self) -> Floats:
        """Information bits per symbol, from their column or from Es/N0 beside Eb/N0. Else NaN."""
        if "rate" in self._roles:
            meaning = "is not information bits per symbol, such as 1.5 for QPSK 3/4"
            fractions = self._texts("rate").map(lambda x: "/" in x and tidy(x) not in MARKERS, bool)
            self.refuse(fractions, "rate", meaning)
            rates = self._numbers(self._roles["rate"])[0]
            self.refuse(self.usable & ~((rates >= 1e-3) & (rates <= 64)), "rate", meaning)
            return rates
        rates = np.full(len(self.snr_db), np.nan)
        has_both = {"snr", "ebn0"} <= self._roles.keys()
        gains_db = self.snr_db - self._decibels("ebn0") if has_both else rates
        # Es/N0 = rate * Eb/N0. The columns are rounded, so rows within 0.02 dB share one rate.
        if np.all(np.abs(levels := np.sort(gains_db[self.usable])) < 18):
            for group in np.split(levels, np.flatnonzero(np.diff(levels) > 0.021) + 1):
                rate = float(f"{10 ** (group.mean() / 10):.3g}")
                rates[(gains_db >= group[0]) & (gains_db <= group[-1])] = rate
        return rates

    def _counts(self) -> tuple[Floats, Floats]:
        """Packets sent and failed."""
        given = {role: self._count(role) for role in _COUNTS if role in self._roles}
        if share := next((role for role in ("per", "pdr") if role in self._roles), None):
            per = self._numbers(self._roles[share], "%")[0]
            hint = "is not from 0 to 1; for percentages, end the column's name with %"
            self.refuse((per < 0) | (per > 1), share, hint)
            per = per if share == "per" else np.round(1 - per, 12)
            sent = given["sent"] if "sent" in given else self._assumed_sent(per)
            return sent, per * sent
        if "sent" not in given:
            return given["failed"] + given["received"], given["failed"]
        sent = given["sent"]
        role = "failed" if "failed" in given else "received"
        self.refuse(given[role] > sent, role, "is more than the packets sent; correct that row")
        return sent, given[role] if role == "failed" else sent - given[role]

    def _count(self, role: str) -> Floats:
        values = self._numbers(self._roles[role])[0]
        bad = (values < 0) | (values > 1e15) | (values > np.floor(values))
        self.refuse(bad, role, "is not a count; for an error rate, give --column per=NAME")
        return values

    def _assumed_sent(self, per: Floats) -> Floats:
        """The fewest packets that could show the lowest PER, stopping at 100 failures."""
        most = round(1 / max(np.min(per, initial=0.01, where=per > 0), 1e-15))
        weight = f"{most:,} packets or 100 failures, whichever comes first"
        if most > _MOST_MEASURED_PACKETS:
            weight = "100 failures, which suits a computed curve"
        self.warnings.append(
            f"no column gives the packets sent, so each point counts as {weight}; "
            "add a column `sent` for a better fit"
        )
        return np.asarray(100 / np.maximum(per, 100 / most))
