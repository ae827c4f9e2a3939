from collections.abc import Iterator
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from carq_rt.controller._controller import Controller
from carq_rt.modes.table import ModeTable
from carq_rt.plan.plan import Plan

class ControllerBank:
    def __init__(self, plan: Plan, count: int) -> None: ...
    @classmethod
    def from_modes(
        cls,
        modes: ModeTable,
        count: int,
        *,
        min_power_db: float = 0.0,
        max_power_db: float = 0.0,
        power_step_db: float = 0.5,
    ) -> Self: ...
    @property
    def plan(self) -> Plan | Any: ...  # None after `from_modes`.
    def decide(
        self,
        snr_db: ArrayLike,
        *,
        links: ArrayLike | None = None,
        tx_power_db: ArrayLike | None = None,
        age: ArrayLike | None = None,
        attempt: ArrayLike | None = None,
        sr_snr_db: ArrayLike | None = None,
        elapsed: ArrayLike | None = None,
    ) -> tuple[NDArray[np.int8], NDArray[np.float64]]: ...
    def idle(
        self,
        snr_db: ArrayLike = ...,
        *,
        links: ArrayLike | None = None,
        tx_power_db: ArrayLike | None = None,
        age: ArrayLike | None = None,
        sr_snr_db: ArrayLike | None = None,
        elapsed: ArrayLike | None = None,
    ) -> None: ...
    def feedback(
        self,
        sent: ArrayLike,
        failed: ArrayLike,
        *,
        links: ArrayLike | None = None,
        lost: ArrayLike | None = None,
        relay_airtime: ArrayLike = 0.0,
        relay_energy: ArrayLike = 0.0,
        relayed: ArrayLike | None = None,
        slots_ago: ArrayLike | None = None,
        airtime: ArrayLike = 1.0,
    ) -> None: ...
    def __len__(self) -> int: ...
    def __getitem__(self, link: int) -> Controller: ...
    def __iter__(self) -> Iterator[Controller]: ...
