"""Packet counts for each mode, gathered from one file of measurements or several."""

import math
import re
import shlex
from collections.abc import Iterable, Mapping, Sequence
from contextlib import nullcontext, suppress
from pathlib import Path
from typing import NamedTuple

import numpy as np

from carq_rt.deferred import Floats
from carq_rt.errors import InputError, require_number, suggest
from carq_rt.files.delimited.given_layout import given_layout
from carq_rt.files.disk import FilePath
from carq_rt.files.tables.cell_notation import count_of, is_number, loose_number, quote, some_of
from carq_rt.files.tables.column_names import words
from carq_rt.files.tables.selection import parse_where, where_option
from carq_rt.files.tables.table import Mask, Texts
from carq_rt.modes.built_in import BUILT_IN_TABLES
from carq_rt.modes.built_in.ieee80211 import IEEE_80211N
from carq_rt.modes.file import load_modes
from carq_rt.modes.measurement_file import MeasurementFile
from carq_rt.modes.table import MAX_MODES, ModeTable
from carq_rt.modes.wifi import MOST_STREAMS, wifi_table

# A log with a row for each frame has too few packets at any one SNR, so it is pooled in bins.
_MOST_POINTS = 120
_BIN_DB = 0.25
# A row disagrees if it is this many deviations, and this factor, from the others at its SNR.
NOTABLE_DEVIATIONS = 4.0
NOTABLE_RATIO = 1.3
# The packets of one frame fail together, so a row with few of them says nothing alone.
_FEWEST_PACKETS = 50
_RATE = re.compile(r"\s*([0-9]+\.?[0-9]*|\.[0-9]+)(?:/([1-9][0-9]{0,5}))?\s*")


class MeasuredMode(NamedTuple):
    """Packets sent and failed at each SNR. The SNRs rise, and some were sent at each.

    `burst` is how many packets may have failed together, as those of one frame do.
    """

    name: str
    rate: float
    snr_db: Floats
    sent: Floats
    failed: Floats
    burst: float = 1.0

    @property
    def per(self) -> Floats:
        return self.failed / self.sent

    @property
    def on_waterfall(self) -> Mask:
        """The points at which some packets failed and some did not."""
        return (self.failed > 0) & (self.failed < self.sent)


class Measurements(NamedTuple):
    modes: list[MeasuredMode]
    packet_bits: int
    warnings: list[str]


class _Mode(NamedTuple):
    """`rate` is NaN until it is known. `parts` are the mode's rows in each file that has any."""

    name: str
    rate: float
    parts: list[tuple[MeasurementFile, Mask]]


def read_measurements(
    paths: Sequence[FilePath],
    columns: Mapping[str, str] | None = None,
    *,
    where: Iterable[str] = (),
    rates: str | None = None,
    packet_bits: int | None = None,
    noise_dbm: float | None = None,
    delimiter: str | None = None,
    header_line: int | None = None,
) -> Measurements:
    """The modes in the files, in order of their numbers if they have them, and else of rate.

    `columns` names the column of any role that the header does not show. The other arguments
    are the options of ``carq-rt modes fit``.
    """
    if noise_dbm is not None:
        require_number("--noise-dbm", noise_dbm, -200, 100)
    conditions = parse_where(where)
    layout = given_layout(delimiter, header_line)
    files = [MeasurementFile(path, columns or {}, conditions, noise_dbm, layout) for path in paths]
    warnings = list(dict.fromkeys(text for file in files for text in file.warnings))
    modes = rated_modes(files, rates, warnings)
    if any(file.per_bit for file in files):
        warnings.append("Eb/N0 was converted to Es/N0 by adding 10 log10(rate)")
    bits = _packet_bits(files, packet_bits, warnings)
    measured, doubts = zip(*map(_gather, modes), strict=True)
    if disagreeing := list(filter(None, doubts)):
        warnings.append(f"rows disagree in {len(disagreeing)} of the modes: {disagreeing[0]}")
    return Measurements(list(measured), bits, warnings)


