"""ZeroMQ's protocol, ZMTP 3.1 (RFC 37) with the NULL mechanism, straight on a system socket.

libzmq passes each message through a thread of its own, whose two wake-ups cost more than all of a
decision. So parts without keys speak the protocol themselves. Their peers cannot tell.
"""

from __future__ import annotations

import errno
import math
import socket
import time
from collections import deque
from collections.abc import Callable
from contextlib import suppress

from carq_rt.testbed.wire._pumps import FrameStream
from carq_rt.testbed.wire.connection_log import BAD_STREAM
from carq_rt.testbed.wire.ports import wait_for
from carq_rt.testbed.wire.sockets import (
    CONNECT_TIMEOUT_MS,
    HANDSHAKE_TIMEOUT_MS,
    LONGEST_FRAME_BYTES,
    PROBE_INTERVAL_S,
    QUEUE_LIMIT,
    RETRANSMIT_TIMEOUT_MS,
)

_GREETING = (b"\xff" + bytes(8) + b"\x7f\x03\x01NULL").ljust(64, b"\0")
# The signature and the major version. A caller shown another mechanism hangs up before naming its
# own, so a server sends only this much at first.
_FIRST_PART = 11
_PEER_TYPES = {b"DEALER": (b"ROUTER", b"DEALER", b"REP"), b"ROUTER": (b"DEALER", b"ROUTER", b"REQ")}
# Properties past this many go unread, so that a huge READY cannot hold a part up.
_MOST_PROPERTIES = 256
# Each is set where the system has it.
_TCP_OPTIONS = {
    "TCP_NODELAY": 1,
    "TCP_USER_TIMEOUT": RETRANSMIT_TIMEOUT_MS,
    "TCP_KEEPIDLE": PROBE_INTERVAL_S,
    "TCP_KEEPINTVL": PROBE_INTERVAL_S,
}


