"""The joint distribution of one link's reported and actual SNR, on a fine grid.

It includes the fading, the feedback delay, estimation noise, shadowing and receiver
loss. The rest of the planner sees only the result.
"""

import math
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from carq_rt.controller._learner import forecast_series
from carq_rt.deferred import Floats, Indices
from carq_rt.plan.learning import Predictor
from carq_rt.planning.sample_paths import sample_path
from carq_rt.scenario.fading import NoFading, Recorded
from carq_rt.scenario.fading.base import GaussianFading
from carq_rt.scenario.fading.bessel import j0
from carq_rt.scenario.scenario import Link, Scenario

CELLS_PER_DB = 16
# Every report is given this much probability, so that tables also cover SNRs that never occur.
TRACE_MASS = 1e-14
_OUTAGE_DB = -400.0
_POOLED_PAIRS = 400
# Actions are chosen as if, with this probability, the scenario's SNR were wrong by a few dB.
_MISMATCH, _MISMATCH_DB = 0.01, 3.0
# In standard deviations. The probability of larger noise is negligible beside `TRACE_MASS`.
_NOISE_REACH = 12
_FORECAST_BLOCKS, _FORECAST_POOL_DB = 8, 0.5
_SHAPING_KEYS = (
    *("doppler", "feedback_delay", "estimation_noise_db", "shadowing_db", "shadowing_slots"),
    *("phy_loss_db", "modes", "min_power_db", "max_power_db", "predict"),
)


