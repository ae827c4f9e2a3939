"""Putting the samples of all links on common slots.

The index is the column of sequence numbers or times. Without one, each row is a slot.
"""

import math
from dataclasses import dataclass, field, replace

import numpy as np

from carq_rt.deferred import Floats
from carq_rt.errors import InputError, require_choice, require_number
from carq_rt.files.tables import limits
from carq_rt.files.tables.cell_notation import SECONDS, count_of
from carq_rt.files.tables.column_names import names_counter, names_time
from carq_rt.files.tables.selection import NumberReader
from carq_rt.recordings.trace import Trace

GAPS = ("skip", "hold", "outage")

_PIECE = 1 << 18
_MOST_SLOTS_A_SAMPLE = 100_000
# Unix times from 2001 to 2096, in any of these units, cannot be mistaken for one another.
_EPOCHS = {"s": 1e9, "ms": 1e12, "us": 1e15, "ns": 1e18}
# Where counters and clocks start again: 8 to 32 bits, LTE's frames and subframes, and midnight.
_WRAPS_AT = {
    "sequence": (256, 1000, 1024, 4096, 10240, 20480, 65536, 2**32),
    "time": (86400,),
}
# A sample that comes up to this many spacings after the last one is late, not after a gap.
_JITTER = 1.5


@dataclass(frozen=True, eq=False)
class Recording:
    """Equally long series in dB, one value a slot, without NaN. ``-inf`` is an outage.

    `notes` say what was done to get them. An array may be shared with its trace.
    """

    sd_db: Floats = field(repr=False)
    rd_db: Floats | None = field(default=None, repr=False)
    sr_db: Floats | None = field(default=None, repr=False)
    notes: tuple[str, ...] = ()


def with_index(trace: Trace, column: NumberReader, time_unit: str | None) -> Trace:
    """`trace` with the column's sequence numbers as they are, or with its times in seconds."""
    index = column.take()
    index[~(np.abs(index) < 1e30)] = np.nan
    known = index[np.flatnonzero(~np.isnan(index))[:100_000]]
    if not len(known):
        raise InputError(f"{trace.origin}: column {column.label} is empty; align on another")
    trace = replace(trace, index=index, index_column=column.label)
    unit = time_unit or column.unit
    counts = names_counter(column.name) or not (unit or names_time(column.name))
    if counts and (known == np.round(known)).all():
        return replace(trace, index_kind="sequence")
    unit = unit or next((name for name, size in _EPOCHS.items() if 1 <= known[0] / size < 4), "")
    index *= SECONDS[unit or "s"]
    if not unit:
        warning = f"column {column.label} is taken to be in seconds; if it is not, give --time-unit"
        trace = replace(trace, warnings=(*trace.warnings, warning))
    return replace(trace, index_kind="time")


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
    takes the latest sample at its start, because averaging would narrow the distribution.
    `sample_ms` is the time between rows, for traces without a time index.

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
            raise InputError("resampling needs times; give --align a time column, or --sample-ms")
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


def _note(verb: str, count: int, noun: str, rest: str) -> list[str]:
    """A note on what was done to `count` things, unless there were none."""
    return [f"{verb} {count_of(count, noun)} {rest}"] if count else []


def _by_row(traces: dict[str, Trace], notes: list[str]) -> dict[str, Floats]:
    rows = min(len(trace.snr_db) for trace in traces.values())
    if len(traces) > 1:
        notes.append("paired the links row by row")
    for link, trace in traces.items():
        notes += _note("cut", len(trace.snr_db) - rows, "row", f"off the end of {link}")
    return {link: trace.snr_db[:rows] for link, trace in traces.items()}


