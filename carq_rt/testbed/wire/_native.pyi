from collections.abc import Callable, Iterable
from typing import Any, Protocol

from carq_rt.arq._machines import DestinationArq, RelayArq, SourceArq
from carq_rt.plan.plan import Plan
from carq_rt.testbed.wire.drops import Drops
from carq_rt.testbed.wire.messages import Csi, Message, Want

def decode(
    data: bytes, table: int = 0, frame_packets: tuple[int, ...] = (), size: int = 0, /
) -> list[Message]: ...
def encode(batch: Iterable[Message], /) -> bytes: ...
def at_budget_db(snr_db: float, tx_power_db: float) -> float: ...
def is_absurd(snr_db: float) -> bool: ...

class _Traffic(Protocol):
    def begin_slot(self, source: Source) -> int: ...
    def born(self, index: int) -> int: ...
    def payload(self, index: int) -> bytes: ...
    def counters(self) -> dict[str, Any]: ...

class _Receiver(Protocol):
    def take(self, seq: int, data: bytes) -> None: ...
    def end_slot(self, destination: Destination) -> list[Message]: ...
    def counters(self) -> dict[str, Any]: ...

class Station:
    node: int
    table: int
    plan: Plan
    drops: Drops
    hello: bytes
    displaced: bool
    echoed: bool
    finished: bool
    abandoned: int
    slot: int
    clock: int
    def handle(self, data: bytes, /) -> bytes: ...
    def restart(self) -> None: ...
    def set_plan(self, plan: Plan, /) -> None: ...
    def counters(self) -> dict[str, Any]: ...

class Transmitter(Station):
    arq: SourceArq | RelayArq

class Source(Transmitter):
    traffic: _Traffic | None
    want: Want | None
    inherited: int
    next_index: int
    lost: int
    def __init__(
        self, plan: Plan, closed_loop: bool, payload: Callable[[int], bytes] | None
    ) -> None: ...
    def draw_load(self, seed: int, /) -> None: ...

class Relay(Transmitter):
    def __init__(self, plan: Plan, closed_loop: bool, index: int = 0) -> None: ...

class Destination(Station):
    arq: DestinationArq
    deliver: Callable[[int, bytes], None] | None
    receiver: _Receiver | None
    on_csi: Callable[[Csi], None] | None
    first_seq: int | None
    def __init__(self, plan: Plan, deliver: Callable[[int, bytes], None] | None) -> None: ...
