"""Up to three traces to one value for each link and slot."""

from __future__ import annotations

import math
from dataclasses import dataclass, field, replace

import numpy as np

from carq_rt.errors import InputError, require_choice, require_number
from carq_rt.files.tables import limits
from carq_rt.files.tables.cell_notation import count_of
from carq_rt.files.tables.table import Floats
from carq_rt.recordings.timeline import Timeline, make_timeline
from carq_rt.recordings.trace import Trace

GAPS = ("skip", "hold", "outage")

_PIECE = 1 << 18
_MOST_SLOTS_A_SAMPLE = 100_000


@dataclass(frozen=True, eq=False)
class Recording:
    """Equally long series in dB, one value a slot, without NaN. ``-inf`` is an outage.

    `notes` say what was done to get them. An array may be the very one that its trace holds.
    """

    sd_db: Floats = field(repr=False)
    rd_db: Floats | None = field(default=None, repr=False)
    sr_db: Floats | None = field(default=None, repr=False)
    notes: tuple[str, ...] = ()


def align(
    sd: Trace,
    rd: Trace | None = None,
    sr: Trace | None = None,
    *,
    gaps: str = "skip",
    slot_ms: float | None = None,
    sample_ms: float | None = None,
) -> Recording:
    """Put the links on common slots: by their indexes if they have them, or else row by row.

    A gap is a slot in which a link has no usable sample. `gaps` says whether to ``"skip"`` the
    slot, ``"hold"`` the link's last sample, or count an ``"outage"``. With `slot_ms`, each slot
    takes the sample in force at its start, which keeps the distribution that averaging would
    narrow. `sample_ms` is the time between rows, for traces without a time index.

    >>> align(Trace(np.array([5.0, np.nan, 7.0])), gaps="hold").sd_db
    array([5., 5., 7.])
    """
    require_choice("meaning of a gap", gaps, GAPS)
    given = {"S-D": sd, "R-D": rd, "S-R": sr}
    traces = {link: trace for link, trace in given.items() if trace is not None}
    if sample_ms is not None:
        step = require_number("sample_ms", sample_ms, 1e-6, 1e9) / 1e3
        traces = {link: _timed(trace, step) for link, trace in traces.items()}
    kinds = {trace.index_kind for trace in traces.values()}
    if len(kinds) > 1:
        raise InputError("the links have different kinds of index; align all on one column")
    if slot_ms is not None:
        slot_ms = require_number("resample_ms", slot_ms, 1e-6, 1e9)
        if kinds != {"time"}:
            raise InputError(
                "resampling needs times; name a time column with --align, "
                "or give the time between samples with --sample-ms"
            )
    notes: list[str] = []
    series = _by_row(traces, notes) if kinds == {None} else _by_index(traces, slot_ms, notes)
    series = _close_gaps(series, gaps, notes)
    return Recording(series["S-D"], series.get("R-D"), series.get("S-R"), tuple(notes))


def _timed(trace: Trace, step: float) -> Trace:
    """Times for rows that are `step` seconds apart, or for sequence numbers that are."""
    if trace.index_kind == "time":
        raise InputError(f"{trace.origin} has its own times, so leave out --sample-ms")
    rows = np.arange(len(trace.snr_db), dtype=np.float64) if trace.index is None else trace.index
    name = trace.index_column or "the row number"
    return replace(trace, index=rows * step, index_column=name, index_kind="time")


def _by_row(traces: dict[str, Trace], notes: list[str]) -> dict[str, Floats]:
    rows = min(len(trace.snr_db) for trace in traces.values())
    if len(traces) > 1:
        notes.append("paired the links row by row")
    for link, trace in traces.items():
        if spare := len(trace.snr_db) - rows:
            notes.append(
                f"cut {count_of(spare, 'row')} off the end of {link}, to match the shortest"
            )
    return {link: trace.snr_db[:rows] for link, trace in traces.items()}


