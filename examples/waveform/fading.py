"""Rayleigh fading, one gain for each slot, from GNU Radio's channel model."""

from __future__ import annotations

from contextlib import closing

import numpy as np
from gnuradio import analog, blocks, channels
from numpy.typing import NDArray
from stage import Stage

# With the block's default of 8, the correlation differs from Clarke's by up to 0.1.
_SINUSOIDS = 64


def rayleigh_db(slots: int, doppler: float, seed: int) -> NDArray[np.float64]:
    """Gains whose linear mean is 1. `doppler` is in cycles per slot; 0 makes slots independent."""
    with closing(Stage(np.complex64, np.complex64)) as stage:
        if doppler:
            fader = channels.fading_model(_SINUSOIDS, doppler, False, 0, seed)
        else:
            fader = blocks.multiply_cc()
            stage.connect(analog.noise_source_c(analog.GR_GAUSSIAN, 1, seed + 1), (fader, 1))
        stage.connect(stage.inlet, fader, stage.outlet)
        # The multiplier works in whole SIMD vectors.
        padded = slots + -slots % 64
        gains = stage(np.ones(padded), padded)[:slots]
    return np.asarray(20 * np.log10(np.abs(gains).astype(float)))
