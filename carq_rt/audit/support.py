"""Where a log has shown what a mode does."""

import numpy as np
from scipy.ndimage import convolve1d

from carq_rt.audit.frame_log import FrameLog
from carq_rt.audit.link_model import MARGINS_DB, POINT_DB
from carq_rt.audit.rerun import Radio
from carq_rt.deferred import Floats
from carq_rt.files.tables.table import Mask

LEAST_FRAMES = 20
NEAR_DB = 1.0


def supported(log: FrameLog, radio: Radio, sinr_db: Floats) -> Mask:
    """By mode number and margin: the log has enough frames near it, or delivered below it."""
    places = log.mode * len(MARGINS_DB) + radio.points(log, sinr_db)
    frames, good = (
        np.bincount(places, weights, radio.deliveries.size).reshape(radio.deliveries.shape)
        for weights in (log.answered, log.delivery)
    )
    near = convolve1d(frames, np.ones(2 * round(NEAR_DB / POINT_DB) + 1), mode="constant")
    known: Mask = np.maximum(near, good.cumsum(axis=1)) >= LEAST_FRAMES
    # Silence needs no evidence.
    known[0] = True
    return known
