"""The formats of recordings, each with a test for its files and a reader."""

from collections.abc import Callable
from functools import partial

from carq_rt.errors import InputError, require_choice
from carq_rt.files.delimited.given_layout import NOTHING_GIVEN, GivenLayout
from carq_rt.files.delimited.text_table import open_text
from carq_rt.files.tables.byte_source import Source
from carq_rt.files.tables.json_table import JsonTable, is_json
from carq_rt.files.tables.table import Table
from carq_rt.recordings.formats import arrays, matlab, parquet, sample_files, srsran_console
from carq_rt.recordings.formats.log_lines import LogTable, is_log
from carq_rt.recordings.snr_column import names_snr, wanted_name

Reader = Callable[[Source], Table]


def open_table(
    source: Source,
    form: str | None,
    column: str | int | None,
    given: GivenLayout = NOTHING_GIVEN,
    **readers: Reader,
) -> Table:
    """The columns of `source`, in the format named or else in the one that its content shows.

    `column` is the one that the user asked for, which tells a log from a table. `readers` replace
    the usual readers of some formats, for a file that is not a time series. A `given` layout means
    that the file is delimited text.
    """
    text = partial(open_text, sought=names_snr, given=given, wanted=wanted_name(column))
    # Tried in this order: formats with a clear signature first, and general text last.
    formats: dict[str, tuple[Callable[[Source], bool], Reader]] = {
        "sigmf": (sample_files.is_sigmf, sample_files.open_sigmf),
        "numpy": (arrays.recognises, arrays.open_table),
        "mat": (matlab.recognises, matlab.open_table),
        "parquet": (parquet.recognises, parquet.ParquetTable),
        "float32": (sample_files.is_float32, sample_files.open_float32),
        "json": (is_json, JsonTable),
        "srsran": (srsran_console.recognises, srsran_console.open_table),
        "log": (lambda source: is_log(source, column), LogTable),
        "text": (lambda source: source.is_text, text),
    }
    if not source.head:
        raise InputError(f"{source.origin} is empty; is it the right file, and complete?")
    if given != NOTHING_GIVEN and source.is_text:
        form = form or "text"
    form = form or next((name for name in formats if formats[name][0](source)), "")
    if not form:
        raise InputError(f"{source.origin} is {source.foreign or 'not text; save it as CSV'}")
    require_choice("format", form, formats)
    if given != NOTHING_GIVEN and form != "text":
        raise InputError(
            f"{source.origin} is read as `{form}`, but --delimiter and --header-line are only for "
            "delimited text"
        )
    return readers.get(form, formats[form][1])(source)
