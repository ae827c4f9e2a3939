"""A model of the logged link, which says what any mode would have done in any frame.

    SINR = weights . nearby SNRs + power + level + gap - depth * interferer
    delivery = survival * the mode's ratio * curve(SINR - the mode's offset + noise)

The gap is the part of the SINR that the logged SNRs do not explain. It and the interferer are
hidden Markov chains. The logged system chose each mode from earlier reports and outcomes, so the
likelihood is valid whatever its rule was.
"""

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import gaussian_filter1d
from scipy.special import expit, softmax

from carq_rt.audit.chain import Transitions
from carq_rt.audit.frame_log import FrameLog
from carq_rt.deferred import Floats, Indices
from carq_rt.modes.table import ModeTable

# Curves are tabulated against the margin over each mode's SNR for a PER of 0.5.
POINT_DB, POINTS_PER_GAP, GAPS = 0.1, 6, 56
GAPS_DB = (np.arange(GAPS) - 34) * POINTS_PER_GAP * POINT_DB
MARGINS_DB = np.arange(-450, 450) * POINT_DB
# No outcome is impossible.
_LEAST_PROBABILITY = 1e-4
# The rows, counted from a frame's own, whose mean SNRs predict the SINR that it met.
WINDOWS = ((0, 0), (1, 1), (2, 3), (4, 8), (-3, -1), (-40, 40))
# An SNR this far from both of its neighbours, where they agree, is a glitch.
_GLITCH_DB = 15.0


def _interpolation(values: Floats, knots: Floats) -> Floats:
    """The weight of each knot, on the last axis, in a linear interpolation at `values`."""
    return np.stack([np.interp(values, knots, unit) for unit in np.eye(len(knots))], axis=-1)


# The log probability of a move of the gap is piecewise linear in its size, plus a piecewise linear
# term in the value where it ends.
MOVE_KNOTS_DB = np.array([0.0, 0.6, 1.2, 2.4, 4.8, 9.6, 33.0])
END_KNOTS_DB = np.linspace(GAPS_DB[0], GAPS_DB[-1], 12)
MOVE_BASIS = _interpolation(np.abs(GAPS_DB[:, None] - GAPS_DB), MOVE_KNOTS_DB)
END_BASIS = _interpolation(GAPS_DB.astype(np.float64), END_KNOTS_DB)


def thresholds_db(table: ModeTable) -> Floats:
    """The SNR for a PER of 0.5, by mode number."""
    return np.clip([0.0, *(mode.required_snr_db(0.5) for mode in table.modes)], -60.0, 60.0)


def nearby_snrs(log: FrameLog) -> Floats:
    """For each frame and each of `WINDOWS`, the mean SNR there minus that of the whole log."""
    known = np.flatnonzero(~np.isnan(log.snr_db))
    if not known.size:
        return np.zeros((len(log), len(WINDOWS)))
    values = log.snr_db[known]
    padded = np.pad(values, 1, mode="edge")
    middle = np.median([padded[:-2], values, padded[2:]], axis=0)
    values = np.where(np.abs(values - middle) > _GLITCH_DB, middle, values)
    filled = np.interp(np.arange(len(log)), known, values - values.mean())
    reach = np.abs(WINDOWS).max() + 1
    sums = np.cumsum(np.pad(filled, reach, mode="edge"))
    rows = np.arange(len(log)) + reach
    means = [(sums[rows + b] - sums[rows + a - 1]) / (b - a + 1) for a, b in WINDOWS]
    return np.stack(means, axis=1)


def point_of(margin_db: Floats) -> Indices:
    """The nearest place in `MARGINS_DB`."""
    points = np.rint((margin_db - MARGINS_DB[0]) / POINT_DB)
    return np.asarray(np.clip(points, 0, len(MARGINS_DB) - 1), np.intp)


@dataclass
class LinkModel:
    """Probabilities are kept as logits, and sizes as logarithms, so that any value is valid."""

    level_db: Floats
    weights: Floats
    log_noise: Floats
    log_depth: Floats
    # Of the interferer's start, and of its end.
    switch_logits: Floats
    move_logs: Floats
    end_logs: Floats
    survival_logit: Floats
    # These three are by mode number. A mode's offset is its own, plus the steps of all modes up to
    # it in order of SNR: a receiver's flaws grow with the rate.
    ratio_logits: Floats
    own_offsets_db: Floats
    offset_steps_db: Floats

    @property
    def depth_db(self) -> float:
        return float(np.exp(self.log_depth[0]))

    @property
    def survival(self) -> float:
        """The share of frames that escape the random losses which hit all modes alike."""
        return float(expit(self.survival_logit[0]))

    @property
    def snr_is_own(self) -> bool:
        """Whether a row's SNR predicts its frame better than later rows do. A report does not."""
        later = [first > 0 for first, _ in WINDOWS]
        return bool(self.weights[0] > self.weights[later].sum())

    @property
    def peaks(self) -> Floats:
        """Each mode's delivery at a high SINR."""
        return np.asarray(self.survival * expit(self.ratio_logits))

    def needs_db(self, table: ModeTable) -> Floats:
        """The SINR at which each mode delivers half of its peak."""
        return thresholds_db(table) + self.own_offsets_db + step_basis(table) @ self.offset_steps_db

    def levels_db(self, nearby: Floats) -> Floats:
        """Each frame's SINR at the mean power, without the gap and the interferer."""
        return nearby @ self.weights + self.level_db

    def transitions(self) -> Transitions:
        gap = softmax(MOVE_BASIS @ self.move_logs + END_BASIS @ self.end_logs, axis=1) + 1e-10
        start, end = expit(self.switch_logits)
        interferer = np.array([[1 - start, start], [end, 1 - end]])
        return Transitions(gap.astype(np.float32), interferer.astype(np.float32))

    def deliveries(self, curves: Floats) -> Floats:
        """By mode number and margin, from `curves_of` the table."""
        noise_points = np.exp(self.log_noise[0]) / POINT_DB
        blurred = gaussian_filter1d(curves, noise_points, mode="nearest")
        shares = self.peaks[:, None] * blurred
        return np.asarray(_LEAST_PROBABILITY + (1 - 2 * _LEAST_PROBABILITY) * shares)


def curves_of(table: ModeTable) -> Floats:
    """The table's own delivery, by mode number and margin."""
    pairs = zip(table.modes, thresholds_db(table)[1:], strict=True)
    rows = [1 - mode.error_rate(MARGINS_DB + threshold_db) for mode, threshold_db in pairs]
    return np.array([np.zeros(len(MARGINS_DB)), *rows])


def step_basis(table: ModeTable) -> Floats:
    """From offset steps to offsets: a random walk over the thresholds, with a mean of 0."""
    needs_db = thresholds_db(table)[1:]
    order = np.argsort(needs_db)
    spacings_db = np.zeros(len(order))
    spacings_db[order[1:]] = np.diff(needs_db[order])
    walk = (needs_db[:, None] >= needs_db) * np.sqrt(spacings_db)
    return np.pad(walk - walk.mean(axis=0), (1, 0))
