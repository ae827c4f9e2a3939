from collections.abc import Iterable, Sequence
from typing import final

import numpy as np
from numpy.typing import NDArray

from carq_rt.model.modes import ModeTable
from carq_rt.model.plan import Plan
from carq_rt.model.scenario import LinkName, Scenario
from carq_rt.runtime._controller import Controller
from carq_rt.runtime.channel import ChannelBlock

@final
class Air:
    def __init__(self, modes: ModeTable, seed: int) -> None: ...
    def failures(
        self, link: LinkName, slot: int, mode: int, snr_db: float, count: int, first: int = 0
    ) -> list[int]: ...

@final
class SourceArq:
    controller: Controller
    next_seq: int
    slots: int
    offered: int
    pending: int
    energy: float
    def __init__(self, plan: Plan, closed_loop: bool) -> None: ...
    def transmit(
        self, snr_db: float, age: float | None = None
    ) -> tuple[int, float, list[int], int, int]: ...
    def acknowledge(
        self, sent: int, failed: int, nacked: Iterable[int], totals: tuple[int, float, float]
    ) -> None: ...

@final
class RelayArq:
    controller: Controller
    airtime: float
    energy: float
    pending: int
    at_deadline: bool
    def __init__(self, plan: Plan, scenario: Scenario, closed_loop: bool) -> None: ...
    def enqueue(self, slot: int, seq: int) -> bool: ...
    def transmit(
        self, slot: int, snr_db: float, age: float | None = None
    ) -> tuple[int, float, list[list[int]], list[int]]: ...
    def acknowledge(self, sent: int, failed: int, at_deadline: bool) -> None: ...

@final
class DestinationArq:
    next_seq: int
    delivered: int
    lost: int
    pending: int
    eta_sum: float
    ack_totals: tuple[int, float, float]
    def __init__(self, plan: Plan, scenario: Scenario) -> None: ...
    def receive(
        self, slot: int, mode: int, first_seq: int, count: int, failed: Sequence[int]
    ) -> bool: ...
    def receive_repeat(self, slot: int, mode: int, seq: int, decoded: bool) -> bool: ...
    def charge_relay_frame(self, mode: int, power_db: float, count: int) -> None: ...
    def give_up(self, seq: int) -> None: ...
    def expire(self, slot: int) -> list[int]: ...

@final
class SlotLoop:
    source: SourceArq
    relay: RelayArq
    destination: DestinationArq
    def __init__(self, plan: Plan, scenario: Scenario, seed: int, closed_loop: bool) -> None: ...
    def run(self, block: ChannelBlock, log: NDArray[np.void] | None = None) -> None: ...
