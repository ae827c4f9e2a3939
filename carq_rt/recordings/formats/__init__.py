"""The formats of recordings, each with a test for its files and a reader."""

from __future__ import annotations

from collections.abc import Callable

from carq_rt.errors import InputError, require_choice
from carq_rt.files.delimited.text_table import open_text
from carq_rt.files.tables.byte_source import Source
from carq_rt.files.tables.json_table import JsonTable, is_json
from carq_rt.files.tables.table import Table
from carq_rt.recordings.formats import (
    matlab,
    numpy_file,
    raw_floats,
    sigmf_recording,
    srsran_console,
)
from carq_rt.recordings.formats.log_lines import LogTable, is_log
from carq_rt.recordings.snr_column import names_snr

Reader = Callable[[Source], Table]

# Tried in this order: those with a sure sign first, those that take what is left last.
FORMATS: dict[str, tuple[Callable[[Source], bool], Reader]] = {
    "sigmf": (sigmf_recording.recognises, sigmf_recording.open_table),
    "numpy": (numpy_file.recognises, numpy_file.open_table),
    "mat": (matlab.recognises, matlab.open_table),
    "float32": (raw_floats.recognises, raw_floats.open_table),
    "json": (is_json, JsonTable),
    "srsran": (srsran_console.recognises, srsran_console.open_table),
    "log": (lambda source: False, LogTable),
    "text": (lambda source: source.is_text, lambda source: open_text(source, names_snr)),
}


def open_table(
    source: Source, form: str | None, column: str | int | None, **readers: Reader
) -> Table:
    """The columns of `source`, in the format named or else in the one that its content shows.

    `column` is the one that the user asked for, which tells a log from a table. `readers` take
    the place of some formats' own, for a file that holds no series in time.
    """
    if not source.head:
        raise InputError(f"{source.origin} is empty; is it the right file, and complete?")
    if form is not None:
        require_choice("format", form, FORMATS)
    for name, (recognises, read) in FORMATS.items():
        found = not form and (is_log(source, column) if name == "log" else recognises(source))
        if found or name == form:
            return readers.get(name, read)(source)
    raise InputError(f"{source.origin} is {source.foreign or 'not text; save it as CSV'}")
