"""The options that say how to read recordings, shared by every command that takes one."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Annotated

from carq_rt.cli.output import option

if TYPE_CHECKING:
    from carq_rt.recordings.alignment import Recording
    from carq_rt.recordings.trace import Trace

LINK_NAMES = {"sd": "S-D", "rd": "R-D", "sr": "S-R"}
_FORMATS = "text, log, srsran, json, parquet, numpy, mat, float32 or sigmf."

NoiseDbm = Annotated[
    float | None, option("--noise-dbm", "N", "The noise to subtract from a power.")
]
Delimiter = Annotated[
    str | None,
    option("--delimiter", "MARK", "Column separator, or tab or space. Default: detected."),
]
HeaderLine = Annotated[
    int | None,
    option("--header-line", "N", "The line with the names, or 0 for none. Default: detected."),
]


@dataclass(frozen=True)
class TraceOptions:
    column: Annotated[
        str | None,
        option("--column", "COLUMN", "The SNR: a name, JSON path, log label or position from 1."),
    ] = None
    unit: Annotated[
        str | None,
        option("--unit", "db|linear", "The SNR's unit. Default: what the file says, or else dB."),
    ] = None
    minus: Annotated[
        str | None, option("--minus", "COLUMN", "Subtract this noise column from the signal.")
    ] = None
    noise_dbm: NoiseDbm = None
    missing: Annotated[
        list[str] | None,
        option("--missing", "VALUE", "A value that stands for no measurement. Repeatable."),
    ] = None
    where: Annotated[
        list[str] | None,
        option("--where", "COLUMN=VALUE", "Keep matching rows, or lines with a text. Repeatable."),
    ] = None
    trace_format: Annotated[
        str | None,
        option("--trace-format", "NAME", _FORMATS),
    ] = None
    rd: Annotated[str | None, option("--rd", "TRACE", "A recording of the R-D link.")] = None
    sr: Annotated[str | None, option("--sr", "TRACE", "A recording of the S-R link.")] = None
    rd_column: Annotated[
        str | None, option("--rd-column", "COLUMN", "R-D's column, in --rd or else the main file.")
    ] = None
    sr_column: Annotated[
        str | None, option("--sr-column", "COLUMN", "S-R's column, in --sr or else the main file.")
    ] = None
    rd_where: Annotated[
        list[str] | None, option("--rd-where", "COLUMN=VALUE", "R-D's rows, in place of --where.")
    ] = None
    sr_where: Annotated[
        list[str] | None, option("--sr-where", "COLUMN=VALUE", "S-R's rows, in place of --where.")
    ] = None
    align: Annotated[
        str | None,
        option("--align", "COLUMN|none", "A sequence or time column. Default: a shared sequence."),
    ] = None
    gaps: Annotated[
        str,
        option("--gaps", "skip|hold|outage", "What a slot without a sample means. Default: skip."),
    ] = "skip"
    resample_ms: Annotated[
        float | None, option("--resample-ms", "MS", "Resample to slots of this length.")
    ] = None
    sample_ms: Annotated[
        float | None,
        option("--sample-ms", "MS", "The time between samples, for a file without times."),
    ] = None
    time_unit: Annotated[
        str | None,
        option("--time-unit", "s|ms|us|ns", "The time column's unit, if the file does not say."),
    ] = None
    delimiter: Delimiter = None
    header_line: HeaderLine = None

    def load(
        self, trace_path: str, progress: Callable[[int, int], None] | None = None
    ) -> tuple[Recording, dict[str, Trace]]:
        """The links on common slots, and each as it was read, keyed "sd", "rd" and "sr"."""
        from carq_rt.files.delimited.given_layout import given_layout
        from carq_rt.files.tables.selection import parse_where
        from carq_rt.recordings.reading import Selection
        from carq_rt.recordings.three_links import load_links

        asked = {
            "sd": (trace_path, None, None),
            "rd": (self.rd, self.rd_column, self.rd_where),
            "sr": (self.sr, self.sr_column, self.sr_where),
        }
        levels = (self.unit, self.minus, self.noise_dbm, self.missing or ())
        requests = {}
        for link, (path, column, where) in asked.items():
            if link == "sd" or path or column or where:
                rows = parse_where(where or self.where or ())
                selection = Selection(column or self.column, *levels, rows, None, self.time_unit)
                requests[link] = str(path or trace_path), selection
        return load_links(
            requests,
            form=self.trace_format,
            index=self.align,
            gaps=self.gaps,
            slot_ms=self.resample_ms,
            sample_ms=self.sample_ms,
            progress=progress,
            given=given_layout(self.delimiter, self.header_line),
        )


def describe(trace: Trace) -> str:
    """One line on what was read: the file, column and unit, and how many samples are missing."""
    from carq_rt.files.tables.cell_notation import count_of

    counts = f"{count_of(trace.count, 'sample')}, {trace.missing:,} missing"
    unit = "linear" if trace.unit == "linear" else "in dB"
    return f"{trace.origin}, {trace.column}, {unit}: {counts}, mean {trace.mean_db:.2f} dB"