class ZmtpConnection(FrameStream):
    """One connection of a socket of type `kind`. It takes over `opened`, which may be connecting.

    `on_ready` is called when the handshake is over, and `on_close` just before the socket closes.
    """

    def __init__(
        self,
        opened: socket.socket,
        kind: bytes,
        routing_id: bytes,
        on_ready: Callable[[ZmtpConnection], object],
        on_close: Callable[[ZmtpConnection], object],
    ) -> None:
        super().__init__(opened.fileno(), LONGEST_FRAME_BYTES)
        self.peer_id, self.reached = b"", False
        # How the peer broke the protocol, or turned us away.
        self.fault = ""
        self._socket, self._kind, self._routing_id = opened, kind, routing_id
        self._on_ready, self._on_close = on_ready, on_close
        self._opened_at, self._is_server = time.monotonic(), kind == b"ROUTER"
        # When the last PING's time to live is over, and how many frames had come by that PING.
        self._lease = math.inf, 0
        self._unsent: deque[memoryview] = deque()
        opened.setblocking(False)
        if opened.family != socket.AF_UNIX:
            # Some systems refuse options once the peer has hung up, which the next read shows.
            with suppress(OSError):
                opened.setsockopt(socket.SOL_SOCKET, socket.SO_KEEPALIVE, 1)
                for name in filter(vars(socket).__contains__, _TCP_OPTIONS):
                    opened.setsockopt(socket.IPPROTO_TCP, vars(socket)[name], _TCP_OPTIONS[name])
        self.write(_GREETING[:_FIRST_PART] if self._is_server else _GREETING)

    def write(self, data: bytes) -> bool:
        """Queue bytes for the socket. False if the queue is full or the peer is gone."""
        if len(self._unsent) >= QUEUE_LIMIT and self.flush() and len(self._unsent) >= QUEUE_LIMIT:
            return False
        self._unsent.append(memoryview(data))
        return self.flush()

    def flush(self) -> bool:
        """Write what the socket has room for. False if the peer is gone."""
        unsent, alive = self._unsent, True
        try:
            while unsent:
                unsent[0] = unsent[0][self._socket.send(unsent[0], socket.MSG_NOSIGNAL) :]
                self.reached = True
                if not unsent[0]:
                    unsent.popleft()
        except OSError as error:
            # Closing is left to the reader, as the peer's last words, such as STOP, may be unread.
            if not (alive := error.errno in (errno.EAGAIN, errno.ENOTCONN)):
                unsent.clear()
        self.congested = bool(unsent)
        return alive

    def take_greeting(self, greeting: bytes) -> None:
        if not (greeting[0] == 0xFF and greeting[9] & 1 and greeting[10] >= 3):
            return self.reject("it does not speak ZMTP 3")
        if self._is_server:
            self.write(_GREETING[_FIRST_PART:])
        if (mechanism := greeting[12:32].rstrip(b"\0")) != b"NULL":
            self.reject(f"it uses {repr(mechanism)[1:]} security, and this end has no keys")
        elif not self._is_server:
            self._send_ready()

    def take_command(self, command: bytes) -> None:
        try:
            name, data = _split_sized(command, 1)
            properties = _properties(data) if name == b"READY" else {}
        except ValueError:
            return self.reject()
        if name == b"ERROR":
            self.reject(f"it says {repr(data[1:256])[1:]}")
        elif self.ready and name == b"PING":
            # It holds its time to live in tenths of a second, then 16 bytes at most to repeat.
            seconds = int.from_bytes(data[:2]) / 10 or math.inf
            self._lease = time.monotonic() + seconds, self.frames
            self._send_command(b"PONG", data[2:18])
        elif not self.ready:
            self._take_ready(properties.get(b"socket-type"), properties.get(b"identity", b""))

    def expire(self, now: float) -> None:
        """Close it if its call, its handshake or the silence since a PING has taken too long."""
        timeout_ms = HANDSHAKE_TIMEOUT_MS if self.reached else CONNECT_TIMEOUT_MS
        end, seen = self._lease if self.ready else (self._opened_at + timeout_ms / 1000, None)
        # What is unread may have come in time, while this process was held up.
        if now > end and not (seen and (seen < self.frames or wait_for([self.descriptor], (), 0))):
            self.close()

    def reject(self, fault: str = BAD_STREAM) -> None:
        self.fault = fault
        self.close()

    def close(self, linger_until: float = 0.0) -> None:
        """Queued bytes have until `linger_until`, on the monotonic clock, to leave."""
        while self.congested and time.monotonic() < linger_until:
            time.sleep(0.001)
            self.flush()
        if self.descriptor >= 0:
            self._on_close(self)
            self.descriptor, self.ready, self.congested = -1, False, False
            self._socket.close()

    def _take_ready(self, kind: bytes | None, identity: bytes) -> None:
        if kind not in _PEER_TYPES[self._kind] or len(identity) > 255:
            self._send_command(b"ERROR", _sized(b"unfit-socket-type-or-identity", 1))
            return self.reject("its socket type or its identity does not fit")
        if self._is_server:
            self._send_ready()
        self.ready, self.peer_id = True, identity
        self._on_ready(self)

    def _send_ready(self) -> None:
        ours = {b"Socket-Type": self._kind, b"Identity": self._routing_id}
        listed = (_sized(name, 1) + _sized(value, 4) for name, value in ours.items())
        self._send_command(b"READY", b"".join(listed))

    def _send_command(self, name: bytes, data: bytes) -> None:
        self.write(b"\x04" + _sized(_sized(name, 1) + data, 1))


def _sized(data: bytes, width: int) -> bytes:
    return len(data).to_bytes(width) + data


def _split_sized(data: bytes, width: int) -> tuple[bytes, bytes]:
    """The field whose size stands in the first `width` bytes, and what follows it."""
    end = width + int.from_bytes(data[:width])
    if end > len(data):
        raise ValueError("a field cut short")
    return data[width:end], data[end:]


def _properties(data: bytes) -> dict[bytes, bytes]:
    found = {}
    for _ in range(_MOST_PROPERTIES):
        if data:
            name, data = _split_sized(data, 1)
            found[name.lower()], data = _split_sized(data, 4)
    return found
