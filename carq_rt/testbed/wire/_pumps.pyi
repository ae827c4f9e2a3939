from typing import Protocol, final

from carq_rt.testbed.wire.drops import Drops

class _Station(Protocol):
    finished: bool
    drops: Drops
    def handle(self, data: bytes, /) -> bytes: ...

class Pump:
    def answer_for(
        self, station: _Station, seconds: float, spin: bool, may_spin: bool, /
    ) -> int: ...

@final
class ZmqPump(Pump):
    def __init__(self, socket: int, zmq_recv: int, zmq_send: int, limit: int, /) -> None: ...

class FrameStream(Pump):
    descriptor: int
    ready: bool
    congested: bool
    more: bool
    frames: int
    def __init__(self, descriptor: int, limit: int, /) -> None: ...
    def read(self) -> None: ...
    def take(self) -> bytes | None: ...
    def send(self, data: bytes) -> bool: ...
    def wait(self, seconds: float, spin: bool) -> bool: ...
