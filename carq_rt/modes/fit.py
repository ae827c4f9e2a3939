"""From one mode's measured packet counts to its entry in a mode table."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import Literal, NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri

from carq_rt.errors import InputError
from carq_rt.files.tables.table import Floats
from carq_rt.modes.curve_families import Curve, fit_exponential, fit_smooth, on_waterfall, residuals
from carq_rt.modes.disagreement import NOTABLE_DEVIATIONS, NOTABLE_RATIO
from carq_rt.modes.measurements import MeasuredMode
from carq_rt.modes.table import Mode

Shape = Literal["exponential", "tabulated", "sparse"]

_STIFFNESSES = (1e4, 100.0, 10.0, 1.0)
# Prices in deviance. The exponential is favoured as the model that the paper's formulas use. A
# floor is charged extra, since a false one would put low loss targets out of reach.
_PER_PARAMETER, _EXPONENTIAL_BONUS, _FLOOR_PRICE = 2.5, 3.0, 6.0
_GRID_DB, _TAIL_DB, _LOWEST_PER, _LOG_TOLERANCE = 0.01, 15.0, 1e-9, 0.02
# A sparse curve is no wider than a convolutional code's, whose PER falls from 0.1 to 0.001 in
# 1.5 dB. Its tail may be this much wider than its shoulder, which errs on the cautious side.
_WIDEST_DB, _TAIL_WIDENING = 0.85, 1.5


class ModeFit(NamedTuple):
    """A fitted mode, and the measurements that it came from."""

    mode: Mode
    data: MeasuredMode
    shape: Shape
    warnings: list[str]


def fit_mode(data: MeasuredMode) -> ModeFit:
    """The simplest falling curve that explains the counts."""
    _refuse_rising(data)
    if _is_sparse(data):
        return _sparse(data)
    exponential, a, g = fit_exponential(data)
    floors = (False, True) if np.sum(on_waterfall(data)) > 2 else (False,)
    curves = [fit_smooth(data, s, with_floor=floor) for floor in floors for s in _STIFFNESSES]
    scatter = _scatter(data, min(curves, key=lambda curve: curve.deviance))

    def cost(curve: Curve) -> float:
        price = _PER_PARAMETER * curve.freedom + _FLOOR_PRICE * (curve.floor > 0)
        return curve.deviance / scatter + price - _EXPONENTIAL_BONUS * (curve is exponential)

    best = min([exponential, *curves], key=cost)
    if _levels_off(data, best):
        best = min((curve for curve in curves if curve.floor), key=cost, default=best)
    grid = np.arange(data.snr_db[0], data.snr_db[-1] + _TAIL_DB, _GRID_DB).astype(np.float64)
    per = best.per(grid)
    measured_db = _supported(data, grid, per)
    if best is exponential:
        a, g = _short(a, 6), _short(g, 6)
        mode = Mode(name=data.name, rate=data.rate, a=a, g=g, measured_db=measured_db)
    else:
        mode = _tabulated(data, *_thin(grid, per, best.floor), measured_db)
    shape: Shape = "exponential" if best is exponential else "tabulated"
    return ModeFit(mode, data, shape, list(_doubts(data, best)))


def _levels_off(data: MeasuredMode, curve: Curve) -> bool:
    """Whether a curve has bent flat to mimic a floor, from which it would fall again later."""
    before, last = curve.per(data.snr_db[-1] - np.array([3.0, 0.0]))
    return bool(before < 1.5 * last < 0.5 * data.per.max())


def _doubts(data: MeasuredMode, curve: Curve) -> Iterator[str]:
    if curve.floor:
        yield f"has an error floor: its PER stays at {curve.floor:.2g} however high the SNR"
    fitted = curve.per(data.snr_db)
    # With millions of packets, even a harmless difference is beyond chance.
    matters = (data.per > NOTABLE_RATIO * fitted) | (fitted > NOTABLE_RATIO * data.per)
    misfit = np.abs(residuals(data, fitted)) * matters
    if misfit[worst := int(np.argmax(misfit))] > NOTABLE_DEVIATIONS:
        yield (
            f"strays from its curve by more than chance, most at {data.snr_db[worst]:g} dB "
            f"(measured {data.per[worst]:.2g}, fitted {fitted[worst]:.2g}); "
            "check for interference, overload or a drifting SNR"
        )


def _refuse_rising(data: MeasuredMode) -> None:
    """A curve that starts low and ends high is one of successes, or of attenuation."""
    if data.per[0] < 0.2 and data.per[-1] > 0.8 and min(data.sent[0], data.sent[-1]) >= 10:
        raise InputError(
            f"the PER of mode `{data.name}` rises with SNR, from {data.per[0]:.2g} to "
            f"{data.per[-1]:.2g}; if a column tells of successes, give --column received=NAME, "
            "or for a ratio --column pdr=NAME"
        )


def _scatter(data: MeasuredMode, closest: Curve) -> float:
    """By what factor the points vary more than independent packets would."""
    spare = np.sum(on_waterfall(data)) - closest.freedom
    return max(closest.deviance / spare, 1.0) if spare >= 2 else 1.0


def _supported(data: MeasuredMode, grid: Floats, per: Floats) -> tuple[float, float]:
    """From the first point to where a failure could last have shown among the packets sent.

    Points without errors beyond that only bound the curve; they say nothing of its slope.
    """
    visible = (per * np.interp(grid, data.snr_db, data.sent) >= 1) & (grid <= data.snr_db[-1])
    # On a low floor, no one point expects a failure, but several together have seen some.
    failures_onward = np.cumsum(data.failed[::-1])[::-1]
    high = np.concatenate([grid[:1], grid[visible], data.snr_db[failures_onward >= 3]]).max()
    return round(float(data.snr_db[0]), 2), round(float(high), 2)


def _thin(grid: Floats, per: Floats, floor: float) -> tuple[Floats, Floats]:
    """A few of a curve's points, whose chords in log PER stay close to all the others."""
    end = int(np.sum(per > max(_LOWEST_PER, 1.01 * floor))) + 1
    begin = max(int(np.sum(per > 0.9999)) - 1, 0)
    span = slice(begin, max(end, begin + 2))
    grid, log_per = grid[span], np.log(np.maximum(per[span], 1e-300))
    kept = [0, len(grid) - 1]
    while (
        gap := np.abs(np.interp(grid, grid[kept], log_per[kept]) - log_per)
    ).max() > _LOG_TOLERANCE:
        kept = sorted([*kept, int(np.argmax(gap))])
    if floor:
        # A table continues its final slope, so a floor ends in two equal points.
        return np.append(grid[kept], grid[-1] + 1), np.exp(log_per[[*kept, -1]])
    return grid[kept], np.exp(log_per[kept])


