"""From one mode's packet counts to its entry in a mode table, by binomial likelihood."""

import math
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Literal, NamedTuple

import numpy as np
from scipy.optimize import least_squares, minimize
from scipy.special import expit, logit, ndtr, ndtri, rel_entr

from carq_rt.deferred import Floats
from carq_rt.errors import InputError
from carq_rt.files.tables.table import Mask
from carq_rt.modes.measurements import NOTABLE_DEVIATIONS, NOTABLE_RATIO, MeasuredMode
from carq_rt.modes.table import Mode

_STIFFNESSES = (1e4, 100.0, 10.0, 1.0)
_MOST_KNOTS = 10
# Keeps the likelihood finite where a curve says "always" or "never" and one packet disagrees.
_SURE = 1e-12
# Penalties, in units of deviance. The exponential is favoured as the model that the paper's
# formulas use. An error floor has an extra penalty, because a false one would put low loss targets
# out of reach.
_PER_PARAMETER = 2.5
_EXPONENTIAL_BONUS = 3.0
_FLOOR_PRICE = 6.0
_GRID_DB = 0.01
_TAIL_DB = 15.0
_LOWEST_PER = 1e-9
_MOST_GAP = 0.02
# A sparse curve is no wider than a convolutional code's, whose PER falls from 0.1 to 0.001 in
# 1.5 dB. Its tail may be this much wider than its shoulder, which errs on the cautious side.
_WIDEST_DB = 0.85
_TAIL_WIDENING = 1.5


class Curve(NamedTuple):
    """A fitted curve: PER by SNR in dB, its deviance, and its degrees of freedom."""

    per: Callable[[Floats], Floats]
    deviance: float
    freedom: float
    floor: float = 0.0


class ModeFit(NamedTuple):
    """A fitted mode, and the measurements that it came from."""

    mode: Mode
    data: MeasuredMode
    shape: Literal["exponential", "tabulated", "sparse"]
    warnings: list[str]


def fit_mode(data: MeasuredMode) -> ModeFit:
    """The simplest falling curve that explains the counts."""
    # A curve that starts low and ends high is one of successes, or of attenuation.
    trials = min(data.sent[0], data.sent[-1]) / data.burst
    if data.per[0] < 0.2 and data.per[-1] > 0.8 and trials >= 10:
        raise InputError(
            f"the PER of mode `{data.name}` rises with SNR, from {data.per[0]:.2g} to "
            f"{data.per[-1]:.2g}; if a column counts successes, give --column received=NAME, "
            "or for a ratio --column pdr=NAME"
        )
    # The waterfall may have under two points, or only its shoulder and its tail.
    inside = np.flatnonzero(data.on_waterfall)
    pair = len(inside) == 2 and np.ptp(inside) == 1
    if len(inside) < 2 or (pair and data.per[inside[0]] > 0.5 and data.per[inside[1]] < 0.1):
        return _sparse(data)
    exponential, a, g = _fit_exponential(data)
    floors = (False, True) if len(inside) > 2 else (False,)
    curves = [_fit_smooth(data, s, with_floor=floor) for floor in floors for s in _STIFFNESSES]
    # By what factor the points vary more than independent packets would.
    closest = min(curves, key=lambda curve: curve.deviance)
    spare = len(inside) - closest.freedom
    scatter = max(closest.deviance / spare, 1.0) if spare >= 2 else 1.0

    def cost(curve: Curve) -> float:
        price = _PER_PARAMETER * curve.freedom + _FLOOR_PRICE * (curve.floor > 0)
        return curve.deviance / scatter + price - _EXPONENTIAL_BONUS * (curve is exponential)

    best = min([exponential, *curves], key=cost)
    # A curve may have bent flat to mimic a floor, from which it would fall again later.
    before, last = best.per(data.snr_db[-1] - np.array([3.0, 0.0]))
    if before < 1.5 * last < 0.5 * data.per.max():
        best = min((curve for curve in curves if curve.floor), key=cost, default=best)
    grid = np.arange(data.snr_db[0], data.snr_db[-1] + _TAIL_DB, _GRID_DB).astype(np.float64)
    per = best.per(grid)
    warnings = list(_curve_warnings(data, best))
    if best is not exponential:
        return ModeFit(_tabulated(data, grid, per, best.floor), data, "tabulated", warnings)
    a = float(f"{a:.6g}")
    g = float(f"{g:.6g}")
    measured_db = _supported(data, grid, per)
    mode = Mode(name=data.name, rate=data.rate, a=a, g=g, measured_db=measured_db)
    return ModeFit(mode, data, "exponential", warnings)


