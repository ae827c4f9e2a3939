from collections.abc import Callable
from typing import final

from carq_rt.arq._machines import RelayArq, SourceArq
from carq_rt.plan.plan import Plan
from carq_rt.testbed.nodes._transmitter import Transmitter
from carq_rt.testbed.traffic.base import Traffic
from carq_rt.testbed.wire.messages import Want

@final
class Source(Transmitter):
    arq: SourceArq
    traffic: Traffic | None
    payload: Callable[[int], bytes] | None
    lost: int
    unsent: int
    want: Want | None
    def __init__(
        self, plan: Plan, closed_loop: bool, payload: Callable[[int], bytes] | None
    ) -> None: ...
    def draw_load(self, seed: int) -> None: ...

@final
class Relay(Transmitter):
    arq: RelayArq
    def __init__(self, plan: Plan, closed_loop: bool, index: int = 0) -> None: ...