def _is_sparse(data: MeasuredMode) -> bool:
    """Whether the waterfall has under two points, or only its shoulder and its tail."""
    inside = np.flatnonzero(on_waterfall(data))
    if len(inside) != 2:
        return len(inside) < 2
    return bool(np.ptp(inside) == 1 and data.per[inside[0]] > 0.5 and data.per[inside[1]] < 0.1)


def _sparse(data: MeasuredMode) -> ModeFit:
    """The widest waterfall that the points allow, in the shape of a block code's.

    That is ``PER = Q(margin)``, with the margin a straight line in dB from one point to the next.
    A point where no packet failed, or all did, counts as if its next packet had done otherwise.
    """
    snr_db, inside, dead = data.snr_db, on_waterfall(data), data.failed == data.sent
    if dead[-1]:
        ends_db = snr_db[-1] + np.arange(2.0)
        mode = _tabulated(data, ends_db, np.ones(2), (round(snr_db[0], 2), round(snr_db[-1], 2)))
        advice = f"lost every packet at {snr_db[-1]:g} dB; measure at higher SNRs"
        return ModeFit(mode, data, "sparse", [advice])
    margins = -ndtri(np.where(inside, data.per, np.abs(data.per - 1 / (data.sent + 1))))
    margins = np.minimum.accumulate(margins[::-1])[::-1]  # More SNR never does harm.
    # Of the step up to each point, and of one past the last, in margin per dB.
    slopes = np.concatenate([[0], np.diff(margins) / np.diff(snr_db), [0]])
    bounded = np.concatenate([[True], ~(inside[:-1] & inside[1:]), [True]])
    slopes[bounded] = np.maximum(slopes[bounded], 1 / _WIDEST_DB)

    grid = np.arange(snr_db[0], snr_db[-1] + _TAIL_DB, _GRID_DB).astype(np.float64)
    ahead = np.minimum(np.searchsorted(snr_db, grid - 1e-9), len(snr_db) - 1)
    margin = margins[ahead] - slopes[ahead] * (snr_db[ahead] - grid)
    margin = np.maximum(margin, np.where(dead, -np.inf, margins)[np.maximum(ahead - 1, 0)])
    last = int(np.flatnonzero(data.failed).max(initial=-1))
    last += int(last < 0 or dead[last])
    tail_slope = slopes[last] / _TAIL_WIDENING
    if bounded[last] or last + 1 < len(snr_db):
        tail_slope = max(tail_slope, slopes[last + 1])
    tail = margins[last] + tail_slope * (grid - snr_db[last])
    per = ndtr(-np.where(grid > snr_db[last], tail, margin))
    mode = _tabulated(data, *_thin(grid, per, 0.0), _supported(data, grid, per))
    advice = (
        "has too few points where only some packets failed, so its curve is an estimate; "
        f"measure in finer steps near {mode.required_snr_db(0.1):.1f} dB"
    )
    if not data.failed.any():
        advice = f"never failed, so it counts as unusable under {snr_db[0]:g} dB; try lower SNRs"
    return ModeFit(mode, data, "sparse", [advice])


def fit_warnings(fits: Sequence[ModeFit]) -> list[str]:
    """Each mode's warnings under its number. One that many modes share is given once."""
    shared: dict[str, tuple[str, list[str]]] = {}
    for number, fit in enumerate(fits, start=1):
        for text in fit.warnings:
            warning = f"mode {number} (`{fit.mode.name}`) {text}"
            shared.setdefault(text.partition(";")[0], (warning, []))[1].append(str(number))
    return [
        f"{first} (likewise mode{'s' * (len(rest) > 1)} {', '.join(rest)})" if rest else first
        for first, (_, *rest) in shared.values()
    ]


def _tabulated(
    data: MeasuredMode, snr_db: Floats, per: Floats, measured_db: tuple[float, float]
) -> Mode:
    snr_db, distinct = np.unique(np.round(snr_db, 3), return_index=True)
    return Mode(
        name=data.name,
        rate=data.rate,
        snr_db=tuple(snr_db),
        per=tuple(_short(value, 4) for value in np.minimum.accumulate(per[distinct])),
        measured_db=measured_db,
    )


def _short(value: float, digits: int) -> float:
    return float(f"{value:.{digits}g}")
