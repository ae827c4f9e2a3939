"""Error curves sampled for the compiled emulator."""

from __future__ import annotations

from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from carq_rt.modes.table import ModeTable


@lru_cache(maxsize=4)
def error_curves(
    modes: ModeTable, points: int, points_per_db: int, reach_db: int
) -> NDArray[np.float64]:
    """Each mode's PER on a uniform grid that starts at ``-reach_db``."""
    snr_db = np.arange(points) / points_per_db - reach_db
    return np.array([mode.error_rate(snr_db) for mode in modes.modes])