def rated_modes(
    files: Sequence[MeasurementFile], rates: str | None, warnings: list[str]
) -> list[_Mode]:
    """Each with its rate, in order of their numbers if they have them, and else of rate."""
    modes = find_modes(files, rates_given=rates is not None)
    if numbered := all(is_number(mode.name) for mode in modes):
        modes.sort(key=lambda mode: loose_number(mode.name))
    if rates is not None:
        given = _given_rates(rates, modes, files, warnings)
        modes = [mode._replace(rate=rate) for mode, rate in zip(modes, given, strict=True)]
    if lacking := [mode for mode in modes if math.isnan(mode.rate)]:
        raise InputError(
            f"{lacking[0].parts[0][0].origin} has no column for the rate, in information bits per "
            "symbol; give one for each mode, as in `--rate 1,1.5`, or a table that has them, "
            "as in `--rate nr-64qam`, or choose a column with --column rate=NAME"
        )
    if not numbered:
        modes.sort(key=lambda mode: mode.rate)
    return modes


def find_modes(files: Sequence[MeasurementFile], *, rates_given: bool) -> list[_Mode]:
    """A mode is known by its name, or else by its file among several, or else by its rate."""
    modes: dict[str, _Mode] = {}
    stems = [Path(file.origin).stem for file in files]
    for file, stem in zip(files, stems, strict=True):
        names = file.names
        rates = np.full(len(file.usable), np.nan)
        # --rate overrules a column that holds something else, such as the code's rate.
        with suppress(InputError) if rates_given else nullcontext():
            rates = file.rates()
        if not any(names.distinct):
            title = file.origin if stems.count(stem) > 1 else stem
            one_rate = not np.ptp(rates[file.usable]) > 0
            by_file = one_rate and (len(files) > 1 or np.isnan(rates).all())
            names = Texts.of(title if by_file else f"rate {rate:g}" for rate in rates)
        # A spreadsheet may write mode 1 as 1.0 in some rows.
        spelled = [f"{loose_number(x):g}" if is_number(x) else x for x in names.distinct]
        keys = np.array([" ".join(name.lower().split()) for name in spelled])[names.codes]
        for key in dict.fromkeys(keys[file.usable].tolist()):
            rows = file.usable & (keys == key)
            first = int(np.argmax(rows))
            mode = modes.setdefault(
                key, _Mode(spelled[names.codes[first]], float(rates[first]), [])
            )
            if len(modes) > MAX_MODES:
                raise InputError(f"there are over {MAX_MODES} modes; check the column for `mode`")
            complaint = f"differs from the {mode.rate:g} before it for mode {quote(mode.name)}"
            file.refuse(rows & (np.abs(rates - mode.rate) > 1e-3 * mode.rate), "rate", complaint)
            mode.parts.append((file, rows))
    return list(modes.values())


def parse_rates(option: str) -> list[float] | ModeTable:
    """What ``--rate`` gives."""
    if not all(matches := [_RATE.fullmatch(text) for text in option.split(",")]):
        if option.lower() not in BUILT_IN_TABLES and not option.lower().endswith(".toml"):
            close = suggest(option, BUILT_IN_TABLES)
            raise InputError(f"--rate takes numbers, as in `1,1.5`, or a table; {close}")
        return load_modes(option)
    listed = [float(match[1]) / float(match[2] or 1) for match in matches if match]
    return [require_number("--rate", rate, 1e-3, 64) for rate in listed]


def rates_by_number(listed: Sequence[float], from_one: bool) -> dict[str, float]:
    """A list of all the radio's rates, by the numbers that its log gives the modes."""
    return {str(number): rate for number, rate in enumerate(listed, from_one)}


