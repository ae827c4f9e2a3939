from collections.abc import Callable, Container

from carq_rt.testbed.nodes.repeats import RepeatStore
from carq_rt.testbed.traffic.base import Traffic

class CompiledStation:
    node: int
    table: int
    size: int
    retransmitter: int
    finished: bool
    slot: int
    clock: int
    def __init__(
        self,
        node: int,
        table: int,
        size: int,
        frame_packets: tuple[int, ...],
        retransmitter: int,
        arq: object,
        /,
    ) -> None: ...
    def handle(self, data: bytes, /) -> bytes: ...
    def restart(self) -> None: ...

class CompiledTransmitter(CompiledStation):
    store: RepeatStore | None
    next_probe: int
    retracted: int
    last_decision: tuple[float, int, float]
    def enqueue(self, slot: int, seq: int, tries: int, /) -> bool: ...
    def discard(self, seqs: Container[int], /) -> None: ...

class CompiledSource(CompiledTransmitter):
    traffic: Traffic | None
    payload: Callable[[int], bytes] | None
    lost: int

class CompiledRelay(CompiledTransmitter):
    def pop_frames(
        self, slot: int, snr_db: float, age: float
    ) -> tuple[list[list[int]], list[int]]: ...

class CompiledDestination(CompiledStation): ...

class PoissonArrivals:
    def __init__(self, per_slot: float, seed: int, /) -> None: ...
