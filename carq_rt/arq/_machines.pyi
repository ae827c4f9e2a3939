from typing import final

from carq_rt.controller._controller import Controller
from carq_rt.plan.plan import Plan

@final
class SourceArq:
    controller: Controller
    next_seq: int
    slots: int
    offered: int
    pending: int
    energy: float
    def __init__(self, plan: Plan, closed_loop: bool, /) -> None: ...
    def configure(self, plan: Plan, /) -> None: ...

@final
class RelayArq:
    controller: Controller
    airtime: float
    energy: float
    pending: int
    def __init__(self, plan: Plan, closed_loop: bool, index: int, /) -> None: ...
    def configure(self, plan: Plan, /) -> None: ...

@final
class DestinationArq:
    next_seq: int
    settled_seq: int
    delivered: int
    lost: int
    pending: int
    eta_sum: float
    first_tries: dict[str, int]
    def __init__(self, plan: Plan, /) -> None: ...
    def configure(self, plan: Plan, /) -> None: ...
    def delay_slots(self) -> dict[str, int | None]: ...
