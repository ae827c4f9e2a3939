"""The radio's ROUTER socket without libzmq, made of the nodes' own ZMTP connections."""

import socket
import time
from collections import deque
from contextlib import suppress

from carq_rt.testbed.nodes.zmtp import ZmtpConnection
from carq_rt.testbed.radio.router import NO_HANDSHAKE
from carq_rt.testbed.wire._pumps import read_streams
from carq_rt.testbed.wire.sockets import FINAL_LINGER_MS

_READY = b"\x05READY"
_FITTING_TYPES = b"DEALER", b"ROUTER", b"REQ"
# A READY is read only this far, so a huge one cannot delay the radio.
_MOST_PROPERTIES = 256


class _Caller(ZmtpConnection):
    """The ROUTER's end of a connection. Only its READY differs from a node's end."""

    def __init__(self, accepted: socket.socket, by_name: dict[bytes, "_Caller"]) -> None:
        super().__init__(accepted, b"", b"")
        self._by_name = by_name

    def take_command(self, command: bytes) -> None:
        if self.ready or not command.startswith(_READY):
            return super().take_command(command)
        properties = _properties(command.removeprefix(_READY))
        if properties.get(b"socket-type") not in _FITTING_TYPES:
            return self.reject("its socket type does not fit")
        self.ready, self.name = True, properties.get(b"identity", b"")
        if self.name:
            if earlier := self._by_name.get(self.name):
                earlier.close()
            self._by_name[self.name] = self

    def _send_command(self, command: bytes) -> None:
        is_ready = command.startswith(_READY)
        super()._send_command(command.replace(b"DEALER", b"ROUTER") if is_ready else command)


class ZmtpRouter:
    """A `Router` for a radio without keys. `listener` is a socket that is listening."""

    def __init__(self, listener: socket.socket) -> None:
        listener.setblocking(False)
        self._listener = listener
        # A closed one stays until the next call of `refusals`.
        self._callers: list[_Caller] = []
        self._by_name: dict[bytes, _Caller] = {}
        # At most one read of each connection. The rest waits in the system's bounded buffers.
        self._inbox: deque[tuple[bytes, bytes]] = deque()

    def send_to(self, name: bytes, data: bytes) -> bool:
        caller = self._by_name.get(name)
        return caller is not None and caller.send(data)

    def receive_from(self, timeout: float) -> tuple[bytes, bytes] | None:
        inbox = self._inbox
        if not inbox and read_streams(self._callers, self._listener.fileno(), inbox, timeout):
            self._accept()
        return inbox.popleft() if inbox else None

    def hang_up_on_others(self) -> None:
        """Nothing is left to close: a connection is closed as soon as it loses its name."""

    def hang_up_on_quiet(self, name: bytes) -> None:
        """Nothing is left to close, for the same reason."""

    def refusals(self) -> list[str]:
        now = time.monotonic()
        for caller in self._callers:
            caller.expire(now)
        closed = [caller for caller in self._callers if caller.descriptor < 0]
        for caller in closed:
            self._callers.remove(caller)
            if self._by_name.get(caller.name) is caller:
                del self._by_name[caller.name]
        # libzmq with keys may hang up on reading our greeting, before it has sent all of its own.
        return [each.fault or NO_HANDSHAKE for each in closed if each.fault or not each.ready]

    def finish(self) -> None:
        self.close(FINAL_LINGER_MS)

    def close(self, linger_ms: int = 0) -> None:
        """Flush for up to `linger_ms` in all, then close every connection."""
        end = time.monotonic() + linger_ms / 1000
        for caller in self._callers:
            caller.close(round((end - time.monotonic()) * 1000))

    def _accept(self) -> None:
        # The caller may have hung up already.
        with suppress(OSError):
            self._callers.append(_Caller(self._listener.accept()[0], self._by_name))


def _properties(data: bytes) -> dict[bytes, bytes]:
    """Those of a READY, by their names in lower case. There are none if one is cut short."""
    found, name_at = {}, 0
    for _ in range(_MOST_PROPERTIES):
        if name_at >= len(data):
            break
        # A name's size takes 1 byte, and a value's takes 4.
        size_at = name_at + 1 + data[name_at]
        value_at = size_at + 4
        end = value_at + int.from_bytes(data[size_at:value_at])
        if end > len(data):
            return {}
        found[data[name_at + 1 : size_at].lower()] = data[value_at:end]
        name_at = end
    return found
