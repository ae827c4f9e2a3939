import numpy as np
from numpy.typing import NDArray

from carq_rt.controller._controller import Controller

class Frames:
    def __init__(
        self,
        snr_db: NDArray[np.float64],
        failed: NDArray[np.int32] | None,
        packets: tuple[int, ...],
    ) -> None: ...
    def run(self, target: Controller | tuple[int, int, int]) -> tuple[int, int]: ...
    def time_each(
        self,
        target: Controller | tuple[int, int, int] | None,
        sweep: NDArray[np.uint8],
        elapsed_ns: NDArray[np.int64],
    ) -> None: ...
    def time_apart(
        self,
        target: Controller | tuple[int, int, int],
        sweep: NDArray[np.uint8],
        decide_ns: NDArray[np.int64],
        feedback_ns: NDArray[np.int64],
    ) -> None: ...
