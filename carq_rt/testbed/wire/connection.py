"""A connecting socket that says why it is turned away, and never stops trying."""

from __future__ import annotations

import math
import struct
import time
from contextlib import suppress

import zmq

from carq_rt.testbed.wire.drops import log, worth_logging
from carq_rt.testbed.wire.ports import readable
from carq_rt.testbed.wire.sockets import Options, Sockets

# After a protocol error, such as a wrong socket type, ZeroMQ gives the connection up for good.
# A retry that it has not announced by this time will never come.
_GIVEN_UP_S = 0.25
_UNANSWERED_S = 2.0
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
    """`peer` names the other end in the log, and `advice` says why it may turn us away."""

    def __init__(
        self,
        sockets: Sockets,
        kind: int,
        address: str,
        server_key: str | None,
        options: Options,
        *,
        peer: str,
        advice: str,
    ) -> None:
        self.socket, self._events = sockets.connect_watched(
            kind, address, server_key, options, _WATCHED
        )
        self.refusal: str | None = None
        self._address, self._peer, self._advice = address, peer, advice
        self._accepted = False
        self._refusals = self._breaks = self._waits = 0
        self._closed_at = math.inf
        # An inproc connection has no handshake, and so no events.
        self._waiting_since = math.inf if address.startswith("inproc://") else time.monotonic()

    def is_new(self) -> bool:
        """Take ZeroMQ's news. True if a connection has been made since the last call."""
        made = False
        while readable(self._events, 0):
            (event,) = struct.unpack_from("=H", self._events.recv_multipart()[0])
            if event == zmq.EVENT_HANDSHAKE_SUCCEEDED:
                made = self._accepted = True
                self.refusal, self._refusals, self._waiting_since = None, 0, math.inf
            elif event == zmq.EVENT_DISCONNECTED:
                self._closed_at = time.monotonic()
                self._waiting_since = min(self._waiting_since, self._closed_at)
            elif event == zmq.EVENT_CONNECT_RETRIED:
                self._accepted, self._closed_at = False, math.inf
            else:
                self._note_refusal()
        return made

    def maintain(self, now: float) -> None:
        """Connect again if ZeroMQ has given up. Call it often, after `is_new`."""
        if now - self._closed_at > _GIVEN_UP_S and not readable(self.socket, 0):
            self._redial()
        if now - self._waiting_since > _UNANSWERED_S and not self.refusal:
            self._waiting_since, self._waits = now, self._waits + 1
            if worth_logging(self._waits):
                log.info("no %s at %s has accepted this node yet", self._peer, self._address)

    def _note_refusal(self) -> None:
        # A single failed handshake may be a peer that was just starting or ending.
        self._refusals += 1
        if self._refusals > 1:
            self.refusal = f"turned away by the {self._peer} at {self._address}: {self._advice}"
            if worth_logging(self._refusals - 1):
                log.error("%s", self.refusal)

    def _redial(self) -> None:
        if not self._accepted:
            self._note_refusal()
        else:
            self._breaks += 1
            if worth_logging(self._breaks):
                cause = "a message over 8 MiB, or one that is not ZeroMQ"
                log.warning("the %s sent %s; connecting again", self._peer, cause)
        self._accepted, self._closed_at = False, math.inf
        with suppress(zmq.ZMQError):
            self.socket.disconnect(self._address)
        self.socket.connect(self._address)