def _by_index(
    traces: dict[str, Trace], slot_ms: float | None, notes: list[str]
) -> dict[str, Floats]:
    first = traces["S-D"]
    lines = {link: make_timeline(trace, link, notes) for link, trace in traces.items()}
    _match_wraps(list(lines.values()))
    spacings = [line.spacing for line in lines.values() if line.spacing] or [1.0]
    if first.index_kind == "sequence":
        slot = float(math.gcd(*map(int, spacings)))
    else:
        slot = spacings[0] if slot_ms is None else slot_ms / 1e3
    for line in lines.values():
        line.spacing = slot if first.index_kind == "sequence" else line.spacing or slot

    start = max(line.moments[0] for line in lines.values())
    end = min(line.moments[-1] + line.spacing for line in lines.values())
    # Looking a little past each slot's start keeps jitter and rounding from shifting a sample.
    margin = min(slot, *spacings) / 2
    slots = math.ceil((end - start - margin) / slot)
    _check_span(traces, lines, slots)
    series = {link: np.empty(slots) for link in lines}
    for at in range(0, slots, _PIECE):
        moments = start + (margin + slot * np.arange(at, min(at + _PIECE, slots)))
        for link, line in lines.items():
            series[link][at : at + _PIECE] = line.at(moments)

    if first.index_kind == "sequence":
        pace = "one for each number" if slot == 1 else f"one for every {slot:g} numbers"
    else:
        pace = f"each {slot * 1e3:.4g} ms long"
        if slot_ms is not None:
            pace += f", from samples {spacings[0] * 1e3:.4g} ms apart"
    notes.append(f"aligned on {first.index_column}: {count_of(slots, 'slot')}, {pace}")
    for link, line in lines.items():
        inside = np.searchsorted(line.moments, [start - line.spacing + margin, end - margin])
        if outside := len(line.moments) - int(inside[1] - inside[0]):
            notes.append(f"cut {count_of(outside, 'sample')} of {link} that the others do not span")
    return series


def _match_wraps(lines: list[Timeline]) -> None:
    """One receiver may start just before a counter wraps, and another just after."""
    if modulus := max(line.modulus or 0 for line in lines):
        for line in lines[1:]:
            turns = round((lines[0].moments[0] - line.moments[0]) / modulus)
            line.moments = line.moments + turns * modulus


def _check_span(traces: dict[str, Trace], lines: dict[str, Timeline], slots: int) -> None:
    samples = max(len(line.moments) for line in lines.values())
    if 0 < slots <= min(limits.MAX_SAMPLES, _MOST_SLOTS_A_SAMPLE * samples):
        return
    spans = ", ".join(
        f"{link} runs from {line.moments[0]:.15g} to {line.moments[-1]:.15g}"
        for link, line in lines.items()
    )
    column = traces["S-D"].index_column
    if slots <= 0:
        raise InputError(
            f"the links do not overlap in {column}: {spans}; align on a column that they share, "
            "or pair them row by row with --align none"
        )
    raise InputError(
        f"aligning on {column} gives {slots:.3g} slots, over the limit: {spans}; "
        "look for a stray value in that column, or give a longer --resample-ms"
    )


def _close_gaps(series: dict[str, Floats], gaps: str, notes: list[str]) -> dict[str, Floats]:
    absent = {link: np.isnan(values) for link, values in series.items()}
    counts = {link: int(np.count_nonzero(mask)) for link, mask in absent.items()}
    if not any(counts.values()):
        return series
    slots = len(series["S-D"])
    tally = ", ".join(f"{count:,} on {link}" for link, count in counts.items() if count)
    if gaps == "outage":
        notes.append(f"counted gaps as outages: {tally}, of {count_of(slots, 'slot')}")
        return {link: np.where(absent[link], -np.inf, values) for link, values in series.items()}
    if gaps == "hold" and max(counts.values()) < slots:
        notes.append(f"held the last sample over gaps: {tally}, of {count_of(slots, 'slot')}")
        start = max(int(np.argmin(mask)) for mask in absent.values())
        if start:
            notes.append(f"skipped {count_of(start, 'slot')} at the start, with nothing to hold")
        return {link: _held(values, absent[link])[start:] for link, values in series.items()}
    whole = ~np.logical_or.reduce(list(absent.values()))
    if not whole.any():
        raise InputError(
            f"no slot has a sample of every link (gaps: {tally}, of {count_of(slots, 'slot')}); "
            "give --gaps hold or --gaps outage, or check --align"
        )
    skipped = slots - int(np.count_nonzero(whole))
    detail = f" ({tally})" if len(series) > 1 else ""
    notes.append(f"skipped {skipped:,} of {count_of(slots, 'slot')} for lack of a sample{detail}")
    return {link: values[whole] for link, values in series.items()}


def _held(values: Floats, absent: np.ndarray) -> Floats:
    rows = np.arange(len(values), dtype=np.int32)
    rows[absent] = 0
    return values[np.maximum.accumulate(rows, out=rows)]
