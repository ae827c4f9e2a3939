"""A connecting libzmq socket that notices when it is turned away, and never stops trying."""

from __future__ import annotations

import math
import struct
import time
from contextlib import suppress

import zmq

from carq_rt.testbed.wire.connection_log import ConnectionLog
from carq_rt.testbed.wire.ports import readable
from carq_rt.testbed.wire.sockets import Options, Sockets

# After a protocol error, such as a wrong socket type, ZeroMQ gives the connection up for good.
# A retry that it has not announced by this time will never come.
_GIVEN_UP_S = 0.25
_TURNED_AWAY = (
    zmq.EVENT_HANDSHAKE_FAILED_NO_DETAIL
    | zmq.EVENT_HANDSHAKE_FAILED_PROTOCOL
    | zmq.EVENT_HANDSHAKE_FAILED_AUTH
)
_WATCHED = (
    _TURNED_AWAY
    | zmq.EVENT_HANDSHAKE_SUCCEEDED
    | zmq.EVENT_DISCONNECTED
    | zmq.EVENT_CONNECT_RETRIED
)


class Connection:
    def __init__(
        self,
        sockets: Sockets,
        kind: int,
        server_key: str | None,
        options: Options,
        log: ConnectionLog,
    ) -> None:
        self.socket, self._events = sockets.connect_watched(
            kind, log.address, server_key, options, _WATCHED
        )
        self._log = log
        self._accepted = False
        self._closed_at = math.inf

    def is_new(self) -> bool:
        """Take ZeroMQ's news. True if a connection has been made since the last call."""
        made = False
        while readable(self._events, 0):
            (event,) = struct.unpack_from("=H", self._events.recv_multipart()[0])
            if event == zmq.EVENT_HANDSHAKE_SUCCEEDED:
                made = self._accepted = True
                self._log.note_accepted()
            elif event == zmq.EVENT_DISCONNECTED:
                self._closed_at = time.monotonic()
                self._log.note_closed()
            elif event == zmq.EVENT_CONNECT_RETRIED:
                self._accepted, self._closed_at = False, math.inf
            else:
                self._log.note_refused()
        return made

    def maintain(self, now: float) -> None:
        """Connect again if ZeroMQ has given up. Call it often, after `is_new`."""
        if now - self._closed_at > _GIVEN_UP_S and not readable(self.socket, 0):
            self._redial()
        self._log.tick(now)

    def _redial(self) -> None:
        if self._accepted:
            self._log.note_broken()
        else:
            self._log.note_refused()
        self._accepted, self._closed_at = False, math.inf
        with suppress(zmq.ZMQError):
            self.socket.disconnect(self._log.address)
        self.socket.connect(self._log.address)
