"""A node's connection to its radio on the native wire, without libzmq."""

from __future__ import annotations

import errno
import socket
import time
from contextlib import ExitStack, suppress

from carq_rt.testbed.nodes.uplink import NO_RADIO, Uplink
from carq_rt.testbed.wire._stations import Station
from carq_rt.testbed.wire.messages import NAMES
from carq_rt.testbed.wire.zmtp import SystemAddress, ZmtpConnection


class ZmtpUplink(Uplink):
    """For a node that has a thread to itself."""

    def __init__(self, station: Station, address: str, radio: SystemAddress) -> None:
        super().__init__(station, address, "radio", NO_RADIO)
        self._radio = radio
        self._connection: ZmtpConnection | None = None

    def answer_for(self, seconds: float, busy_poll: bool) -> int:
        if self._connection is None:
            time.sleep(seconds)
            return 0
        return self._connection.answer_for(self._station, seconds, busy_poll)

    def tick(self, now: float, busy: bool) -> None:
        if connection := self._connection:
            connection.expire(now)
            if connection.ready:
                self._note_accepted()
            if connection.descriptor < 0:
                if connection.fault or (connection.reached and not connection.ready):
                    self._note_fault(connection.fault)
                self._connection, self._accepted = None, False
            elif not busy:
                connection.send(self._station.hello)
        if self._connection is None and now >= self._retry_at:
            self.dial()
        super().tick(now, busy)

    def dial(self) -> None:
        self.finish(0)
        (family, place), name = self._radio, NAMES[self._station.node].encode()
        # Whatever stops this call, the next tick makes another.
        with suppress(OSError), ExitStack() as on_failure:
            opened = on_failure.enter_context(socket.socket(family))
            opened.setblocking(False)
            # For the reason given in `sockets.dial`.
            opened.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
            if opened.connect_ex(place) in (0, errno.EINPROGRESS):
                on_failure.pop_all()
                self._connection = ZmtpConnection(opened, name, self._station.hello)

    def finish(self, linger_ms: int) -> None:
        if self._connection:
            self._connection.close(linger_ms)