def _residuals(data: MeasuredMode, per: Floats) -> Floats:
    """Each point's distance from `per`, roughly in standard deviations.

    The squares sum to the deviance: twice the log-likelihood lost against a curve through every
    point.
    """
    expected = data.sent * np.clip(per, 1e-200, 1 - _SURE)
    lost = rel_entr(data.failed, expected) + rel_entr(data.sent - data.failed, data.sent - expected)
    return np.asarray(np.sign(data.failed - expected) * np.sqrt(2 * np.maximum(lost, 0)))


def _start(data: MeasuredMode, inside: Mask) -> tuple[float, float, float]:
    """A start for a fit: the SNR in dB and the PER of one of the points `inside`, and a slope.

    The slope is the fall of log PER per unit of linear SNR, with that point's SNR as the unit.
    """
    snr_db = data.snr_db[inside]
    per = data.per[inside]
    middle = int(np.argmin(np.abs(np.log(per / 0.3))))
    spans = np.abs(10 ** ((snr_db - snr_db[middle]) / 10) - 1)
    slopes = np.abs(np.log(per / per[middle]))[spans > 0] / spans[spans > 0]
    return snr_db[middle], per[middle], float(np.clip(np.median(slopes), 0.5, 50))


def _fit_exponential(data: MeasuredMode) -> tuple[Curve, float, float]:
    """The likeliest ``min(1, a * exp(-g * snr))``, and its `a` and `g`."""
    centre_db, centre_per, slope = _start(data, data.on_waterfall)

    def per(values: Floats, snr_db: Floats) -> Floats:
        fall = np.exp(values[1]) * (10 ** ((snr_db - centre_db) / 10) - 1)
        return np.asarray(np.exp(np.minimum(values[0] - fall, 0)))

    def deviance(values: Floats) -> float:
        return float(np.sum(_residuals(data, per(values, data.snr_db)) ** 2))

    # The likelihood has corners where the curve meets 1, which a simplex search does not mind.
    start = [math.log(centre_per), math.log(slope)]
    bounds = [(-25, 50), (-5, 6)]
    best = minimize(deviance, start, method="Nelder-Mead", bounds=bounds)
    slope = math.exp(best.x[1])
    curve = Curve(partial(per, best.x), float(best.fun), 2)
    return curve, math.exp(best.x[0] + slope), slope / 10 ** (centre_db / 10)


def _fit_smooth(data: MeasuredMode, stiffness: float, *, with_floor: bool) -> Curve:
    """A curve of free shape that can only fall, on top of a constant error floor if asked.

    ``log(-log(1 - PER))``, the logarithm of a packet's mean number of error events, is piecewise
    linear in linear SNR. `stiffness` is the penalty on each bend, so the stiffest curve is an
    exponential with a rounded shoulder.
    """
    inside = data.on_waterfall
    tail = slice(np.flatnonzero(inside)[-2], None)
    likely_floor = data.failed[tail].sum() / data.sent[tail].sum()
    if with_floor and np.sum(inside & (data.per > 2.5 * likely_floor)) >= 2:
        # Points on the floor say nothing of the waterfall's slope or bends.
        inside &= data.per > 2.5 * likely_floor
    centre_db, centre_per, slope = _start(data, inside)
    spots = 10 ** ((data.snr_db[inside] - centre_db) / 10)
    knots = np.quantile(spots, np.linspace(0, 1, min(len(spots), _MOST_KNOTS)))[:-1]
    lows = np.append(0, knots)
    highs = np.append(knots, np.inf)
    pieces = len(lows)

    def per(values: Floats, snr_db: Floats) -> Floats:
        snr = 10 ** ((snr_db[:, None] - centre_db) / 10)
        travelled = np.clip(snr, lows, highs) - np.clip(1, lows, highs)
        log_events = values[0] - travelled @ np.exp(values[1 : 1 + pieces])
        waterfall = -np.expm1(-np.exp(np.minimum(log_events, 50)))
        floor = expit(values[-1]) if with_floor else 0.0
        return np.asarray(floor + (1 - floor) * waterfall)

    def misfit(values: Floats) -> Floats:
        bends = math.sqrt(stiffness) * np.diff(values[1 : 1 + pieces])
        return np.concatenate([_residuals(data, per(values, data.snr_db)), bends])

    start = [math.log(-math.log1p(-centre_per)), *[math.log(slope)] * pieces]
    if with_floor:
        start.append(float(logit(likely_floor)))
    limits = np.array([(-60, 60), *[(-12, 6)] * pieces, *[(-60, 60)] * with_floor])
    best = least_squares(misfit, start, bounds=tuple(limits.T), ftol=1e-5, max_nfev=80)
    points = len(data.snr_db)
    # The trace of the hat matrix: the effective number of parameters.
    jacobian = np.asarray(best.jac)
    freedom = np.trace(jacobian[:points] @ np.linalg.pinv(jacobian)[:, :points])
    floor = float(expit(best.x[-1])) if with_floor else 0.0
    return Curve(partial(per, best.x), float(np.sum(best.fun[:points] ** 2)), float(freedom), floor)