def _given_rates(
    option: str, modes: Sequence[_Mode], files: Sequence[MeasurementFile], warnings: list[str]
) -> list[float]:
    """A rate for each mode, from an `option` that lists rates or names a table."""
    listed = parse_rates(option)
    if isinstance(listed, ModeTable):
        from_one = all(file.from_one for file in files)
        table, places = match_modes(listed, [mode.name for mode in modes], from_one)
        return [table.modes[place].rate for place in places]
    # A link seldom uses every mode, but a recorder's numbers are places in the radio's own list.
    by_number = rates_by_number(listed, from_one=True)
    if all(file.recorded for file in files) and all(mode.name in by_number for mode in modes):
        if unused := [name for name in by_number if all(name != mode.name for mode in modes)]:
            warnings.append(
                f"--rate gives {len(listed)} modes; those with no outcome in the log are left out "
                f"({some_of(unused, 8)}), and the others are numbered from 1 again"
            )
        return [by_number[mode.name] for mode in modes]
    lacking = [mode.name for mode in modes if math.isnan(mode.rate) or len(listed) == len(modes)]
    if len(listed) != len(lacking):
        wanted = lacking or [mode.name for mode in modes]
        raise InputError(
            f"--rate gives {count_of(len(listed), 'rate')} for {count_of(len(wanted), 'mode')} "
            f"({some_of(wanted, 8)}); give one for each in that order, with decimal points"
            f"{_mode_column_advice(modes, len(listed))}"
        )
    return [listed.pop(0) if mode.name in lacking else mode.rate for mode in modes]


def _mode_column_advice(modes: Sequence[_Mode], count: int) -> str:
    """For a file that names no modes, the columns that would divide it into `count`."""
    file, rows = modes[0].parts[0]
    if len(modes) > 1 or any(file.names.distinct):
        return ""
    fitting = [name for name, cells in file.others.items() if len({*cells[rows]}) == count]
    options = [f"`--column {shlex.quote(f'mode={name}')}`" for name in fitting[:3]]
    return f"; if a column names the modes, give {' or '.join(options) or '--column mode=NAME'}"


def match_modes(table: ModeTable, names: list[str], from_one: bool) -> tuple[ModeTable, list[int]]:
    """The table, and the position in it of each of `names`, counted from 0.

    802.11n numbers its MCSs through all streams, so its table gets the streams that `names` need.
    """
    count = len(table.modes)
    if table != IEEE_80211N:
        return table, _places(table, names, from_one, count)
    places = _places(table, names, from_one, count * MOST_STREAMS)
    streams = max(places) // count + 1
    return (wifi_table(table, streams, None, None) if streams > 1 else table), places


def _places(table: ModeTable, names: list[str], from_one: bool, count: int) -> list[int]:
    """Match by name, or by number among `count` modes, or else as a full set in order.

    An MCS counts from 0, and a mode from 1. `from_one` decides for a bare number.
    """
    entries = table.modes
    by_name = {"".join(words(mode.name)): place for place, mode in enumerate(entries)}
    found = []
    for name in map(words, names):
        place = -1
        if number := re.search(r"(?:^(?=\d+$)|(mcs|mode) )(\d{1,3})\b", " ".join(name)):
            first = number[1] == "mode" if number[1] else from_one
            place = int(number[2]) - first
        found.append(by_name.get("".join(name), place if place < count else -1))
    if max(found) < 0 and len(names) == len(entries):
        return list(range(len(entries)))
    if -1 in found:
        raise InputError(
            f"mode {quote(names[found.index(-1)])} is not in {quote(table.name)} by name or by MCS "
            "number; list the rates instead, as in `--rate 1,1.5`"
        )
    return found


