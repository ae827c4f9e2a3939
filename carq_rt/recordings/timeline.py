"""One trace's samples in the order of their index, and the sample in force at a given moment."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from carq_rt.errors import InputError
from carq_rt.files.tables.cell_notation import count_of
from carq_rt.files.tables.table import Floats
from carq_rt.recordings.trace import Trace

# Where counters and clocks start again: 8 to 32 bits, LTE's frames and subframes, and midnight.
_WRAPS_AT = {
    "sequence": (256, 1000, 1024, 4096, 10240, 20480, 65536, 2**32),
    "time": (86400,),
}
# A sample that comes up to this many spacings after the last one is late, not after a gap.
_JITTER = 1.5


@dataclass
class Timeline:
    """`moments` rise strictly. `spacing` is their usual step, or 0 for a single sample."""

    moments: Floats
    snr_db: Floats
    spacing: float
    modulus: int | None = None

    def at(self, moments: Floats) -> Floats:
        """The latest sample at each of `moments`, or NaN where a gap follows that sample."""
        latest = np.maximum(np.searchsorted(self.moments, moments, side="right") - 1, 0)
        taken = self.moments[latest]
        step = self.moments[np.minimum(latest + 1, len(self.moments) - 1)] - taken
        lasts = np.where((step > 0) & (step <= _JITTER * self.spacing), step, self.spacing)
        return np.where((moments >= taken) & (moments - taken < lasts), self.snr_db[latest], np.nan)


def make_timeline(trace: Trace, link: str, notes: list[str]) -> Timeline:
    assert trace.index is not None
    assert trace.index_kind is not None
    moments, snr_db = trace.index, trace.snr_db
    where = f"{trace.index_column} of {link}"
    if (unplaced := np.isnan(moments)).any():
        notes.append(f"left out {count_of(int(unplaced.sum()), 'row')} without {where}")
        moments, snr_db = moments[~unplaced], snr_db[~unplaced]
    modulus = None
    if (moments[1:] < moments[:-1]).any():
        moments, modulus = _unwrap(moments, _WRAPS_AT[trace.index_kind])
        if modulus:
            notes.append(f"{where} wraps around at {modulus:,}, and was counted on")
        if late := int(np.count_nonzero(moments < np.maximum.accumulate(moments))):
            if late > max(2, len(moments) // 10):
                row = int(np.argmax(moments[1:] < moments[:-1])) + 2
                raise InputError(
                    f"{trace.origin}: column {trace.index_column} runs backwards, first at sample "
                    f"{row:,}; sort the file, keep one link or run with --where, or give "
                    "--align none"
                )
            order = np.argsort(moments, kind="stable")
            moments, snr_db = moments[order], snr_db[order]
            notes.append(f"put {count_of(late, 'row')} in the order of {where}")
    if (repeats := moments[1:] == moments[:-1]).any():
        moments, snr_db = _first_usable(moments, snr_db, repeats)
        notes.append(f"left out {count_of(int(repeats.sum()), 'row')} with a repeated {where}")
    return Timeline(moments, snr_db, _spacing(moments, trace.index_kind), modulus)


def _unwrap(moments: Floats, moduli: tuple[int, ...]) -> tuple[Floats, int | None]:
    modulus = next((size for size in moduli if size > moments.max()), None)
    if modulus is None or moments.min() < 0:
        return moments, None
    steps = np.diff(moments)
    # A step forward by nearly a whole turn is a late row from before the wrap.
    turns = (steps < -0.75 * modulus).astype(np.int64) - (steps > 0.75 * modulus)
    if not (turns > 0).any():
        return moments, None
    return moments + modulus * np.concatenate(([0], np.cumsum(turns))), modulus


def _first_usable(moments: Floats, snr_db: Floats, repeats: np.ndarray) -> tuple[Floats, Floats]:
    starts = np.flatnonzero(np.concatenate(([True], ~repeats)))
    rows = np.where(np.isnan(snr_db), len(snr_db), np.arange(len(snr_db)))
    return moments[starts], np.append(snr_db, np.nan)[np.minimum.reduceat(rows, starts)]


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