def _curve_warnings(data: MeasuredMode, curve: Curve) -> Iterator[str]:
    if curve.floor:
        yield f"has an error floor: its PER stays at {curve.floor:.2g} however high the SNR"
    fitted = curve.per(data.snr_db)
    # With millions of packets, even a harmless difference is statistically significant.
    matters = (data.per > NOTABLE_RATIO * fitted) | (fitted > NOTABLE_RATIO * data.per)
    misfit = np.abs(_residuals(data, fitted)) * matters / math.sqrt(data.burst)
    if misfit[worst := int(np.argmax(misfit))] > NOTABLE_DEVIATIONS:
        yield (
            f"deviates significantly from its curve, most at {data.snr_db[worst]:g} dB "
            f"(measured {data.per[worst]:.2g}, fitted {fitted[worst]:.2g}); "
            "check for interference, overload or a drifting SNR"
        )


def _supported(data: MeasuredMode, grid: Floats, per: Floats) -> tuple[float, float]:
    """The SNRs that the data supports: from the first point to the last that expects a failure.

    Points without errors beyond that only bound the curve; they say nothing of its slope.
    """
    visible = (per * np.interp(grid, data.snr_db, data.sent) >= 1) & (grid <= data.snr_db[-1])
    # On a low floor, no one point expects a failure, but several together have seen some.
    failures_onward = np.cumsum(data.failed[::-1])[::-1]
    high = np.concatenate([grid[:1], grid[visible], data.snr_db[failures_onward >= 3]]).max()
    return round(float(data.snr_db[0]), 2), round(float(high), 2)


def _tabulated(data: MeasuredMode, grid: Floats, per: Floats, floor: float) -> Mode:
    """A mode with a few of a curve's points, whose chords in log PER stay close to the others."""
    begin = max(int(np.sum(per > 0.9999)) - 1, 0)
    span = slice(begin, max(int(np.sum(per > max(_LOWEST_PER, 1.01 * floor))) + 1, begin + 2))
    snr_db = grid[span]
    log_per = np.log(np.maximum(per[span], 1e-300))
    kept = [0, len(snr_db) - 1]
    while (gap := abs(np.interp(snr_db, snr_db[kept], log_per[kept]) - log_per)).max() > _MOST_GAP:
        kept = sorted([*kept, int(np.argmax(gap))])
    # A table continues its final slope, so a floor ends in two equal points.
    points = {round(snr_db[at], 3): log_per[at] for at in kept}
    points |= {round(snr_db[-1] + 1, 3): log_per[-1]} if floor else {}
    pers = tuple(float(f"{x:.4g}") for x in np.exp(np.minimum.accumulate([*points.values()])))
    known = _supported(data, grid, per)
    return Mode(name=data.name, rate=data.rate, snr_db=tuple(points), per=pers, measured_db=known)


def _sparse(data: MeasuredMode) -> ModeFit:
    """The widest waterfall that the points allow, in the shape of a block code's.

    That is ``PER = Q(margin)``, with the margin a straight line in dB from one point to the next.
    A point where no packet failed, or all did, counts as if it had one more packet, with the
    opposite outcome.
    """
    snr_db = data.snr_db
    inside = data.on_waterfall
    dead = data.failed == data.sent
    if dead[-1]:
        ends_db = tuple(np.round(snr_db[-1] + np.arange(2.0), 3))
        known = round(snr_db[0], 2), round(snr_db[-1], 2)
        mode = Mode(name=data.name, rate=data.rate, snr_db=ends_db, per=(1, 1), measured_db=known)
        advice = f"lost every packet at {snr_db[-1]:g} dB; measure at higher SNRs"
        return ModeFit(mode, data, "sparse", [advice])
    margins = -ndtri(np.where(inside, data.per, np.abs(data.per - 1 / (data.sent + 1))))
    margins = np.minimum.accumulate(margins[::-1])[::-1]  # More SNR never does harm.
    # The slope just below each point, and the one after the last point, in margin per dB.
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
    mode = _tabulated(data, grid, per, 0.0)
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
