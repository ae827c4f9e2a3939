"""Packet counts for each mode, gathered from one file of measurements or several."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping, Sequence
from contextlib import nullcontext, suppress
from itertools import compress, repeat
from typing import NamedTuple

import numpy as np

from carq_rt.errors import InputError, require_number
from carq_rt.files.disk import FilePath
from carq_rt.files.tables.cell_notation import is_number, loose_number, quote, tidy
from carq_rt.files.tables.row_filter import parse_where
from carq_rt.files.tables.table import Floats, Mask, Texts
from carq_rt.modes.disagreement import disagreement
from carq_rt.modes.given_rates import given_rates
from carq_rt.modes.measurement_file import MeasurementFile
from carq_rt.modes.table import MAX_MODES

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
) -> Measurements:
    """The modes in the files, in order of their numbers if they have them, and else of rate.

    `columns` names the column of any role that a header does not make plain. The other arguments
    are the options of ``carq-rt modes fit``.
    """
    if noise_dbm is not None:
        require_number("--noise-dbm", noise_dbm, -200, 100)
    files = [MeasurementFile(path, columns or {}, parse_where(where), noise_dbm) for path in paths]
    modes = _modes(files, rates_given=rates is not None)
    if numbered := all(is_number(mode.name) for mode in modes):
        modes.sort(key=lambda mode: loose_number(mode.name))
    if rates is not None:
        from_one = all(tidy(file.mode_column or "") == "mode" for file in files)
        given = given_rates(rates, [(mode.name, mode.rate) for mode in modes], from_one=from_one)
        modes = [mode._replace(rate=rate) for mode, rate in zip(modes, given, strict=True)]
    if lacking := [mode for mode in modes if math.isnan(mode.rate)]:
        raise InputError(
            f"{lacking[0].parts[0][0].origin} has no column for the rate, in information bits per "
            "symbol; give one for each mode, as in `--rate 1,1.5`, or a table that has them, "
            "as in `--rate nr-64qam`, or choose a column with --column rate=NAME"
        )
    if not numbered:
        modes.sort(key=lambda mode: mode.rate)
    warnings = _file_warnings(files)
    bits = _packet_bits(files, packet_bits, warnings)
    measured, doubts = zip(*map(_gather, modes), strict=True)
    if disagreeing := list(filter(None, doubts)):
        more = f" ({len(disagreeing)} modes are affected)" if len(disagreeing) > 1 else ""
        warnings.append(disagreeing[0] + more)
    return Measurements(list(measured), bits, warnings)


def _modes(files: Sequence[MeasurementFile], *, rates_given: bool) -> list[_Mode]:
    """A mode is known by its name, or else by its file among several, or else by its rate."""
    modes: dict[str, _Mode] = {}
    for file in files:
        names, rates = file.mode_names(), np.full(len(file.usable), np.nan)
        # --rate overrules a column that holds something else, such as the code's rate.
        with suppress(InputError) if rates_given else nullcontext():
            rates = file.rates()
        if names is None:
            namesakes = sum(other.stem == file.stem for other in files)
            title = file.origin if namesakes > 1 else file.stem
            one_rate = not np.ptp(rates[file.usable]) > 0
            by_file = one_rate and (len(files) > 1 or np.isnan(rates).all())
            names = [title if by_file else f"rate {rate:g}" for rate in rates]
        # A spreadsheet may write mode 1 as 1.0 in some rows.
        keys = Texts.of(names).map(
            lambda n: f"{loose_number(n):g}" if is_number(n) else tidy(n), str
        )
        if (count := len({*modes, *keys[file.usable].tolist()})) > MAX_MODES:
            raise InputError(
                f"{file.origin} has {count} modes, and the limit is {MAX_MODES}; "
                "if the wrong column was taken for the mode, give --column mode=NAME"
            )
        for key in dict.fromkeys(keys[file.usable].tolist()):
            first = int(np.argmax(rows := file.usable & (keys == key)))
            name = key if is_number(key) else names[first]
            mode = modes.setdefault(key, _Mode(name, float(rates[first]), []))
            file.refuse(
                rows & (np.abs(rates - mode.rate) > 1e-3 * mode.rate),
                "rate",
                f"differs from the {mode.rate:g} before it for mode {quote(name)}; "
                "give each mode a name of its own",
            )
            mode.parts.append((file, rows))
    return list(modes.values())


def _file_warnings(files: Sequence[MeasurementFile]) -> list[str]:
    origins: dict[str, list[str]] = {}
    for file in files:
        converted = ["Eb/N0 was converted to Es/N0 by adding 10 log10(rate)"] * file.per_bit
        for text in file.warnings + converted:
            origins.setdefault(text, []).append(file.origin)
    return [
        text if len(named) == len(files) else f"{', '.join(named)}: {text}"
        for text, named in origins.items()
    ]


def _packet_bits(files: Sequence[MeasurementFile], given: int | None, warnings: list[str]) -> int:
    stated = sorted({bits for file in files for bits in file.packet_bits()})
    if len(stated) > 1:
        raise InputError(f"the packets have {stated[0]} to {stated[-1]} bits; fit one length")
    if stated and given not in (None, *stated):
        raise InputError(
            f"{files[0].origin} was measured with {stated[0]}-bit packets; fit it without "
            f"--packet-bits, then rescale with `carq-rt modes show FILE --packet-bits {given}`"
        )
    if stated or given is not None:
        return stated[0] if given is None else given
    blocks = sorted({bits for file in files for bits in file.block_bits() if 8 <= bits <= 1 << 20})
    if len(blocks) > 1:
        warnings.append(
            f"the curves are for blocks of {blocks[0]} to {blocks[-1]} bits, but count as those of "
            "1080-bit packets; --packet-bits sets that length"
        )
    return blocks[0] if len(blocks) == 1 else 1080


def _gather(mode: _Mode) -> tuple[MeasuredMode, str | None]:
    """The mode's points, and a warning if its rows are not of one curve."""
    pieces = []
    labels: dict[str, list[str]] = {name: [] for file, _ in mode.parts for name in file.others}
    origins: list[str] = []
    for file, rows in mode.parts:
        gain_db = 10 * math.log10(mode.rate) if file.per_bit else 0.0
        pieces.append(np.array([file.snr_db + gain_db, file.sent, file.failed])[:, rows])
        origins += [file.origin] * int(rows.sum())
        for name, cells in labels.items():
            cells += compress(file.others.get(name, repeat("")), rows)
    snr_db, sent, failed = np.concatenate(pieces, axis=1)
    doubt = disagreement(snr_db, sent, failed, labels, origins)
    points = _pool(snr_db, sent, failed, any(file.of_frames for file, _ in mode.parts))
    return MeasuredMode(mode.name, mode.rate, *points), doubt and f"mode {quote(mode.name)} {doubt}"


def _pool(snr_db: Floats, sent: Floats, failed: Floats, of_frames: bool) -> tuple[Floats, ...]:
    """Rows at one SNR added up, in order of SNR."""
    distinct, points = np.unique(np.round(snr_db, 2), return_inverse=True)
    if len(distinct) > _MOST_POINTS or of_frames:
        width = _BIN_DB * max(math.ceil(np.ptp(snr_db) / _BIN_DB / (4 * _MOST_POINTS)), 1)
        points = np.unique(np.round(snr_db / width), return_inverse=True)[1]
    weighted, sent, failed = (
        np.bincount(points, values).astype(np.float64) for values in (snr_db * sent, sent, failed)
    )
    return np.round(weighted / sent, 6), sent, failed
