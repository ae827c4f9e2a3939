"""From a file or an array to a `Trace`: the column that a user asks for, in dB."""

import os
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from carq_rt.deferred import Floats
from carq_rt.errors import InputError, require_choice, require_number
from carq_rt.files.delimited.given_layout import given_layout
from carq_rt.files.disk import FilePath
from carq_rt.files.tables.byte_source import open_source
from carq_rt.files.tables.cell_notation import SECONDS, count_of, is_number, loose_number, some_of
from carq_rt.files.tables.selection import NumberReader, Where, among, in_words, parse_where, select
from carq_rt.files.tables.table import Table, Texts
from carq_rt.recordings import plausibility
from carq_rt.recordings.alignment import with_index
from carq_rt.recordings.formats import open_table
from carq_rt.recordings.formats.arrays import array_table
from carq_rt.recordings.snr_column import choose_snr, names_ebn0
from carq_rt.recordings.trace import Trace

# No receiver measures a ratio or a power beyond this many dB or dBm.
_ABSURD_DB = 200.0
_LINEAR_UNITS = ("lin", "linear", "mw", "w")
_LINEAR_SENTINELS = (2.0**31 - 1, 2.0**31, 2.0**32 - 1, 2.0**32, 32767.0, 65535.0)
# Labels are judged in the whole first chunk, and in this many rows of each later one.
_SAMPLED_ROWS = 1024
_TIME_FORMS = "write times as numbers, as `date` does in English, or like 2024-05-31 14:03:07.25"


def read_trace(
    source: FilePath | ArrayLike,
    *,
    column: str | int | None = None,
    unit: str | None = None,
    minus: str | int | None = None,
    noise_dbm: float | None = None,
    missing: float | str | Iterable[float | str] = (),
    where: Mapping[str, object] | str | Iterable[str] = (),
    index: str | int | None = None,
    time_unit: str | None = None,
    format: str | None = None,
    delimiter: str | None = None,
    header_line: int | None = None,
) -> Trace:
    """Read one link's SNR from a recording.

    Parameters
    ----------
    source : path or array_like
        A file in any format of docs/traces.md, ``"-"`` for standard input, or the values.
    column : str or int, optional
        A name, a dotted JSON path, a log's label, or a position from 1. Needed unless one column
        is evident.
    unit : {"db", "linear"}, optional
        By default the unit that the file states, or else dB.
    minus : str or int, optional
        A column of noise levels to subtract from `column`.
    noise_dbm : float, optional
        A fixed noise floor to subtract from a received power in dBm.
    missing : number, str or several of them
        Further values that stand for no measurement.
    where : mapping, or ``"COLUMN=VALUE"`` once or several times
        Keep only the rows that have all these values. ``"row%9=2"`` is the second of every nine
        rows, and a text without ``=`` keeps the lines of a log that hold it.
    index : str or int, optional
        A column of sequence numbers or times, to read into `Trace.index`.
    time_unit : {"s", "ms", "us", "ns"}, optional
        The unit of that column, if the file does not state it.
    format : {"text", "log", "srsran", "json", "parquet", "numpy", "mat", "float32", "sigmf"}
        By default it is detected from the content.
    delimiter : str, optional
        The mark between the columns of a text table, or ``"tab"`` or ``"space"``.
    header_line : int, optional
        The line of a text table that names its columns, from 1, or 0 if none does.

    Returns
    -------
    Trace
        The samples in dB. Look at its `warnings`: nothing is printed.

    Raises
    ------
    InputError
        If the recording cannot be read, or could be read in more than one way.

    Examples
    --------
    >>> read_trace([10, 100, -999, 1000], unit="linear").snr_db
    array([10., 20., nan, 30.])
    >>> read_trace([-80, -83], noise_dbm=-95).snr_db
    array([15., 12.])
    """
    if isinstance(missing, str) or not isinstance(missing, Iterable):
        missing = [missing]
    markers = tuple(map(str, missing))
    conditions = parse_where(where)
    given = given_layout(delimiter, header_line)
    selection = Selection(column, unit, minus, noise_dbm, markers, conditions, index, time_unit)
    if not isinstance(source, str | os.PathLike):
        return read_link(array_table(source), selection)
    with open_source(source) as opened:
        return read_link(open_table(opened, format, column, given), selection)


@dataclass
class Selection:
    """What a user asks to have read from a recording. `read_trace` describes the fields."""

    column: str | int | None
    unit: str | None
    minus: str | int | None
    noise_dbm: float | None
    missing: Sequence[str]
    where: Where
    index: str | int | None
    time_unit: str | None

    def __post_init__(self) -> None:
        if self.unit is not None:
            self.unit = str(self.unit).lower()
            require_choice("unit", self.unit, ("db", "linear"))
        if self.time_unit is not None:
            require_choice("time unit", self.time_unit, SECONDS)
        if self.noise_dbm is not None:
            self.noise_dbm = require_number("noise_dbm", self.noise_dbm, -200, 100)
            if self.minus is not None:
                raise InputError("--minus and --noise-dbm both give the noise; use one of them")

    @property
    def takes_noise(self) -> bool:
        return self.minus is not None or self.noise_dbm is not None

    def position(self, table: Table, warnings: list[str]) -> int:
        """The column asked for, or else the evident one."""
        if self.column is not None:
            return table.find(self.column)
        return choose_snr(table, self.takes_noise, warnings)