@dataclass(frozen=True, eq=False)
class SnrDistribution:
    """Cell 0 also holds everything below the grid, and the last cell everything above.

    Attributes
    ----------
    report_db, actual_db
        The value that stands for each cell, as a report and as the SNR a receiver gets.
    mass
        The probability of each report cell.
    given_report
        Row i is the distribution of the actual cell given report cell i. None if they are always
        equal.
    smoothed
        The version of `given_report` that actions are chosen by. Sparse data is pooled, and a
        report that the scenario does not expect is taken to be true.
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
    predictor: Predictor | None

    @property
    def actual_mass(self) -> Floats:
        return self.mass if self.given_report is None else self.mass @ self.given_report

    def cell(self, snr_db: Floats) -> Indices:
        return _cell(self.edges_db, snr_db)


def useful_range_db(scenario: Scenario) -> tuple[float, float]:
    """Below the first SNR no action gets a packet through; above the second, every one does."""
    needs = [mode.required_snr_db(per) for mode in scenario.modes.modes for per in (0.9, 0.01)]
    needs = [need for need in needs if abs(need) < 150]
    low = min(needs, default=0) - scenario.max_power_db - 3
    high = max(needs, default=0) + 6 - max(scenario.min_power_db, scenario.max_power_db - 50)
    return low + scenario.phy_loss_db, high + scenario.phy_loss_db


def joint_distribution(scenario: Scenario, link: Link) -> SnrDistribution:
    # Keep only the keys that shape the distribution, so that equal links share a cache entry.
    conditions = Scenario(**{key: getattr(scenario, key) for key in _SHAPING_KEYS})
    return _distribution(conditions, link._replace(name="sd", relay=0))


def marginal_distribution(scenario: Scenario, link: Link) -> SnrDistribution:
    """The distribution of a link that has no reports."""
    ideal = scenario.replace(feedback_delay=0, estimation_noise_db=0, predict=False)
    return joint_distribution(ideal, link)


def report_distribution(scenario: Scenario, link: Link) -> SnrDistribution:
    """The distribution of the reports alone, which is far quicker to compute than the joint one."""
    distribution = marginal_distribution(scenario, link)
    if not scenario.estimation_noise_db:
        return distribution
    mass = _with_noise(distribution.mass, scenario.estimation_noise_db)
    return replace(
        distribution,
        mass=mass,
        report_db=(distribution.edges_db[:-1] + distribution.edges_db[1:]) / 2,
    )


@lru_cache(maxsize=6)
def _distribution(scenario: Scenario, link: Link) -> SnrDistribution:
    low, high = useful_range_db(scenario)
    if scenario.feedback_delay or scenario.estimation_noise_db:
        # A low report may now hide a usable channel.
        low = min(low, link.mean_db - 30)
    pad = 4 * scenario.shadowing_db
    low = math.floor(low - pad)
    high = math.ceil(max(high, link.mean_db + 12) + pad)
    edges = low + np.arange((high - low) * CELLS_PER_DB + 1) / CELLS_PER_DB
    middles = (edges[:-1] + edges[1:]) / 2
    predictor, paired = _forecasts(scenario, link, edges) if scenario.predict else (None, None)
    exact: Floats | None = None
    smoothed: Floats | None = None
    if paired is not None:
        values, mass = middles, paired.sum(axis=1).clip(TRACE_MASS)
        exact = smoothed = _rows(_shifted(paired, _FORECAST_POOL_DB))
    elif isinstance(link.fading, Recorded):
        values, mass, exact, smoothed = _recorded(link.fading, link.mean_db, scenario, edges)
    elif isinstance(link.fading, NoFading):
        here = np.arange(middles.size) == _cell(edges, np.array(link.mean_db))
        values, mass = np.where(here, link.mean_db, middles), np.where(here, 1, TRACE_MASS)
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
        smoothed = _rows(_shifted(joint, _MISMATCH_DB, _MISMATCH, unmoved=1))
    actual = (middles if scenario.shadowing_db else values) - scenario.phy_loss_db
    actual[0] = _OUTAGE_DB
    return SnrDistribution(
        edges_db=edges,
        report_db=middles if blurred else values,
        actual_db=actual,
        mass=mass,
        given_report=exact,
        smoothed=smoothed,
        discrete=isinstance(link.fading, Recorded | NoFading) and not blurred and paired is None,
        predictor=predictor,
    )


def _cell(edges: Floats, snr_db: Floats) -> Indices:
    place: Floats = np.clip((snr_db - edges[0]) * CELLS_PER_DB, 0, edges.size - 2)
    return place.astype(np.intp)


def _shifted(joint: Floats, scale_db: float, weight: float = 1, unmoved: float = 0) -> Floats:
    """The joint distribution, with both SNRs shifted by one Laplace variable of this scale.

    The result is that times `weight`, plus the original times `unmoved`.
    """
    keep = math.exp(-1 / (scale_db * CELLS_PER_DB))
    weight *= (1 - keep) / (1 + keep)
    shifted = joint * (unmoved / weight - 1)
    size = len(joint)
    for source, target in ((joint, shifted), (joint[::-1, ::-1], shifted[::-1, ::-1])):
        # A decaying sum along each diagonal. The window onto them moves by one with each row.
        diagonals = np.zeros(2 * size)
        for row in range(size):
            window = diagonals[size - 1 - row : -1 - row]
            window[-1] += diagonals[-1 - row]
            window *= keep
            window += source[row]
            target[row] += window
    shifted *= weight
    return shifted


def _rows(joint: Floats) -> Floats:
    """Scale each row to a sum of 1, in place."""
    joint /= joint.sum(axis=1, keepdims=True).clip(1e-300)
    return joint


def _forecasts(
    scenario: Scenario, link: Link, edges: Floats
) -> tuple[Predictor, Floats] | tuple[None, None]:
    """The controller's predictor and the joint distribution of its forecasts, if it helps."""
    report, actual = sample_path(scenario, link, _FORECAST_BLOCKS, 2)
    forecasts, size = report.astype(np.float64), edges.size - 1
    predictor = forecast_series(forecasts, scenario.feedback_delay)
    if predictor is None:
        return None, None
    pairs = _cell(edges, forecasts) * size + _cell(edges, actual + scenario.phy_loss_db)
    return predictor, np.bincount(pairs, minlength=size * size).reshape(size, size) / pairs.size


