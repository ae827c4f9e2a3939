from collections.abc import Iterable, Iterator
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from carq_rt.controller._controller import Controller
from carq_rt.controller.answers import Preview
from carq_rt.modes.table import ModeTable
from carq_rt.plan.plan import Plan

class ControllerBank:
    def __init__(
        self, plan: Plan, count: int, *, closed_loop: bool = False, threads: int = 1
    ) -> None: ...
    @classmethod
    def from_modes(
        cls,
        modes: ModeTable,
        count: int,
        *,
        min_power_db: float = 0.0,
        max_power_db: float = 0.0,
        power_step_db: float = 0.5,
        bler: float | None = None,
        threads: int = 1,
    ) -> Self: ...
    @property
    def plan(self) -> Plan | Any: ...  # None after `from_modes`.
    @property
    def threads(self) -> int: ...
    @property
    def last_frame(self) -> NDArray[np.int64]: ...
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
    def preview(
        self,
        snr_db: ArrayLike,
        *,
        links: ArrayLike | None = None,
        tx_power_db: ArrayLike | None = None,
        age: ArrayLike | None = None,
        attempt: ArrayLike | None = None,
        sr_snr_db: ArrayLike | None = None,
        elapsed: ArrayLike | None = None,
    ) -> Preview[NDArray[np.int8], NDArray[np.float64]]: ...
    def limit(
        self,
        modes: Iterable[int] | None = None,
        max_power_db: ArrayLike | None = None,
        *,
        links: ArrayLike | None = None,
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
        frame: ArrayLike | None = None,
        mode: ArrayLike | None = None,
        power_db: ArrayLike | None = None,
    ) -> None: ...
    def __len__(self) -> int: ...
    def __getitem__(self, link: int) -> Controller: ...
    def __iter__(self) -> Iterator[Controller]: ...
