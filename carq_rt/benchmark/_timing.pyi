from typing import Any

import numpy as np
from numpy.typing import NDArray

from carq_rt.controller._controller import Controller

def run(
    controller: Controller, snr_db: NDArray[np.float64], failed: NDArray[Any] | None
) -> tuple[int, int]: ...
def time_each(
    controller: Controller | None,
    snr_db: NDArray[np.float64],
    failed: NDArray[Any] | None,
    sweep: NDArray[np.uint8],
    elapsed_ns: NDArray[np.int64],
) -> int: ...
