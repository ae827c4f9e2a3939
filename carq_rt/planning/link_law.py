"""The joint law of one link's reported and actual SNR, on a fine grid.

This one step absorbs the fading law, feedback delay, estimation noise, shadowing and receiver
loss. The rest of the planner sees only the result.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from carq_rt.controller._series import forecast_series
from carq_rt.plan.learning import Predictor
from carq_rt.planning.sample_paths import link_conditions, sample_path
from carq_rt.scenario.fading import NoFading, Recorded
from carq_rt.scenario.fading.base import GaussianFading
from carq_rt.scenario.scenario import Link, Scenario

Floats = NDArray[np.float64]
Indices = NDArray[np.intp]

CELLS_PER_DB = 16
# Every report is given this much probability, so that a table covers SNRs its law never produces.
TRACE_MASS = 1e-14
_HOPELESS_DB = -400.0
_POOLED_PAIRS = 400
# Actions are chosen as if, with this probability, the link were some dB off what the scenario says.
_DOUBT, _DOUBT_DB = 0.01, 3.0
_FORECAST_BLOCKS, _FORECAST_POOL_DB = 8, 0.5


@dataclass(frozen=True, eq=False)
class LinkLaw:
    """Cell 0 also holds everything below the grid, and the last cell everything above.

    Attributes
    ----------
    report_db, actual_db
        The value that stands for each cell, as a report and as the SNR a receiver gets.
    mass
        The probability of each report cell.
    given_report
        Row i is the law of the actual cell given report cell i. None if they are always equal.
    smoothed
        `given_report` to choose actions by: with thin data pooled, and with a report that the
        scenario does not expect taken at its word.
    discrete
        Reports take exactly the values in `report_db`, so a threshold cannot split a cell.
    predictor
        If there is one, the reports are its forecasts.
    """

    edges_db: Floats
    report_db: Floats
    actual_db: Floats
    mass: Floats
    given_report: Floats | None
    smoothed: Floats | None
    discrete: bool
    from_recording: bool
    predictor: Predictor | None

    @property
    def actual_mass(self) -> Floats:
        return self.mass if self.given_report is None else self.mass @ self.given_report

    def cell(self, snr_db: Floats) -> Indices:
        return _cell(self.edges_db, snr_db)


def useful_range_db(scenario: Scenario) -> tuple[float, float]:
    """Below the first SNR no action gets a packet through; above the second, every one does."""
    modes = scenario.modes.modes
    needs = [
        need
        for mode in modes
        for per in (0.9, 0.01)
        if abs(need := mode.required_snr_db(per)) < 150
    ]
    low = min(needs, default=0) - scenario.max_power_db - 3
    high = max(needs, default=0) + 6 - max(scenario.min_power_db, scenario.max_power_db - 50)
    return low + scenario.phy_loss_db, high + scenario.phy_loss_db


def link_law(scenario: Scenario, link: Link) -> LinkLaw:
    conditions = link_conditions(scenario, "modes", "min_power_db", "max_power_db", "predict")
    return _law(conditions, link._replace(name="sd", relay=0))


def marginal_law(scenario: Scenario, link: Link) -> LinkLaw:
    """The law of a link whose SNR nobody is told."""
    return link_law(scenario.replace(feedback_delay=0, estimation_noise_db=0, predict=False), link)


@lru_cache(maxsize=6)
def _law(scenario: Scenario, link: Link) -> LinkLaw:
    low, high = useful_range_db(scenario)
    if scenario.feedback_delay or scenario.estimation_noise_db:
        # A low report may now hide a usable channel.
        low = min(low, link.mean_db - 30)
    pad = 4 * scenario.shadowing_db
    low, high = math.floor(low - pad), math.ceil(max(high, link.mean_db + 12) + pad)
    edges = low + np.arange((high - low) * CELLS_PER_DB + 1) / CELLS_PER_DB
    middles = (edges[:-1] + edges[1:]) / 2
    predictor, paired = _forecasts(scenario, link, edges) if scenario.predict else (None, None)
    exact: Floats | None
    smoothed: Floats | None
    if paired is not None:
        values, mass = middles, paired.sum(axis=1).clip(TRACE_MASS)
        exact = smoothed = _rows(_slid(paired, _FORECAST_POOL_DB))
    elif isinstance(link.fading, Recorded):
        values, mass, exact, smoothed = _recorded(link.fading, link.mean_db, scenario, edges)
    elif isinstance(link.fading, NoFading):
        here = np.arange(middles.size) == _cell(edges, np.array(link.mean_db))
        values, mass = np.where(here, link.mean_db, middles), np.where(here, 1, TRACE_MASS)
        exact = smoothed = None
    else:
        mass, exact = _parametric(link.fading, link.mean_db, scenario, edges)
        values, smoothed = middles, exact
    blurred = paired is None and bool(scenario.shadowing_db or scenario.estimation_noise_db)
    if blurred:
        same = smoothed is exact
        blurred_mass, exact = _blur(scenario, mass, exact)
        smoothed = exact if same else _blur(scenario, mass, smoothed)[1]
        mass = blurred_mass
    if smoothed is not None and not isinstance(link.fading, Recorded):
        joint = np.where(mass > 2 * TRACE_MASS, mass, 0)[:, None] * smoothed
        smoothed = _rows(joint + _DOUBT * _slid(joint, _DOUBT_DB))
    actual = (middles if scenario.shadowing_db else values) - scenario.phy_loss_db
    actual[0] = _HOPELESS_DB
    return LinkLaw(
        edges_db=edges,
        report_db=middles if blurred else values,
        actual_db=actual,
        mass=mass,
        given_report=exact,
        smoothed=smoothed,
        discrete=isinstance(link.fading, Recorded | NoFading) and not blurred and paired is None,
        from_recording=isinstance(link.fading, Recorded),
        predictor=predictor,
    )


def _cell(edges: Floats, snr_db: Floats) -> Indices:
    place: Floats = np.clip((snr_db - edges[0]) * CELLS_PER_DB, 0, edges.size - 2)
    return place.astype(np.intp)


def _slid(joint: Floats, scale_db: float) -> Floats:
    """The joint law with report and actual both moved by a Laplace variable of this scale."""
    keep = math.exp(-1 / (scale_db * CELLS_PER_DB))
    up, down = joint.copy(), joint.copy()
    for row in range(1, len(joint)):
        up[row, 1:] += keep * up[row - 1, :-1]
        up[row, -1] += keep * up[row - 1, -1]
        down[-1 - row, :-1] += keep * down[-row, 1:]
        down[-1 - row, 0] += keep * down[-row, 0]
    return (up + down - joint) * ((1 - keep) / (1 + keep))


def _rows(joint: Floats) -> Floats:
    return np.asarray(joint / joint.sum(axis=1, keepdims=True).clip(1e-300))


def _forecasts(
    scenario: Scenario, link: Link, edges: Floats
) -> tuple[Predictor, Floats] | tuple[None, None]:
    """The controller's own predictor and the joint law of its forecasts, if it gains anything."""
    report, actual = sample_path(scenario, link, _FORECAST_BLOCKS, 2)
    forecasts, size = report.copy(), edges.size - 1
    predictor = forecast_series(forecasts, scenario.feedback_delay)
    if predictor is None:
        return None, None
    pairs = _cell(edges, forecasts) * size + _cell(edges, actual + scenario.phy_loss_db)
    return predictor, np.bincount(pairs, minlength=size * size).reshape(size, size) / pairs.size