class _Timeline:
    """One trace's samples in the order of their index, and the latest sample at a given moment.

    `moments` rise strictly. `spacing` is their usual step, or 0 for a single sample.
    """

    def __init__(self, trace: Trace, link: str, notes: list[str]) -> None:
        assert trace.index is not None
        moments, snr_db, kind = trace.index, trace.snr_db, str(trace.index_kind)
        where = f"{trace.index_column} of {link}"
        if (unplaced := np.isnan(moments)).any():
            notes.append(f"left out {count_of(int(unplaced.sum()), 'row')} without {where}")
            moments, snr_db = moments[~unplaced], snr_db[~unplaced]
        moments, self.modulus = _unwrap(moments, _WRAPS_AT[kind])
        if self.modulus:
            notes.append(f"{where} wraps around at {self.modulus:,}, and was unwrapped")
        if not (moments[1:] > moments[:-1]).all():
            late = np.flatnonzero(moments < np.maximum.accumulate(moments))
            if len(late) > max(2, len(moments) // 10):
                raise InputError(
                    f"{trace.origin}: column {trace.index_column} runs backwards, first at sample "
                    f"{late[0] + 1:,}; sort the file, or give --where or `--align none`"
                )
            # Of the rows at one moment, the first usable one counts.
            order = np.lexsort((np.isnan(snr_db), moments))
            moments, firsts = np.unique(moments[order], return_index=True)
            snr_db = snr_db[order[firsts]]
            notes += _note("put", len(late), "row", f"in the order of {where}")
            notes += _note("left out", len(order) - len(firsts), "row", f"with a repeated {where}")
        self.moments, self.snr_db, self.spacing = moments, snr_db, _spacing(moments, kind)

    def at(self, moments: Floats) -> Floats:
        """The latest sample at each of `moments`, or NaN where a gap follows that sample."""
        latest = np.maximum(np.searchsorted(self.moments, moments, side="right") - 1, 0)
        taken = self.moments[latest]
        step = self.moments[np.minimum(latest + 1, len(self.moments) - 1)] - taken
        lasts = np.where((step > 0) & (step <= _JITTER * self.spacing), step, self.spacing)
        return np.where((moments >= taken) & (moments - taken < lasts), self.snr_db[latest], np.nan)


def _unwrap(moments: Floats, moduli: tuple[int, ...]) -> tuple[Floats, int]:
    """The unwrapped moments, and the value at which they wrap, or 0 if they do not."""
    modulus = next((size for size in moduli if size > moments.max(initial=0)), 0)
    steps = np.diff(moments)
    if not (modulus and (steps < -0.75 * modulus).any()) or moments.min() < 0:
        return moments, 0
    # A step forward by nearly a whole turn is a late row from before the wrap.
    turns = (steps < -0.75 * modulus).astype(np.int64) - (steps > 0.75 * modulus)
    return moments + modulus * np.concatenate(([0], np.cumsum(turns))), modulus


def _spacing(moments: Floats, kind: str) -> float:
    steps = np.diff(moments[:1_000_000])
    if not len(steps):
        return 0.0
    if kind == "sequence":
        # A counter may advance by more than one for each packet, but only many rows can show it.
        regular = len(steps) >= 8 and moments[-1] - moments[0] < 2**53
        return float(max(1, np.gcd.reduce(steps.astype(np.int64)))) if regular else 1.0
    # The mean of the usual steps cancels jitter and rounding, which would add up in the median.
    median = float(np.quantile(steps, 0.5, method="lower"))
    return float(steps[(steps > median / _JITTER / 2) & (steps <= _JITTER * median)].mean())


def _by_index(
    traces: dict[str, Trace], slot_ms: float | None, notes: list[str]
) -> dict[str, Floats]:
    column = traces["S-D"].index_column
    counted = traces["S-D"].index_kind == "sequence"
    lines = {link: _Timeline(trace, link, notes) for link, trace in traces.items()}
    spacings = [line.spacing for line in lines.values() if line.spacing] or [1.0]
    slot = spacings[0] if slot_ms is None else slot_ms / 1e3
    pace = f"each {slot * 1e3:.4g} ms long, from samples {spacings[0] * 1e3:.4g} ms apart"
    if counted:
        slot = float(math.gcd(*map(int, spacings)))
        pace = f"in steps of {slot:g}"
    modulus = max(line.modulus for line in lines.values())
    for line in lines.values():
        line.spacing = slot if counted else line.spacing or slot
        # One receiver may start just before a counter wraps, and another just after.
        if turns := modulus and round((lines["S-D"].moments[0] - line.moments[0]) / modulus):
            line.moments = line.moments + turns * modulus

    start = max(line.moments[0] for line in lines.values())
    end = min(line.moments[-1] + line.spacing for line in lines.values())
    # Looking a little past each slot's start keeps jitter and rounding from shifting a sample.
    margin = min(slot, *spacings) / 2
    slots = math.ceil((end - start - margin) / slot)
    samples = max(len(line.moments) for line in lines.values())
    if not 0 < slots <= min(limits.MAX_SAMPLES, _MOST_SLOTS_A_SAMPLE * samples):
        fault = f"{slots:.3g} slots are over the limit" if slots > 0 else "the links do not overlap"
        spans = (f"{k} from {x.moments[0]:.15g} to {x.moments[-1]:.15g}" for k, x in lines.items())
        raise InputError(
            f"aligned on {column}, {fault}: {', '.join(spans)}; look for a stray value there, or "
            "give another column to --align, or `--align none`"
        )
    series = {link: np.empty(slots) for link in lines}
    for at in range(0, slots, _PIECE):
        moments = start + (margin + slot * np.arange(at, min(at + _PIECE, slots)))
        for link, line in lines.items():
            series[link][at : at + _PIECE] = line.at(moments)
    notes.append(f"aligned on {column}: {count_of(slots, 'slot')}, {pace}")
    for link, line in lines.items():
        inside = np.searchsorted(line.moments, [start - line.spacing + margin, end - margin])
        outside = len(line.moments) - int(inside[1] - inside[0])
        notes += _note("cut", outside, "sample", f"of {link} that the others do not span")
    return series


def _close_gaps(series: dict[str, Floats], gaps: str, notes: list[str]) -> dict[str, Floats]:
    absent = {link: np.isnan(values) for link, values in series.items()}
    whole = ~np.logical_or.reduce(list(absent.values()))
    if whole.all():
        return series
    tally = ", ".join(f"{mask.sum():,} on {link}" for link, mask in absent.items() if mask.any())
    slots = count_of(len(whole), "slot")
    if gaps == "outage":
        notes.append(f"counted gaps as outages: {tally}, of {slots}")
        return {link: np.where(absent[link], -np.inf, values) for link, values in series.items()}
    if gaps == "hold" and not any(mask.all() for mask in absent.values()):
        notes.append(f"held the last sample over gaps: {tally}, of {slots}")
        start = max(int(np.argmin(mask)) for mask in absent.values())
        notes += _note("skipped", start, "slot", "at the start, with nothing to hold")
        return {link: held(values)[start:] for link, values in series.items()}
    if not whole.any():
        raise InputError(f"no slot has a sample of every link ({tally} lack one); check --align")
    notes.append(f"skipped {np.sum(~whole):,} of {slots} for lack of a sample ({tally})")
    return {link: values[whole] for link, values in series.items()}


def held(values: Floats) -> Floats:
    """`values` with the last known one in place of each NaN. Leading NaNs stay."""
    rows = np.arange(len(values), dtype=np.int32)
    rows[np.isnan(values)] = 0
    return values[np.maximum.accumulate(rows, out=rows)]
