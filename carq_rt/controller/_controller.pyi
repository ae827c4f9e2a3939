from collections.abc import Iterable
from typing import Any, Literal, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from carq_rt.controller.answers import ModeStatistics, Preview
from carq_rt.controller.status import Status
from carq_rt.files.disk import FilePath
from carq_rt.modes.table import ModeTable
from carq_rt.plan.plan import Plan

class Controller:
    def __init__(
        self,
        plan: Plan,
        role: Literal["source", "relay"] = "source",
        index: int = 0,
        *,
        closed_loop: bool = False,
    ) -> None: ...
    @classmethod
    def from_modes(
        cls,
        modes: ModeTable,
        *,
        min_power_db: float = 0.0,
        max_power_db: float = 0.0,
        power_step_db: float = 0.5,
        bler: float | None = None,
    ) -> Self: ...
    @property
    def plan(self) -> Plan | Any: ...  # None after `from_modes`.
    @property
    def role(self) -> Literal["source", "relay"]: ...
    @property
    def index(self) -> int: ...
    @property
    def last_frame(self) -> int: ...
    def mode_name(self, mode: int) -> str: ...
    def mode_rate(self, mode: int) -> float: ...
    def set_plan(self, plan: Plan) -> None: ...
    def decide(
        self,
        snr_db: float,
        *,
        tx_power_db: float | None = None,
        age: float | None = None,
        attempt: int | None = None,
        sr_snr_db: float | None = None,
        elapsed: int | None = None,
    ) -> tuple[int, float]: ...
    def idle(
        self,
        snr_db: float = ...,
        *,
        tx_power_db: float | None = None,
        age: float | None = None,
        sr_snr_db: float | None = None,
        elapsed: int | None = None,
    ) -> None: ...
    def preview(
        self,
        snr_db: float,
        *,
        tx_power_db: float | None = None,
        age: float | None = None,
        attempt: int | None = None,
        sr_snr_db: float | None = None,
        elapsed: int | None = None,
    ) -> Preview[int, float]: ...
    def limit(
        self, modes: Iterable[int] | None = None, max_power_db: float | None = None
    ) -> None: ...
    def decide_many(
        self, snr_db: ArrayLike, out: tuple[NDArray[Any], NDArray[Any]] | None = None
    ) -> tuple[NDArray[np.int8], NDArray[np.float64]]: ...
    def feedback(
        self,
        sent: int,
        failed: int,
        *,
        lost: int | None = None,
        relay_airtime: float = 0.0,
        relay_energy: float = 0.0,
        relayed: int | None = None,
        slots_ago: int | None = None,
        airtime: float = 1.0,
        frame: int | None = None,
        mode: int | None = None,
        power_db: float | None = None,
    ) -> None: ...
    def mode_statistics(self) -> list[ModeStatistics]: ...
    def record(self, frames: int) -> None: ...
    def save_frames(self, path: FilePath) -> None: ...
    def learned_plan(self, base: Plan | None = None) -> Plan: ...
    def explain(self) -> Status: ...
    def save_state(self) -> bytes: ...
    def load_state(self, state: bytes | bytearray | memoryview) -> None: ...
