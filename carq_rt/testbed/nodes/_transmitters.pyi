from collections.abc import Callable
from typing import final

from carq_rt.arq._machines import RelayArq, SourceArq
from carq_rt.plan.plan import Plan
from carq_rt.testbed.nodes._station import Station

class Transmitter(Station):
    retracted: int
    abandoned: int

@final
class Source(Transmitter):
    arq: SourceArq
    def __init__(
        self, plan: Plan, closed_loop: bool, payload: Callable[[int], bytes] | None
    ) -> None: ...

@final
class Relay(Transmitter):
    arq: RelayArq
    def __init__(self, plan: Plan, closed_loop: bool) -> None: ...