def _parametric(
    law: GaussianFading, mean_db: float, scenario: Scenario, edges: Floats
) -> tuple[Floats, Floats | None]:
    gain_edges = 10 ** ((edges - mean_db) / 10)
    mass = np.diff(np.concatenate([[0], law._cdf(gain_edges[1:-1]), [1]])).clip(TRACE_MASS)
    if scenario.feedback_delay == 0:
        return mass, None
    if scenario.doppler == 0:
        return mass, np.tile(mass, (mass.size, 1))
    from scipy.special import j0

    correlation = float(j0(2 * np.pi * scenario.doppler * scenario.feedback_delay))
    gain = np.sqrt(gain_edges[:-1] * gain_edges[1:])
    log_density = law._log_transition(gain[:, None], gain[None, :], correlation)
    rows = np.exp((log_density - log_density.max(axis=1, keepdims=True)).clip(-200))
    # The end cells stand for whole tails. Extend each row geometrically to weigh them.
    for end, inner in ((0, 1), (-1, -2)):
        rows[:, end] /= 1 - np.minimum(rows[:, end] / rows[:, inner], 0.995)
    return mass, rows / rows.sum(axis=1, keepdims=True)


def _recorded(
    law: Recorded, mean_db: float, scenario: Scenario, edges: Floats
) -> tuple[Floats, Floats, Floats | None, Floats | None]:
    earlier, now = law._pairs(scenario.feedback_delay, mean_db)
    size = edges.size - 1
    both = np.concatenate([earlier, now]).clip(edges[0], edges[-1])
    seen = np.bincount(_cell(edges, both), minlength=size)
    sums = np.bincount(_cell(edges, both), both, minlength=size)
    values = np.where(seen > 0, sums / seen.clip(1), (edges[:-1] + edges[1:]) / 2)
    rows, columns = _cell(edges, earlier), _cell(edges, now)
    counts = np.bincount(rows, minlength=size)
    mass = (counts / rows.size).clip(TRACE_MASS)
    if scenario.feedback_delay == 0:
        return values, mass, None, None
    pairs = np.bincount(rows * size + columns, minlength=size * size).reshape(size, size)
    pooled = _pooled(edges, values, earlier, now)
    exact = np.where(counts[:, None] > 0, pairs / counts.clip(1)[:, None], pooled)
    smoothed = (pairs + _POOLED_PAIRS * pooled) / (counts + _POOLED_PAIRS)[:, None]
    return values, mass, exact, smoothed


