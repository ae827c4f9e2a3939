"""ZeroMQ's protocol, ZMTP 3.1 (RFC 37) with the NULL mechanism, straight on a system socket.

libzmq passes each message through a thread of its own, whose two wake-ups take longer than a
decision. So nodes without keys speak the protocol themselves. Their peers see no difference.
"""

import math
import os
import re
import socket
import time
from contextlib import suppress
from typing import Any

from carq_rt.testbed.nodes.uplink import BAD_STREAM, NO_RADIO, Uplink
from carq_rt.testbed.wire._native import Station
from carq_rt.testbed.wire._pumps import FrameStream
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
# The longest path of a Unix socket that every system accepts.
_LONGEST_PATH_BYTES = 103
# A property is the size of its name in 1 byte, the name, the size of its value in 4, and the value.
_READY = b"\x05READY\x0bSocket-Type\0\0\0\x06DEALER\x08Identity"
_FITTING_TYPE = re.compile(rb"(?i:\x0bSocket-Type)\0\0\0(\x06ROUTER|\x06DEALER|\x03REP)")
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
        # An unconnected placeholder. The first tick replaces it, unless `poll` has taken over.
        self._connection = ZmtpConnection(socket.socket(radio[0]), b"", b"")

    def answer_for(self, seconds: float, busy_poll: bool) -> int:
        return self._connection.answer_for(self._station, seconds, busy_poll)

    def tick(self, now: float, busy: bool) -> None:
        connection = self._connection
        connection.expire(now)
        if connection.descriptor < 0 and self._retry_at == math.inf:
            # The connection has closed since the last tick.
            self._retry_at, self._accepted = now, connection.ready
            if connection.fault or (connection.reached and not connection.ready):
                self._note_fault(connection.fault)
        elif connection.descriptor >= 0 and connection.ready:
            self._note_accepted()
            if not busy:
                connection.send(self._station.hello)
        if now >= self._retry_at:
            self.dial()

    def dial(self) -> None:
        self._connection.close()
        family, place = self._radio
        name = NAMES[self._station.node].encode()
        # If no socket can be opened, the next tick tries again. The first read shows a failure.
        with suppress(OSError):
            opened = socket.socket(family)
            opened.setblocking(False)
            # For the reason given in `sockets.dial`.
            opened.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
            opened.connect_ex(place)
            self._connection = ZmtpConnection(opened, name, self._station.hello)
            self._retry_at = math.inf

    def finish(self, linger_ms: int) -> None:
        self._connection.close(linger_ms)


class ZmtpConnection(FrameStream):
    """A DEALER's connection. It owns `opened`, which may still be connecting, and sends `hello`."""

    def __init__(self, opened: socket.socket, routing_id: bytes, hello: bytes) -> None:
        super().__init__(opened.fileno(), LONGEST_FRAME_BYTES, QUEUE_LIMIT)
        # How the peer broke the protocol, or why it refused us.
        self.fault = ""
        self._socket, self._routing_id, self._hello = opened, routing_id, hello
        self._opened_at = time.monotonic()
        # When the last PING's time to live is over, and how many frames had come by that PING.
        self._lease = math.inf, 0
        opened.setblocking(False)
        if opened.family != socket.AF_UNIX:
            # Some systems refuse options after the peer has disconnected. The next read shows that.
            with suppress(OSError):
                opened.setsockopt(socket.SOL_SOCKET, socket.SO_KEEPALIVE, 1)
                for name, value in _TCP_OPTIONS.items():
                    if hasattr(socket, name):
                        opened.setsockopt(socket.IPPROTO_TCP, getattr(socket, name), value)
        self.write(_GREETING)

    def take_greeting(self, greeting: bytes) -> None:
        if not (greeting[0] == 0xFF and greeting[9] & 1 and greeting[10] >= 3):
            return self.reject("it does not speak ZMTP 3")
        if (mechanism := greeting[12:32].rstrip(b"\0")) != b"NULL":
            return self.reject(f"it uses {repr(mechanism)[1:]} security, and this end has no keys")
        self._send_command(_READY + len(self._routing_id).to_bytes(4) + self._routing_id)

    def take_command(self, command: bytes) -> None:
        """A command starts with the size of its name, and then the name."""
        if command.startswith(b"\x05ERROR"):
            self.reject(f"it says {repr(command[7:262])[1:]}")
        elif self.ready and command.startswith(b"\x04PING"):
            # It holds its time to live in tenths of a second, then up to 16 bytes to send back.
            seconds = int.from_bytes(command[5:7]) / 10 or math.inf
            self._lease = time.monotonic() + seconds, self.frames
            self._send_command(b"\x04PONG" + command[7:23])
        elif not self.ready and command.startswith(b"\x05READY") and _FITTING_TYPE.search(command):
            self.ready = True
            self.send(self._hello)
        elif not self.ready:
            self.reject("its socket type does not fit")

    def expire(self, now: float) -> None:
        """Close it if connecting, the handshake or the silence after a PING has taken too long."""
        timeout_ms = HANDSHAKE_TIMEOUT_MS if self.reached else CONNECT_TIMEOUT_MS
        end, seen = self._lease if self.ready else (self._opened_at + timeout_ms / 1000, None)
        if self.descriptor < 0 or now <= end:
            return
        # Unread data counts too, as it may have arrived in time while this process was delayed.
        has_spoken = seen and (seen < self.frames or wait_for(self.descriptor, 0))
        if not has_spoken:
            self.close()

    def reject(self, fault: str = BAD_STREAM) -> None:
        self.fault = fault
        self.close()

    def close(self, linger_ms: int = 0) -> None:
        """Flush for up to `linger_ms`, and close."""
        end = time.monotonic() + linger_ms / 1000
        while self.flush() and self.queue and time.monotonic() < end:
            time.sleep(0.001)
        self.descriptor = -1
        self._socket.close()

    def _send_command(self, command: bytes) -> None:
        self.write(bytes([4, len(command)]) + command)
