"""A node's connection to its radio on the native wire, without libzmq."""

from __future__ import annotations

import errno
import selectors
import socket
import time
from contextlib import ExitStack, suppress
from typing import Any

from carq_rt.testbed.nodes.station import Station
from carq_rt.testbed.nodes.uplink import Uplink
from carq_rt.testbed.wire.connection_log import ConnectionLog
from carq_rt.testbed.wire.messages import NAMES
from carq_rt.testbed.wire.sockets import (
    RECONNECT_INTERVAL_MS,
    SystemAddress,
)
from carq_rt.testbed.wire.zmtp import ZmtpConnection


class ZmtpUplink(Uplink):
    def __init__(
        self, station: Station, log: ConnectionLog, hello: bytes, radio: SystemAddress
    ) -> None:
        super().__init__(station, log)
        self._hello, self._radio = hello, radio
        self._connection: ZmtpConnection | None = None
        self._next_dial = 0.0
        # An epoll or kqueue descriptor, which is readable whenever the connection in it is.
        self._selector: Any = selectors.DefaultSelector()

    def fileno(self) -> int:
        return int(self._selector.fileno())

    def receive(self, timeout: float, spin: bool = False) -> bytes | None:
        if (connection := self._connection) is None:
            time.sleep(max(timeout, 0))
            return None
        if (data := connection.take()) is None and connection.wait(timeout, spin):
            return connection.take()
        return data

    def answer(self, data: bytes) -> None:
        reply = self._station.handle(data)
        if reply and not (self._connection and self._connection.send(reply)):
            self._station.drops.count("overflow")

    def answer_for(self, seconds: float, spin: bool, may_spin: bool) -> int:
        if self._connection is None:
            return super().answer_for(seconds, spin, may_spin)
        return self._connection.answer_for(self._station, seconds, spin, may_spin)

    def tick(self, now: float, busy: bool) -> None:
        if connection := self._connection:
            connection.flush()
            if not busy:
                connection.send(self._hello)
            connection.expire(now)
        elif now >= self._next_dial:
            self._next_dial = now + RECONNECT_INTERVAL_MS / 1000
            self._dial()
        self.log.tick(now)

    def close(self, linger_ms: int) -> None:
        if self._connection:
            self._connection.close(time.monotonic() + linger_ms / 1000)
        self._selector.close()

    def _dial(self) -> None:
        # Whatever stops this call, the next tick makes another.
        with suppress(OSError), ExitStack() as on_failure:
            opened = on_failure.enter_context(socket.socket(self._radio.family))
            opened.setblocking(False)
            if opened.connect_ex(self._radio.place) in (0, errno.EINPROGRESS):
                self._selector.register(opened.fileno(), selectors.EVENT_READ)
                on_failure.pop_all()
                name = NAMES[self._station.node].encode()
                self._connection = ZmtpConnection(opened, b"DEALER", name, self._greet, self._lose)

    def _greet(self, connection: ZmtpConnection) -> None:
        self.log.note_accepted()
        connection.send(self._hello)

    def _lose(self, connection: ZmtpConnection) -> None:
        self._selector.unregister(connection.descriptor)
        self._connection = None
        self.log.note_closed()
        if connection.ready and connection.rejected:
            self.log.note_broken()
        elif connection.reached and not connection.ready:
            self.log.note_refused()
