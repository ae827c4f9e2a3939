import numpy as np
from numpy.typing import NDArray

from carq_rt.plan.learning import Predictor

HOPELESS_PER: float
REPEAT_FAILURE_CHANCE: float

def forecast_series(snr_db: NDArray[np.float64], delay: int) -> Predictor | None: ...
def failure_prices(
    loss_price: float, tries: int, interference: float, combines: bool
) -> tuple[float, float]: ...
