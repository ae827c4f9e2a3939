"""What a node needs of its connection to its radio."""

from __future__ import annotations

import time
from abc import ABC, abstractmethod

from carq_rt.testbed.nodes.station import Station
from carq_rt.testbed.wire.connection_log import ConnectionLog

TICK_S = 0.05


class Uplink(ABC):
    def __init__(self, station: Station, log: ConnectionLog) -> None:
        self._station, self.log = station, log

    @abstractmethod
    def fileno(self) -> int:
        """A descriptor that tells of messages, and stays the same from connection to connection."""

    @abstractmethod
    def receive(self, timeout: float, spin: bool = False) -> bytes | None:
        """A ZeroMQ frame, or None after at most `timeout` seconds."""

    @abstractmethod
    def answer(self, data: bytes) -> None:
        """Act on one ZeroMQ frame."""

    @abstractmethod
    def tick(self, now: float, busy: bool) -> None:
        """Do what is due every `TICK_S`. `busy` means that messages came since the last tick."""

    @abstractmethod
    def close(self, linger_ms: int) -> None:
        """Close what `Sockets` does not. The last answer has `linger_ms` to leave."""

    def answer_for(self, seconds: float, spin: bool, may_spin: bool) -> int:
        """Answer what comes within about `seconds`, and return the count.

        With `spin` the thread stays awake. With `may_spin` it does so once traffic has begun.
        """
        end, count = time.monotonic() + seconds, 0
        while not self._station.finished and (left := end - time.monotonic()) > 0:
            if (data := self.receive(left, spin or (may_spin and count > 0))) is not None:
                self.answer(data)
                count += 1
        return count