def _pooled(edges: Floats, reports: Floats, earlier: Floats, now: Floats) -> Floats:
    """For each report, what followed the nearest recorded reports, moved along their trend.

    A rare report may never have been followed by a fade, by luck. Pooling keeps a plan from
    betting on that.
    """
    usable = np.flatnonzero(np.isfinite(earlier))
    if usable.size == 0:
        return np.eye(reports.size)[np.zeros(reports.size, np.intp)]
    # Shuffled first, so that equal reports are drawn from the whole recording.
    usable = np.random.default_rng(0).permutation(usable)
    usable = usable[np.argsort(earlier[usable], kind="stable")]
    earlier, now = earlier[usable], now[usable]
    alive = np.isfinite(now)
    slope = 1.0
    if alive.sum() > 2 and np.ptp(earlier[alive]) > 0:
        slope = float(np.clip(np.polyfit(earlier[alive], now[alive], 1)[0], 0, 1))
    width = min(_POOLED_PAIRS, earlier.size)
    first = (np.searchsorted(earlier, reports) - width // 2).clip(0, earlier.size - width)
    near = first[:, None] + np.arange(width)
    inside = reports.clip(earlier[0], earlier[-1])[:, None]
    moved = now[near] + slope * (inside - earlier[near]) + (reports[:, None] - inside)
    return (
        np.array([np.bincount(row, minlength=reports.size) for row in _cell(edges, moved)]) / width
    )


def _blur(scenario: Scenario, mass: Floats, given: Floats | None) -> tuple[Floats, Floats | None]:
    """Add shadowing, which moves report and actual together, then noise on the report alone."""
    size = mass.size
    joint = np.diag(mass) if given is None else mass[:, None] * given
    if sigma := scenario.shadowing_db * CELLS_PER_DB:
        centre = -sigma * scenario.shadowing_db * math.log(10) / 20
        shifts = np.unique(np.round(centre + sigma * np.linspace(-4, 4, 65))).astype(int)
        weights = (
            np.exp(-0.5 * ((shifts - centre) / sigma) ** 2) * np.gradient(shifts)
            if shifts.size > 1
            else np.ones(1)
        )
        shadowed = np.zeros_like(joint)
        for shift, weight in zip(shifts, weights / weights.sum(), strict=True):
            kept = slice(max(-shift, 0), size - max(shift, 0))
            moved = slice(max(shift, 0), size - max(-shift, 0))
            shadowed[moved, moved] += weight * joint[kept, kept]
            end = 0 if shift < 0 else -1
            shadowed[end, end] += weight * max(joint.sum() - joint[kept, kept].sum(), 0)
        joint = shadowed
    if sigma := scenario.estimation_noise_db * CELLS_PER_DB:
        distance = np.subtract.outer(np.arange(size), np.arange(size)) / sigma
        spread = np.exp((-0.5 * distance**2).clip(-200))
        joint = (spread / spread.sum(axis=0)) @ joint
    mass = joint.sum(axis=1)
    if given is None and not scenario.estimation_noise_db:
        return mass, None
    return mass, joint / mass[:, None]
