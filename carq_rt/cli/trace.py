"""``carq-rt trace info``: what was read from a recording."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Annotated, Any

import typer

from carq_rt.cli.option_groups import option_groups
from carq_rt.cli.output import JsonFlag, new_table, out, print_json, progress, say, warn
from carq_rt.cli.trace_options import LINK_NAMES, TraceOptions

if TYPE_CHECKING:
    from carq_rt.recordings.trace import Trace

app = typer.Typer(help="Look at SNR recordings.", no_args_is_help=True, rich_markup_mode=None)

_LAGS = (1, 2, 5, 10, 50)
_BAR_WIDTH = 40
_TRACE_KEYS = ("format", "column", "unit", "count", "missing", "mean_db", "warnings")


@app.command()
@option_groups
def info(
    trace: Annotated[str, typer.Argument(metavar="TRACE", help="A file, or - for standard input.")],
    options: TraceOptions,
    as_json: JsonFlag = False,
) -> None:
    """Show what is read from a recording: column, unit, distribution and correlation."""
    with progress("Reading") as report:
        recording, traces = options.load(trace, report)
    facts = {link: _facts(read) for link, read in traces.items()}
    slots = len(recording.sd_db)
    if as_json:
        others = {link: facts[link] for link in facts if link != "sd"}
        print_json({**facts["sd"], **others, "slots": slots, "notes": recording.notes})
    else:
        for link, found in facts.items():
            _show(found, f"{LINK_NAMES[link]}: " if len(facts) > 1 else "")
        say(f"A replay has {slots:,} slot{'' if slots == 1 else 's'}.")
        for note in recording.notes:
            say(f"  {note}")
    for link, read in traces.items():
        for text in read.warnings:
            warn(f"{LINK_NAMES[link]}: {text}" if len(traces) > 1 else text)


def _facts(trace: Trace) -> dict[str, Any]:
    from carq_rt.recordings.trace import correlation, distribution

    return {
        "origin": trace.origin.encode(errors="replace").decode(),
        **{key: getattr(trace, key) for key in _TRACE_KEYS},
        **distribution(trace.snr_db),
        "correlation": {lag: correlation(trace.snr_db, lag) for lag in _LAGS},
    }


def _show(facts: dict[str, Any], heading: str) -> None:
    say(f"{heading}{facts['origin']} ({facts['format']})")
    say(f"Read {facts['column']}, {'linear' if facts['unit'] == 'linear' else 'in dB'}.")
    say(f"Samples: {facts['count']:,} usable, {facts['missing']:,} missing")
    say(
        f"Mean SNR: {facts['mean_db']:.2f} dB (the linear mean); "
        f"standard deviation {facts['deviation_db']:.2f} dB"
    )
    known = {lag: value for lag, value in facts["correlation"].items() if not math.isnan(value)}
    if 1 in known:
        later = ", ".join(f"{value:.2f} at {lag}" for lag, value in known.items() if lag > 1)
        say(f"Correlation: {known[1]:.2f} between neighbours{later and f'; {later} rows apart'}")
    say()
    levels = {"min": facts["min_db"]}
    levels |= {f"{rank}%": level for rank, level in facts["percentiles_db"].items()}
    levels["max"] = facts["max_db"]
    table = new_table("", *levels)
    table.add_row("dB", *(f"{level:.2f}" for level in levels.values()))
    out.print(table)
    say()
    edges, counts = facts["histogram"]["edges_db"], facts["histogram"]["counts"]
    for low, high, count in zip(edges, edges[1:], counts, strict=False):
        bar = "#" * math.ceil(_BAR_WIDTH * count / max(counts))
        say(f"{low:6g} to {high:4g} dB {count / facts['count']:6.1%} {bar}".rstrip())
    say()
