"""A node's connection to its radio on the native wire, without libzmq."""

from __future__ import annotations

import errno
import socket
import time
from contextlib import ExitStack, suppress

from carq_rt.testbed.nodes.station import Station
from carq_rt.testbed.wire.connection_log import ConnectionLog
from carq_rt.testbed.wire.messages import NAMES
from carq_rt.testbed.wire.sockets import RECONNECT_INTERVAL_MS, SystemAddress
from carq_rt.testbed.wire.zmtp import ZmtpConnection


class ZmtpUplink:
    """As `ZmqUplink`, for a node that has a thread to itself."""

    def __init__(self, station: Station, log: ConnectionLog, radio: SystemAddress) -> None:
        self._station, self.log, self._radio = station, log, radio
        self._connection: ZmtpConnection | None = None

    def answer_for(self, seconds: float, spin: bool, may_spin: bool) -> int:
        if self._connection is None:
            time.sleep(seconds)
            return 0
        return self._connection.answer_for(self._station, seconds, spin, may_spin)

    def tick(self, now: float, busy: bool) -> None:
        if connection := self._connection:
            if not busy:
                connection.send(self._station.hello())
            connection.expire(now)
        elif now >= self.log.retry_at:
            self.log.retry_at = now + RECONNECT_INTERVAL_MS / 1000
            self._dial()
        self.log.tick(now)

    def redial(self) -> None:
        self.close(0)

    def close(self, linger_ms: int) -> None:
        if self._connection:
            self._connection.close(time.monotonic() + linger_ms / 1000)

    def _dial(self) -> None:
        # Whatever stops this call, the next tick makes another.
        with suppress(OSError), ExitStack() as on_failure:
            opened = on_failure.enter_context(socket.socket(self._radio.family))
            opened.setblocking(False)
            # For the reason given in `sockets.dial`.
            opened.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
            if opened.connect_ex(self._radio.place) in (0, errno.EINPROGRESS):
                on_failure.pop_all()
                name = NAMES[self._station.node].encode()
                self._connection = ZmtpConnection(opened, b"DEALER", name, self._greet, self._lose)

    def _greet(self, connection: ZmtpConnection) -> None:
        self.log.note_accepted()
        connection.send(self._station.hello())

    def _lose(self, connection: ZmtpConnection) -> None:
        self._connection = None
        self.log.note_closed()
        if connection.ready and connection.fault:
            self.log.note_broken(connection.fault)
        elif connection.reached and not connection.ready:
            self.log.note_refused(connection.fault)
