"""ZeroMQ's protocol, ZMTP 3.1 (RFC 37) with the NULL mechanism, straight on a system socket.

libzmq passes each message through a thread of its own, whose two wake-ups cost more than all of a
decision. So nodes without keys speak the protocol themselves. Their peers cannot tell.
"""

from __future__ import annotations

import errno
import math
import os
import socket
import time
from contextlib import ExitStack, suppress
from typing import Any

from carq_rt.testbed.nodes.uplink import BAD_STREAM, NO_RADIO, Uplink
from carq_rt.testbed.wire._pumps import FrameStream
from carq_rt.testbed.wire._stations import Station
from carq_rt.testbed.wire.endpoints import tcp_host
from carq_rt.testbed.wire.messages import NAMES
from carq_rt.testbed.wire.ports import wait_for
from carq_rt.testbed.wire.sockets import (
    CONNECT_TIMEOUT_MS,
    HANDSHAKE_TIMEOUT_MS,
    LONGEST_FRAME_BYTES,
    PROBE_INTERVAL_S,
    QUEUE_LIMIT,
    RETRANSMIT_TIMEOUT_MS,
)

# A ZeroMQ address as the system's own sockets take it.
SystemAddress = tuple[socket.AddressFamily, Any]

_GREETING = (b"\xff" + bytes(8) + b"\x7f\x03\x01NULL").ljust(64, b"\0")
# The shortest limit on the path of a Unix socket, among the systems.
_LONGEST_PATH_BYTES = 103
# Properties past this many go unread, so that a huge READY cannot hold a node up.
_MOST_PROPERTIES = 256
# Each is set where the system has it.
_TCP_OPTIONS = {
    "TCP_NODELAY": 1,
    "TCP_USER_TIMEOUT": RETRANSMIT_TIMEOUT_MS,
    "TCP_KEEPIDLE": PROBE_INTERVAL_S,
    "TCP_KEEPINTVL": PROBE_INTERVAL_S,
}


def system_address(address: str) -> SystemAddress | None:
    """None if it needs libzmq: for inproc, and for a host name, whose look-up would block."""
    if (host := tcp_host(address)) is not None:
        host, port = "127.0.0.1" if host == "localhost" else host, address.rpartition(":")[2]
        with suppress(OSError, UnicodeError):
            family, *_, place = socket.getaddrinfo(host, port, flags=socket.AI_NUMERICHOST)[0]
            return family, place
    path = os.fsencode(address.removeprefix("ipc://"))
    if address.startswith("ipc://") and len(path) <= _LONGEST_PATH_BYTES:
        return socket.AF_UNIX, b"\0" + path[1:] if path[:1] == b"@" else path
    return None


class ZmtpUplink(Uplink):
    """For a node that has a thread to itself."""

    def __init__(self, station: Station, address: str, radio: SystemAddress) -> None:
        super().__init__(station, address, NO_RADIO)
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


class ZmtpConnection(FrameStream):
    """A DEALER's call. It takes over `opened`, which may be connecting, and first sends `hello`."""

    def __init__(self, opened: socket.socket, routing_id: bytes, hello: bytes) -> None:
        super().__init__(opened.fileno(), LONGEST_FRAME_BYTES, QUEUE_LIMIT)
        # How the peer broke the protocol, or turned us away.
        self.fault = ""
        self._socket, self._routing_id, self._hello = opened, routing_id, hello
        self._opened_at = time.monotonic()
        # When the last PING's time to live is over, and how many frames had come by that PING.
        self._lease = math.inf, 0
        opened.setblocking(False)
        if opened.family != socket.AF_UNIX:
            # Some systems refuse options once the peer has hung up, which the next read shows.
            with suppress(OSError):
                opened.setsockopt(socket.SOL_SOCKET, socket.SO_KEEPALIVE, 1)
                for name in filter(vars(socket).__contains__, _TCP_OPTIONS):
                    opened.setsockopt(socket.IPPROTO_TCP, vars(socket)[name], _TCP_OPTIONS[name])
        self.write(_GREETING)

    def take_greeting(self, greeting: bytes) -> None:
        if not (greeting[0] == 0xFF and greeting[9] & 1 and greeting[10] >= 3):
            return self.reject("it does not speak ZMTP 3")
        if (mechanism := greeting[12:32].rstrip(b"\0")) != b"NULL":
            return self.reject(f"it uses {repr(mechanism)[1:]} security, and this end has no keys")
        ours = {b"Socket-Type": b"DEALER", b"Identity": self._routing_id}
        listed = (_sized(name, 1) + _sized(value, 4) for name, value in ours.items())
        self._send_command(b"READY", b"".join(listed))

    def take_command(self, command: bytes) -> None:
        try:
            name, data = _split_sized(command, 1)
            kind = _socket_type(data) if name == b"READY" else None
        except ValueError:
            return self.reject()
        if name == b"ERROR":
            self.reject(f"it says {repr(data[1:256])[1:]}")
        elif self.ready and name == b"PING":
            # It holds its time to live in tenths of a second, then 16 bytes at most to repeat.
            seconds = int.from_bytes(data[:2]) / 10 or math.inf
            self._lease = time.monotonic() + seconds, self.frames
            self._send_command(b"PONG", data[2:18])
        elif not self.ready and kind in (b"ROUTER", b"DEALER", b"REP"):
            self.ready = True
            self.send(self._hello)
        elif not self.ready:
            self.reject("its socket type does not fit")

    def expire(self, now: float) -> None:
        """Close it if its call, its handshake or the silence since a PING has taken too long."""
        timeout_ms = HANDSHAKE_TIMEOUT_MS if self.reached else CONNECT_TIMEOUT_MS
        end, seen = self._lease if self.ready else (self._opened_at + timeout_ms / 1000, None)
        is_over = self.descriptor >= 0 and now > end
        # What is unread may have come in time, while this process was held up.
        if is_over and not (seen and (seen < self.frames or wait_for(self.descriptor, 0))):
            self.close()

    def reject(self, fault: str = BAD_STREAM) -> None:
        self.fault = fault
        self.close()

    def close(self, linger_ms: int = 0) -> None:
        """Queued bytes have so long to leave."""
        end = time.monotonic() + linger_ms / 1000
        while self.flush() and self.queue and time.monotonic() < end:
            time.sleep(0.001)
        self.descriptor = -1
        self._socket.close()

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


def _socket_type(properties: bytes) -> bytes | None:
    for _ in range(_MOST_PROPERTIES):
        name, properties = _split_sized(properties, 1)
        value, properties = _split_sized(properties, 4)
        if name.lower() == b"socket-type":
            return value
    return None
