"""Other ways to make the same decisions, each written to be as quick as its tools allow."""

from __future__ import annotations

import math
from bisect import bisect_right
from collections.abc import Callable
from typing import Any

import numba
import numpy as np
from numpy.typing import NDArray

import carq_rt

Array = NDArray[Any]
Batch = Callable[[Array, tuple[Array, Array]], object]


def _columns(plan: carq_rt.Plan) -> tuple[Array, Array, Array, bool]:
    """The thresholds, each segment's mode and power, and whether the table inverts the channel.

    If it does, a segment has a received level in place of a power.
    """
    segments = plan.source.segments
    inverts = segments[0].level_db is not None
    values = [s.level_db if inverts else s.power_db if s.mode else -math.inf for s in segments]
    return (
        np.array([segment.from_db for segment in segments]),
        np.array([0, *(segment.mode for segment in segments)], np.int8),
        np.array([-math.inf, *values]),
        inverts,
    )


def with_bisect(plan: carq_rt.Plan) -> Callable[[float], tuple[int, float]]:
    *arrays, inverts = _columns(plan)
    starts, modes, values = (array.tolist() for array in arrays)
    answers = list(zip(modes, values, strict=True))
    low = plan.scenario.min_power_db
    high = plan.scenario.max_power_db
    silence = answers[0]

    def fixed(snr_db: float) -> tuple[int, float]:
        return answers[bisect_right(starts, snr_db)] if snr_db == snr_db else silence

    def inverting(snr_db: float) -> tuple[int, float]:
        index = bisect_right(starts, snr_db)
        if not index or snr_db != snr_db:
            return silence
        power_db = values[index] - snr_db
        return modes[index], low if power_db < low else high if power_db > high else power_db

    return inverting if inverts else fixed


def with_searchsorted(plan: carq_rt.Plan) -> Batch:
    starts, modes, values, inverts = _columns(plan)
    low = plan.scenario.min_power_db
    high = plan.scenario.max_power_db
    # NaN sorts last, so one more threshold gives it a silent segment of its own.
    starts, modes, values = (
        np.append(starts, np.nan),
        np.append(modes, modes[:1]),
        np.append(values, -np.inf),
    )

    def decide(snr_db: Array, out: tuple[Array, Array]) -> None:
        index = np.searchsorted(starts, snr_db, side="right")
        modes.take(index, out=out[0], mode="clip")
        values.take(index, out=out[1], mode="clip")
        if inverts:
            with np.errstate(invalid="ignore"):
                np.clip(np.subtract(out[1], snr_db, out=out[1]), low, high, out=out[1])
            np.copyto(out[1], -np.inf, where=out[0] == 0)

    return decide


def with_numba(plan: carq_rt.Plan) -> Batch:
    """A loop for this plan alone: a lookup by cells, or a count of the thresholds reached."""
    starts, modes, values, inverts = _columns(plan)
    low = plan.scenario.min_power_db
    high = plan.scenario.max_power_db
    # Cells of a quarter of a dB, or finer ones if two thresholds would share a cell.
    scale = 4
    while len(set(np.floor(starts * scale))) < len(starts):
        scale *= 2
    first = math.floor(starts[0] * scale) - 1
    cells = np.arange(first, math.ceil(starts[-1] * scale) + 1)
    by_cell = np.searchsorted(starts, cells / scale, side="right")
    bottom = float(first)
    top = float(cells[-1])
    thresholds = tuple(starts)
    ends = np.append(starts, np.nan)

    @numba.njit(inline="always")
    def cell_of(snr_db: float) -> int:
        place = snr_db * scale
        place = place if place > bottom else bottom
        return np.uint64(np.int64(np.floor(place if place < top else top)) - first)

    @numba.njit(nogil=True)
    def on_grid(
        snr_db: Array, out_modes: Array, out_powers: Array, mode: Array, power: Array
    ) -> None:
        for at in range(snr_db.size):
            cell = cell_of(snr_db[at])
            out_modes[at], out_powers[at] = mode[cell], power[cell]

    @numba.njit(nogil=True)
    def off_grid(
        snr_db: Array, out_modes: Array, out_powers: Array, mode: Array, power: Array
    ) -> None:
        for at in range(snr_db.size):
            index = np.uint64(by_cell[cell_of(snr_db[at])])
            index += np.uint64(snr_db[at] >= ends[index])
            out_modes[at], out_powers[at] = mode[index], power[index]

    @numba.njit(nogil=True)
    def counting(
        snr_db: Array, out_modes: Array, out_powers: Array, mode: Array, level: Array
    ) -> None:
        for at in range(snr_db.size):
            index = np.uint64(0)
            for threshold in thresholds:
                index += np.uint64(snr_db[at] >= threshold)
            power_db = min(max(level[index] - snr_db[at], low), high)
            out_modes[at], out_powers[at] = mode[index], power_db if index else -np.inf

    if inverts:
        loop = counting
        tables = (modes, values)
    elif np.all(starts * scale % 1 == 0):
        loop = on_grid
        tables = (modes[by_cell], values[by_cell])
    else:
        loop = off_grid
        tables = (modes, values)
    return lambda snr_db, out: loop(snr_db, *out, *tables)


def only_copying(snr_db: Array, out: tuple[Array, Array]) -> None:
    """No decisions: the time that the memory alone takes."""
    np.copyto(out[1], snr_db)