def _parametric(
    fading: GaussianFading, mean_db: float, scenario: Scenario, edges: Floats
) -> tuple[Floats, Floats | None]:
    gain_edges = 10 ** ((edges - mean_db) / 10)
    mass = np.diff(np.concatenate([[0], fading._cdf(gain_edges[1:-1]), [1]])).clip(TRACE_MASS)
    if scenario.feedback_delay == 0:
        return mass, None
    if scenario.doppler == 0:
        return mass, np.tile(mass, (mass.size, 1))
    correlation = j0(2 * np.pi * scenario.doppler * scenario.feedback_delay)
    gain = np.sqrt(gain_edges[:-1] * gain_edges[1:])
    rows = np.empty((gain.size, gain.size))
    # In parts whose temporaries stay in the cache.
    for part in np.array_split(np.arange(gain.size), gain.size // 32):
        log_density = fading._log_transition(gain[part, None], gain[None, :], correlation)
        rows[part] = np.exp((log_density - log_density.max(axis=1, keepdims=True)).clip(-200))
    # The end cells stand for whole tails. Extend each row geometrically to weigh them.
    for end, inner in ((0, 1), (-1, -2)):
        rows[:, end] /= 1 - np.minimum(rows[:, end] / rows[:, inner], 0.995)
    return mass, _rows(rows)


def _recorded(
    fading: Recorded, mean_db: float, scenario: Scenario, edges: Floats
) -> tuple[Floats, Floats, Floats | None, Floats | None]:
    earlier, now = fading._pairs(scenario.feedback_delay, mean_db)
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
    """For each report, the SNRs that followed the nearest recorded ones, shifted by their trend.

    In a short recording, a rare report may happen never to be followed by a fade. Pooling stops a
    plan from relying on that.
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
    counts = [np.bincount(row, minlength=reports.size) for row in _cell(edges, moved)]
    return np.array(counts) / width


def _blur(scenario: Scenario, mass: Floats, given: Floats | None) -> tuple[Floats, Floats | None]:
    """Add shadowing, which moves report and actual together, then noise on the report alone."""
    joint = np.diag(mass) if given is None else mass[:, None] * given
    if scenario.shadowing_db:
        joint = _with_shadowing(joint, scenario.shadowing_db)
    if scenario.estimation_noise_db:
        joint = _with_noise(joint, scenario.estimation_noise_db)
    mass = joint.sum(axis=1)
    return mass, None if given is None and not scenario.estimation_noise_db else _rows(joint)


def _with_shadowing(joint: Floats, shadowing_db: float) -> Floats:
    """Shift both SNRs by one Gaussian variable. Mass that leaves the grid goes to a corner."""
    size, sigma = len(joint), shadowing_db * CELLS_PER_DB
    centre = -sigma * shadowing_db * math.log(10) / 20
    shifts = np.array(sorted({round(centre + sigma * score) for score in np.linspace(-4, 4, 65)}))
    weights = np.exp(-0.5 * ((shifts - centre) / sigma) ** 2)
    weights *= np.gradient(shifts) if shifts.size > 1 else 1
    weights /= weights.sum()
    # With zeros all round, each shifted copy of a row is a plain slice of another row.
    reach = int(abs(shifts).max())
    padded, shadowed = np.pad(joint, reach), np.empty_like(joint)
    diagonal = sliding_window_view(padded, (size, size)).diagonal()
    for row in range(size):
        shadowed[row] = weights @ diagonal[row].T[reach - shifts]
    for end, side, order in ((0, -shifts, slice(None)), (-1, shifts, slice(None, None, -1))):
        turned = joint[order, order]
        rims = [turned[cell, cell:].sum() + turned[cell + 1 :, cell].sum() for cell in range(reach)]
        shadowed[end, end] += weights @ np.cumsum([0, *rims])[side.clip(0)]
    return shadowed


def _with_noise(by_report: Floats, noise_db: float) -> Floats:
    """Spread each row over its neighbours, as Gaussian noise on the report does."""
    size, sigma = len(by_report), noise_db * CELLS_PER_DB
    kernel = np.exp((-0.5 * (np.arange(1 - size, size) / sigma) ** 2).clip(-200))
    spread = sliding_window_view(kernel, size)[::-1]
    totals, reach = spread.sum(axis=0), math.ceil(_NOISE_REACH * sigma)
    noisy = np.empty_like(by_report)
    for start in range(0, size, 32):
        part, near = slice(start, start + 32), slice(max(start - reach, 0), start + 32 + reach)
        noisy[part] = (spread[part, near] / totals[near]) @ by_report[near]
    return noisy
