"""Reading the links of one recording from one file or several, and aligning them."""

from collections.abc import Mapping
from contextlib import ExitStack
from dataclasses import replace

from carq_rt.errors import InputError, require_choice
from carq_rt.files.delimited.given_layout import NOTHING_GIVEN, GivenLayout
from carq_rt.files.tables.byte_source import Progress, open_source
from carq_rt.files.tables.column_names import names_sequence, names_time
from carq_rt.files.tables.table import Table
from carq_rt.recordings.alignment import GAPS, Recording, align
from carq_rt.recordings.formats import open_table
from carq_rt.recordings.reading import Selection, read_link
from carq_rt.recordings.snr_column import has_numbers, link_column
from carq_rt.recordings.trace import Trace

# By link, "sd", "rd" or "sr": its file, and what to read there.
Requests = Mapping[str, tuple[str, Selection]]


def load_links(
    requests: Requests,
    *,
    form: str | None,
    index: str | None,
    gaps: str,
    slot_ms: float | None,
    sample_ms: float | None,
    progress: Progress | None,
    given: GivenLayout = NOTHING_GIVEN,
) -> tuple[Recording, dict[str, Trace]]:
    """Read and align the links. `index` is a column, "none", or None to choose."""
    require_choice("meaning of a gap", gaps, GAPS)  # Before a long read.
    with ExitStack() as stack:
        tables: dict[str, Table] = {}
        for path, selection in requests.values():
            if path not in tables:
                source = stack.enter_context(open_source(path, progress))
                tables[path] = open_table(source, form, selection.column, given)
        requests = _with_named_links(requests, tables)
        columns: Mapping[str, str | int] = {}
        if index is None and sample_ms is None:
            columns = _evident_indexes(requests, tables, timed=slot_ms is not None)
        elif index is not None and index.lower() != "none":
            columns = dict.fromkeys(requests, index)
        traces: dict[str, Trace] = {
            link: read_link(tables[path], replace(selection, index=columns.get(link)))
            for link, (path, selection) in requests.items()
        }
    try:
        return align(**traces, gaps=gaps, slot_ms=slot_ms, sample_ms=sample_ms), traces
    except InputError as error:
        if index is not None or slot_ms is not None or not columns:
            raise
        # The sequence column was only a guess, because unrelated recordings may each have one.
        note = f"did not align on {traces['sd'].index_column}: {str(error).partition(';')[0]}"
    traces = {link: replace(trace, index=None, index_kind=None) for link, trace in traces.items()}
    recording = align(**traces, gaps=gaps, slot_ms=None, sample_ms=None)
    return replace(recording, notes=(note, *recording.notes)), traces


def _with_named_links(requests: Requests, tables: Mapping[str, Table]) -> Requests:
    """Columns such as ``rd_snr_db`` serve their link, unless the user chose columns."""
    main_path, main = requests["sd"]
    if main.column is not None or main.takes_noise:
        return requests
    names_links = link_column(tables[main_path], "sd") is not None
    completed = dict(requests)
    for link in ("rd", "sr"):
        path, selection = requests.get(link, requests["sd"])
        if (names_links or link in requests) and selection.column is None:
            position = link_column(tables[path], link)
            if position is not None and has_numbers(tables[path], position):
                completed[link] = path, replace(selection, column=position + 1)
    return {link: completed[link] for link in ("sd", "rd", "sr") if link in completed}


def _evident_indexes(
    requests: Requests, tables: Mapping[str, Table], *, timed: bool
) -> dict[str, int]:
    """Each link's time column, to resample, or its sequence column, to pair different rows."""
    origins = {(path, *selection.where.items()) for path, selection in requests.values()}
    if not timed and len(origins) == 1:
        return {}
    columns = {}
    for link, (path, selection) in requests.items():
        beside = selection.position(tables[path], [])
        position = tables[path].find_beside(beside, names_time if timed else names_sequence)
        if position is None or not (timed or has_numbers(tables[path], position)):
            return {}
        columns[link] = position + 1
    return columns