def _packet_bits(files: Sequence[MeasurementFile], given: int | None, warnings: list[str]) -> int:
    stated = {bits for file in files for bits in (*file.packet_bits, given) if bits is not None}
    if len(stated) > 1:
        raise InputError(
            f"the packets are said to have {min(stated)} and {max(stated)} bits; fit one packet "
            "length at a time, as measured, and rescale with `modes show --packet-bits`"
        )
    blocks = sorted({bits for file in files for bits in file.block_bits if 8 <= bits <= 1 << 20})
    if len(blocks) > 1 and not stated:
        warnings.append(
            f"the curves are for blocks of {blocks[0]} to {blocks[-1]} bits, but count as those of "
            "1080-bit packets; --packet-bits sets that length"
        )
    if stated:
        return stated.pop()
    return blocks[0] if len(blocks) == 1 else 1080


def _gather(mode: _Mode) -> tuple[MeasuredMode, str | None]:
    """The mode's rows added up at each SNR, and a warning if they are not of one curve."""
    gain_db = 10 * math.log10(mode.rate)
    pieces = [
        np.array([file.snr_db + gain_db * file.per_bit, file.sent, file.failed])[:, rows]
        for file, rows in mode.parts
    ]
    snr_db, sent, failed = np.concatenate(pieces, axis=1)
    distinct, points = np.unique(np.round(snr_db, 2), return_inverse=True)
    recorded = any(file.recorded for file, _ in mode.parts)
    # Interference destroys whole frames, so single frames at one SNR need not agree.
    doubt = None if recorded else _disagreement(mode, points, sent, failed)
    if len(distinct) > _MOST_POINTS or recorded or any(file.of_frames for file, _ in mode.parts):
        width = _BIN_DB * max(math.ceil(np.ptp(snr_db) / _BIN_DB / (4 * _MOST_POINTS)), 1)
        points = np.unique(np.round(snr_db / width), return_inverse=True)[1]
    sums = np.array([np.bincount(points, values) for values in (snr_db * sent, sent, failed)])
    centres_db = np.round(sums[0] / sums[1], 6)
    burst = float(sent.mean()) if recorded else 1.0
    return MeasuredMode(mode.name, mode.rate, centres_db, sums[1], sums[2], burst), doubt


def _disagreement(mode: _Mode, points: np.ndarray, sent: Floats, failed: Floats) -> str | None:
    """A warning if rows at one of the `points` are of several curves, which pooling would blur."""

    def strays(cells: Iterable[str]) -> Floats:
        """Each row's distance from the pool of rows with its SNR and cell, if that is notable."""
        groups = np.unique(points * len(sent) + Texts.of(cells).codes, return_inverse=True)[1]
        expected = sent * (np.bincount(groups, failed) / np.bincount(groups, sent))[groups]
        # The added 1 allows for the skew of small counts.
        deviations = np.abs(failed - expected) / np.sqrt(expected * np.abs(1 - expected / sent) + 1)
        matters = np.maximum(failed, expected) > NOTABLE_RATIO * np.minimum(failed, expected)
        notable = matters & (deviations > NOTABLE_DEVIATIONS) & (sent >= _FEWEST_PACKETS)
        return np.asarray(deviations * notable)

    if not (pooled := strays([""] * len(sent))).any():
        return None
    per = (failed / sent)[points == points[np.argmax(pooled)]]
    fact = f"{quote(mode.name)} has PERs of both {per.min():.2g} and {per.max():.2g} at one SNR"
    labels = {
        name: Texts.of(cell for file, rows in mode.parts for cell in file.others[name][rows])
        for name in mode.parts[0][0].others
        if all(name in file.others for file, _ in mode.parts)
    }
    for name, cells in sorted(labels.items(), key=lambda column: len(column[1].distinct)):
        # A column whose values all differ, such as a time or a BER, separates any rows.
        few = len(values := cells.distinct) <= np.bincount(points).max()
        if few and strays(cells).sum() < 0.1 * pooled.sum():
            return (
                f"{fact}; column {quote(name)} separates them ({some_of(values)}), "
                f"so keep one curve, as with {where_option(name, values[-1])}"
            )
    return f"{fact}; they were pooled, so check that rows and different files are of one set-up"
