from collections import deque
from typing import TypeVar, final

from carq_rt.testbed.wire._native import Station

_Stream = TypeVar("_Stream", bound=FrameStream)

class Pump:
    def answer_for(self, station: Station, seconds: float, busy_poll: bool, /) -> int: ...

@final
class ZmqPump(Pump):
    def __init__(self, socket: int, zmq_recv: int, zmq_send: int, limit: int, /) -> None: ...

class FrameStream(Pump):
    descriptor: int
    reached: bool
    ready: bool
    frames: int
    name: bytes
    queue: list[bytes]
    def __init__(self, descriptor: int, limit: int, queue_limit: int, /) -> None: ...
    def send(self, data: bytes) -> bool: ...
    def write(self, data: bytes) -> bool: ...
    def flush(self) -> bool: ...

def read_streams(
    streams: list[_Stream], listener: int, inbox: deque[tuple[bytes, bytes]], seconds: float, /
) -> bool: ...