def read_link(table: Table, selection: Selection) -> Trace:
    """One link's samples, in one pass over the file, with any warnings about them."""
    warnings: list[str] = []
    level = _level_reader(table, selection.position(table, warnings), selection)
    noise = index = None
    if selection.minus is not None:
        noise = _level_reader(table, table.find(selection.minus), selection)
    if selection.index is not None:
        index = NumberReader(table, table.find(selection.index), SECONDS, _TIME_FORMS)
    readers = [reader for reader in (level, noise, index) if reader]
    read = [reader.position for reader in readers]
    if len(set(read)) < len(read):
        raise InputError(f"{table.origin}: one column is given two roles; choose another")

    labels: dict[int, list[str]] = {at: [] for at in plausibility.label_columns(table, read)}
    labelled_rows = []
    taken = 0
    for rows in select(table, read, list(labels), selection.where):
        for reader in readers:
            reader.add(rows)
        sample = np.arange(min(len(rows), _SAMPLED_ROWS) if taken else len(rows))
        for at, cells in labels.items():
            cells += Texts.of(rows.columns[at][sample])
        labelled_rows.append(taken + sample)
        taken += len(rows)

    snr_db, unit_doubt = _decibels(level, selection, warnings)
    what = f"column {level.label}{table.remark}"
    unit = _unit(level, selection)
    if noise:
        snr_db -= _decibels(noise, selection, warnings)[0]
        what += f" minus {noise.label}"
    elif selection.noise_dbm is not None:
        if unit == "linear" and level.unit not in ("w", "mw"):
            raise InputError("--noise-dbm needs a power in dBm, or a column marked W or mW")
        snr_db += 30.0 if (unit, level.unit) == ("linear", "w") else 0.0  # dBW to dBm.
        snr_db -= selection.noise_dbm
        what += f" over a noise floor of {selection.noise_dbm:g} dBm"
    what += f" where {in_words(selection.where)}" if selection.where else ""
    if np.isnan(snr_db).all():
        causes = "".join(f"{text.partition(';')[0]}; " for text in warnings)
        raise InputError(
            f"{table.origin}: none of the {len(snr_db):,} rows has a usable value in "
            f"{what}; {causes}check --column, --unit and --missing"
        )

    marked_dbm = level.unit in ("dbm", "mw", "w") and not selection.takes_noise
    labelled = np.concatenate(labelled_rows)
    filtered = bool(selection.where)
    doubts = [
        unit_doubt or plausibility.unlikely_level(snr_db, marked_dbm=marked_dbm),
        "the column is Eb/N0; add 10 log10(bits per symbol) to it" * names_ebn0(level.name),
        plausibility.several_links(table, snr_db, labelled, labels, filtered),
        None if index else plausibility.skipped_numbers(table, level.position),
    ]
    found = tuple(dict.fromkeys([*table.warnings, *warnings, *filter(None, doubts)]))
    trace = Trace(snr_db, table.origin, table.form, what, unit, warnings=found)
    return with_index(trace, index, selection.time_unit) if index else trace


def _level_reader(table: Table, position: int, selection: Selection) -> NumberReader:
    remedy = "correct it, or give it to --missing if it stands for no value"
    markers = [text for text in selection.missing if not is_number(text)]
    named_linear = any(word in table.names[position].lower() for word in ("lin", "mw"))
    thousands = selection.unit == "linear" or named_linear
    return NumberReader(table, position, ("db", "dbm", *_LINEAR_UNITS), remedy, markers, thousands)


def _unit(column: NumberReader, selection: Selection) -> Literal["db", "linear"]:
    """The unit given, or else the unit that the file names, or else dB."""
    return "linear" if (selection.unit or column.unit) in _LINEAR_UNITS else "db"


def _decibels(column: NumberReader, asked: Selection, warnings: list[str]) -> tuple[Floats, str]:
    """A column of levels in dB, NaN where there is no measurement, and any warning on its unit."""
    values = column.take()
    linear = _unit(column, asked) == "linear"
    values[among(values, list(map(loose_number, asked.missing)))] = np.nan
    unit_known = asked.unit or column.unit or asked.noise_dbm is not None
    doubt = "" if unit_known else plausibility.unlike_decibels(values, named=bool(column.name))
    if column.unit and (column.unit in _LINEAR_UNITS) != linear:
        warnings.append(f"column {column.label} is marked `{column.unit}`, but --unit overrules it")
    absurd = (values >= _ABSURD_DB) | (values <= -_ABSURD_DB)
    if linear:
        absurd = among(values, _LINEAR_SENTINELS) | (values > 1e20) | (values <= 0)
        negative = np.count_nonzero((values < 0) & (values > -999))
        if negative > max(1, len(values) // 20):
            raise InputError(
                f"{column.table.origin}: column {column.label} has {negative:,} negative values, "
                "so it is not linear; give `--unit db`, or name the marker with --missing"
            )
    if count := int(np.count_nonzero(absurd)):
        some = some_of([f"{value:.10g}" for value in np.unique(values[absurd])[:5]], 4)
        warnings.append(
            f"{count_of(count, 'value')} {'is' if count == 1 else 'are'} beyond any real level "
            f"({some}) and so missing; `--gaps outage` replays missing samples as a dead link"
        )
    values[absurd] = np.nan
    if not doubt:
        warnings += plausibility.placeholders(values, linear, column.label)
    if linear:
        np.log10(values, out=values)
        values *= 10
    return values, doubt
