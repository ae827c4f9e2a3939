"""Where a gain comes from. Each frame's gain goes to one cause, so the parts add up."""

from typing import NamedTuple

import numpy as np
from scipy.ndimage import uniform_filter1d

from carq_rt.audit.fitting import History
from carq_rt.audit.frame_log import FrameLog
from carq_rt.audit.link_model import LinkModel, thresholds_db
from carq_rt.audit.rerun import Radio
from carq_rt.deferred import Floats
from carq_rt.files.tables.table import Mask

CAUSES = ("dead_mode", "too_bold", "collisions", "too_cautious", "same_rate")
# A mode is dead or weak if it delivers under this share of what others do, or needs this much more.
_DEAD_RATIO, _WEAK_DB = 0.5, 3.0
# A system may be backing off for collisions if they hit this share of this many frames.
_COLLIDING_SHARE, _COLLIDING_FRAMES = 0.05, 200
_SAFE_SHARE = 0.9


class Split(NamedTuple):
    """For each of `CAUSES`: its share of the frames, and the goodput that it adds."""

    frames: Floats
    goodput: Floats


def dead_modes(log: FrameLog, model: LinkModel) -> Mask:
    """Which modes are dead or weak, by number.

    Either the model says so, or the mode always failed while a lower and a higher mode work.
    """
    needs_db = thresholds_db(log.table)
    working_db = needs_db[log.delivery_by_mode() > _DEAD_RATIO]
    dead = log.failing_modes()
    dead &= needs_db > working_db.min(initial=np.inf)
    dead &= needs_db < working_db.max(initial=-np.inf)
    dead |= (model.peaks < _DEAD_RATIO * model.survival) | (model.own_offsets_db > _WEAK_DB)
    return dead


def split_gain(
    log: FrameLog, ours: FrameLog, model: LinkModel, radio: Radio, history: History
) -> Split:
    """A collision is a frame that met the interferer, or failed with SINR to spare."""
    is_dead = dead_modes(log, model)[log.mode]
    is_safe = ~is_dead & (
        radio.delivery(log, history.sinr_db) > _SAFE_SHARE * model.peaks[log.mode]
    )
    collided = history.interfered | (is_safe & log.answered & (log.delivery == 0))
    colliding = uniform_filter1d(collided.astype(float), _COLLIDING_FRAMES) > _COLLIDING_SHARE
    theirs, rate = log.rates[log.mode], log.rates[ours.mode]
    tests = [
        is_dead & (ours.mode != log.mode),
        rate < theirs,
        (rate > theirs) & colliding,
        rate > theirs,
    ]
    cause = np.select(tests, range(len(tests)), len(tests))[log.answered]
    gains = (ours.bits - log.bits)[log.answered]
    sums = (np.bincount(cause, weights, len(CAUSES)) / len(cause) for weights in (None, gains))
    return Split(*sums)
