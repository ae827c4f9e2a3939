"""Packet counts measured on one mode, which the reader hands to the fit."""

from __future__ import annotations

from typing import TYPE_CHECKING, NamedTuple

if TYPE_CHECKING:
    import numpy as np
    from numpy.typing import NDArray


class MeasuredMode(NamedTuple):
    """Packets sent and failed at each SNR. The SNRs rise, and some were sent at each."""

    name: str
    rate: float
    snr_db: NDArray[np.float64]
    sent: NDArray[np.float64]
    failed: NDArray[np.float64]

    @property
    def per(self) -> NDArray[np.float64]:
        return self.failed / self.sent
