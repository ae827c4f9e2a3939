"""From a file or an array to a `Trace`."""

from __future__ import annotations

import os
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager

import numpy as np
from numpy.typing import ArrayLike

from carq_rt.errors import InputError, require_choice, require_number
from carq_rt.files.disk import FilePath
from carq_rt.recordings.collecting import Collector, Selection
from carq_rt.recordings.formats import open_sheet
from carq_rt.recordings.notation import SECONDS, quote
from carq_rt.recordings.sheet import ArraySheet, Sheet, split_array
from carq_rt.recordings.source import Progress, open_source
from carq_rt.recordings.trace import Trace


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
) -> Trace:
    """Read one link's SNR from a recording.

    Parameters
    ----------
    source : path or array_like
        A file in any format of docs/traces.md, ``"-"`` for standard input, or the values.
    column : str or int, optional
        A name, a dotted JSON path, or a position from 1. Needed unless one column is evident.
    unit : {"db", "linear"}, optional
        By default the unit that the file states, or else dB.
    minus : str or int, optional
        A column of noise levels to take off `column`.
    noise_dbm : float, optional
        A fixed noise floor to take off a received power in dBm.
    missing : number, str or several of them
        Further values that stand for no measurement.
    where : mapping, or ``"COLUMN=VALUE"`` once or several times
        Keep only the rows that have all these values.
    index : str or int, optional
        A column of sequence numbers or times, to read into `Trace.index`.
    time_unit : {"s", "ms", "us", "ns"}, optional
        The unit of that column, if the file does not state it.
    format : {"text", "srsran", "json", "numpy", "mat", "float32", "sigmf"}, optional
        By default it is told from the content.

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
    selection = make_selection(column, unit, minus, noise_dbm, missing, where, index, time_unit)
    with open_recording(source, format) as sheet:
        return read_links(sheet, [selection])[0]


def make_selection(
    column: str | int | None,
    unit: str | None,
    minus: str | int | None,
    noise_dbm: float | None,
    missing: float | str | Iterable[float | str],
    where: Mapping[str, object] | str | Iterable[str],
    index: str | int | None,
    time_unit: str | None,
) -> Selection:
    """The arguments of `read_trace`, checked."""
    if unit is not None:
        require_choice("unit", unit := str(unit).lower(), ("db", "linear"))
    if time_unit is not None:
        require_choice("time unit", time_unit, SECONDS)
    if noise_dbm is not None:
        noise_dbm = require_number("noise_dbm", noise_dbm, -200, 100)
        if minus is not None:
            raise InputError("--minus and --noise-dbm both give the noise; use one of them")
    markers = (
        missing if isinstance(missing, Iterable) and not isinstance(missing, str) else [missing]
    )
    conditions = _conditions(where)
    return Selection(
        column, unit, minus, noise_dbm, tuple(map(str, markers)), conditions, index, time_unit
    )


def _conditions(where: Mapping[str, object] | str | Iterable[str]) -> dict[str | int, str]:
    if isinstance(where, Mapping):
        return {column: str(value) for column, value in where.items()}
    conditions: dict[str | int, str] = {}
    for text in [where] if isinstance(where, str) else where:
        column, equals, value = (part.strip() for part in text.partition("="))
        if not column or not equals or column[-1] in "<>!":
            raise InputError(f"--where takes COLUMN=VALUE, as in IMSI=1, not {quote(text)}")
        value = value.removeprefix("=").strip()
        if conditions.setdefault(column, value) != value:
            raise InputError(f"--where gives {quote(column)} two values, and no row has both")
    return conditions


@contextmanager
def open_recording(
    source: FilePath | ArrayLike, form: str | None = None, progress: Progress | None = None
) -> Iterator[Sheet]:
    if isinstance(source, str | os.PathLike):
        with open_source(source, progress) as opened:
            yield open_sheet(opened, form)
    else:
        yield _array_sheet(source)


def _array_sheet(values: ArrayLike) -> Sheet:
    origin = "the array"
    refusal = InputError(
        f"a recording is a path or an array of numbers, not {type(values).__name__}"
    )
    try:
        if np.ma.isMaskedArray(values):
            values = np.ma.filled(np.ma.asarray(values, dtype=np.float64), np.nan)
        array = np.asarray(values)
    except (TypeError, ValueError):
        raise refusal from None
    if array.ndim == 0:
        raise refusal
    columns = split_array("", array, origin)
    # A data frame names its columns.
    if array.ndim == 2 and len(names := list(getattr(values, "columns", ()))) == array.shape[1]:
        columns = list(zip(map(str, names), array.T, strict=True))
    return ArraySheet(origin, "array", columns)


def read_links(sheet: Sheet, selections: Sequence[Selection]) -> list[Trace]:
    """One trace for each selection, in a single pass over the file where their rows agree."""
    collectors = [Collector(sheet, selection) for selection in selections]
    leads = [collector.positions[0] for collector in collectors]
    together = all(sheet.lines_up(a, b) for a in leads for b in leads if a != b)
    for group in [collectors] if together else [[collector] for collector in collectors]:
        positions = list(dict.fromkeys(at for member in group for at in member.positions))
        labels = {at for member in group for at in member.label_positions}
        for chunk in sheet.chunks(positions, labels):
            for member in group:
                member.add(chunk)
    return [collector.finish() for collector in collectors]
