"""From a file or an array to a `Trace`."""

from __future__ import annotations

import os
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager

from numpy.typing import ArrayLike

from carq_rt.files.disk import FilePath
from carq_rt.files.tables.byte_source import Progress, open_source
from carq_rt.files.tables.row_filter import parse_where
from carq_rt.files.tables.table import Table
from carq_rt.recordings.formats import open_table
from carq_rt.recordings.formats.arrays import array_table
from carq_rt.recordings.one_link import read_links
from carq_rt.recordings.selection import Selection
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
        A name, a dotted JSON path, a log's label, or a position from 1. Needed unless one column
        is evident.
    unit : {"db", "linear"}, optional
        By default the unit that the file states, or else dB.
    minus : str or int, optional
        A column of noise levels to take off `column`.
    noise_dbm : float, optional
        A fixed noise floor to take off a received power in dBm.
    missing : number, str or several of them
        Further values that stand for no measurement.
    where : mapping, or ``"COLUMN=VALUE"`` once or several times
        Keep only the rows that have all these values. ``"row%9=2"`` is the second of every nine
        rows, and a text without ``=`` keeps the lines of a log that hold it.
    index : str or int, optional
        A column of sequence numbers or times, to read into `Trace.index`.
    time_unit : {"s", "ms", "us", "ns"}, optional
        The unit of that column, if the file does not state it.
    format : {"text", "log", "srsran", "json", "numpy", "mat", "float32", "sigmf"}, optional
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
    listed = (
        missing if isinstance(missing, Iterable) and not isinstance(missing, str) else [missing]
    )
    markers, conditions = tuple(map(str, listed)), parse_where(where)
    selection = Selection(column, unit, minus, noise_dbm, markers, conditions, index, time_unit)
    with open_recording(source, format, column) as table:
        return read_links(table, [selection])[0]


@contextmanager
def open_recording(
    source: FilePath | ArrayLike,
    form: str | None,
    column: str | int | None,
    progress: Progress | None = None,
) -> Iterator[Table]:
    if isinstance(source, str | os.PathLike):
        with open_source(source, progress) as opened:
            yield open_table(opened, form, column)
    else:
        yield array_table(source)
