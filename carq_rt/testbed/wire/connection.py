"""A connecting libzmq socket that notices when it is turned away, and never stops trying."""

from __future__ import annotations

import math
import time
from contextlib import suppress

import zmq

from carq_rt.testbed.wire.connection_log import ConnectionLog
from carq_rt.testbed.wire.ports import events_in, readable
from carq_rt.testbed.wire.sockets import TURNED_AWAY, Options, Sockets, dial

# After a protocol error, such as a wrong socket type, ZeroMQ gives the connection up for good.
# A retry that it has not announced by this time will never come.
_GIVEN_UP_S = 0.25
_WATCHED = zmq.EVENT_HANDSHAKE_SUCCEEDED | zmq.EVENT_DISCONNECTED | zmq.EVENT_CONNECT_RETRIED


class Connection:
    def __init__(
        self, sockets: Sockets, kind: int, key: str | None, options: Options, log: ConnectionLog
    ) -> None:
        self.socket = sockets.open_client(kind, log.address, key, options)
        self._events = sockets.watch(self.socket, _WATCHED | TURNED_AWAY)
        self._log, self._accepted, self._closed_at = log, False, math.inf
        self._dialled = dial(self.socket, log.address)

    def is_new(self) -> bool:
        """Take ZeroMQ's news. True if a connection has been made since the last call."""
        made = False
        for event in events_in(self._events):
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
        given_up = now > max(self._closed_at + _GIVEN_UP_S, self._log.retry_at)
        if given_up and not readable(self.socket, 0):
            (self._log.note_broken if self._accepted else self._log.note_refused)()
            self.redial()
        self._log.tick(now)

    def redial(self) -> None:
        self._accepted, self._closed_at = False, math.inf
        with suppress(zmq.ZMQError):
            self.socket.disconnect(self._dialled)
        self.socket.connect(self._dialled)
