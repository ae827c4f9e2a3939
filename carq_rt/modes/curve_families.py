"""Falling curves of packet error rate, fitted to counts by binomial likelihood."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.optimize import least_squares, minimize
from scipy.special import expit, logit, rel_entr

from carq_rt.files.tables.table import Floats, Mask
from carq_rt.modes.measurements import MeasuredMode

_MOST_KNOTS = 10
# Keeps the likelihood finite where a curve says "always" or "never" and one packet disagrees.
_SURE = 1e-12


class Curve(NamedTuple):
    """A fitted curve: PER by SNR in dB, its deviance, and the parameters it spent."""

    per: Callable[[Floats], Floats]
    deviance: float
    freedom: float
    floor: float = 0.0


def residuals(data: MeasuredMode, per: Floats) -> Floats:
    """Each point's distance from `per`, in about standard deviations. Their squares sum to the
    deviance, which is twice the log-likelihood lost against a curve through every point.
    """
    expected = data.sent * np.clip(per, 1e-200, 1 - _SURE)
    lost = rel_entr(data.failed, expected) + rel_entr(data.sent - data.failed, data.sent - expected)
    return np.asarray(np.sign(data.failed - expected) * np.sqrt(2 * np.maximum(lost, 0)))


def on_waterfall(data: MeasuredMode) -> Mask:
    """The points at which some packets failed and some did not."""
    return (data.failed > 0) & (data.failed < data.sent)


def _start(data: MeasuredMode, inside: Mask) -> tuple[float, float, float]:
    """One of the points `inside`, as dB and PER, and a guess at the fall of log PER per unit of
    SNR, in units of that point's SNR.
    """
    snr_db, per = data.snr_db[inside], data.per[inside]
    middle = int(np.argmin(np.abs(np.log(per / 0.3))))
    spans = np.abs(10 ** ((snr_db - snr_db[middle]) / 10) - 1)
    slopes = np.abs(np.log(per / per[middle]))[spans > 0] / spans[spans > 0]
    return snr_db[middle], per[middle], float(np.clip(np.median(slopes), 0.5, 50))


def fit_exponential(data: MeasuredMode) -> tuple[Curve, float, float]:
    """The likeliest ``min(1, a * exp(-g * snr))``, and its `a` and `g`."""
    centre_db, centre_per, slope = _start(data, on_waterfall(data))

    def per(values: Floats, snr_db: Floats) -> Floats:
        fall = np.exp(values[1]) * (10 ** ((snr_db - centre_db) / 10) - 1)
        return np.asarray(np.exp(np.minimum(values[0] - fall, 0)))

    def deviance(values: Floats) -> float:
        return float(np.sum(residuals(data, per(values, data.snr_db)) ** 2))

    # The likelihood has corners where the curve meets 1, which a simplex search does not mind.
    best = minimize(
        deviance,
        [math.log(centre_per), math.log(slope)],
        method="Nelder-Mead",
        bounds=[(-25, 50), (-5, 6)],
    )
    slope = math.exp(best.x[1])
    curve = Curve(lambda snr_db: per(best.x, snr_db), float(best.fun), 2)
    return curve, math.exp(best.x[0] + slope), slope / 10 ** (centre_db / 10)


def fit_smooth(data: MeasuredMode, stiffness: float, *, with_floor: bool) -> Curve:
    """A curve of free shape that can only fall, on top of a constant error floor if asked.

    ``log(-log(1 - PER))``, the logarithm of a packet's mean number of error events, is a broken
    line in linear SNR. `stiffness` is the price of each bend, so the stiffest curve is an
    exponential with a rounded shoulder.
    """
    inside = on_waterfall(data)
    tail = slice(np.flatnonzero(inside)[-2], None)
    likely_floor = data.failed[tail].sum() / data.sent[tail].sum()
    if with_floor and np.sum(inside & (data.per > 2.5 * likely_floor)) >= 2:
        # Points on the floor say nothing of the waterfall's slope or bends.
        inside &= data.per > 2.5 * likely_floor
    centre_db, centre_per, slope = _start(data, inside)
    spots = 10 ** ((data.snr_db[inside] - centre_db) / 10)
    knots = np.quantile(spots, np.linspace(0, 1, min(len(spots), _MOST_KNOTS)))[:-1]
    lows, highs = np.append(0, knots), np.append(knots, np.inf)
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
        return np.concatenate([residuals(data, per(values, data.snr_db)), bends])

    start = [math.log(-math.log1p(-centre_per)), *[math.log(slope)] * pieces]
    if with_floor:
        start.append(float(logit(likely_floor)))
    limits = np.array([(-60, 60), *[(-12, 6)] * pieces, *[(-60, 60)] * with_floor])
    best = least_squares(misfit, start, bounds=tuple(limits.T), ftol=1e-5, max_nfev=80)
    points = len(data.snr_db)
    # The trace of the hat matrix: how many parameters' worth the data, not the stiffness, set.
    jacobian = np.asarray(best.jac)
    freedom = np.trace(jacobian[:points] @ np.linalg.pinv(jacobian)[:, :points])
    return Curve(
        lambda snr_db: per(best.x, snr_db),
        float(np.sum(best.fun[:points] ** 2)),
        float(freedom),
        float(expit(best.x[-1])) if with_floor else 0.0,
    )
