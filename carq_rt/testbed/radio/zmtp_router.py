"""The radio's ROUTER socket without libzmq."""

from __future__ import annotations

import socket
import time
from collections import deque
from contextlib import suppress

from carq_rt.testbed.wire.ports import wait_for
from carq_rt.testbed.wire.sockets import FINAL_LINGER_MS
from carq_rt.testbed.wire.zmtp import ZmtpConnection


class ZmtpRouter:
    """A new connection takes its routing id over, and the one that held it is closed."""

    def __init__(self, listener: socket.socket) -> None:
        listener.setblocking(False)
        self._listener = listener
        self._by_descriptor: dict[int, ZmtpConnection] = {}
        self._by_name: dict[bytes, ZmtpConnection] = {}
        self._faults: list[str] = []
        # One read of each connection at most. The rest waits in the system, which bounds it.
        self._inbox: deque[tuple[bytes, bytes]] = deque()

    def send_to(self, name: bytes, data: bytes) -> bool:
        return (connection := self._by_name.get(name)) is not None and connection.send(data)

    def receive_from(self, timeout: float) -> tuple[bytes, bytes] | None:
        if not self._inbox:
            self._serve(timeout)
        return self._inbox.popleft() if self._inbox else None

    def hang_up_on_others(self) -> None:
        """They were closed at the handshake."""

    def tick(self, now: float) -> list[str]:
        for connection in list(self._by_descriptor.values()):
            connection.expire(now)
        faults, self._faults = self._faults, []
        return faults

    def finish(self) -> None:
        """Give the last messages a moment to leave."""
        self.close(time.monotonic() + FINAL_LINGER_MS / 1000)

    def close(self, linger_until: float = 0.0) -> None:
        for connection in list(self._by_descriptor.values()):
            connection.close(linger_until)

    def _serve(self, timeout: float) -> None:
        connections, listening = self._by_descriptor, self._listener.fileno()
        congested = {each.descriptor: each for each in connections.values() if each.congested}
        readable = wait_for([listening, *connections], congested, timeout)
        for each in congested.values():
            each.flush()
        for descriptor in readable:
            if connection := connections.get(descriptor):
                self._read(connection)
            elif descriptor == listening:
                self._accept()

    def _read(self, connection: ZmtpConnection) -> None:
        connection.read()
        is_part = connection.more
        while (data := connection.take()) is not None:
            if not connection.more:
                # The wire has no multipart messages. Pass one on empty, to count as malformed.
                self._inbox.append((connection.peer_id, b"" if is_part else data))
            is_part = connection.more

    def _accept(self) -> None:
        # The caller may have hung up already.
        with suppress(OSError):
            opened = self._listener.accept()[0]
            connection = ZmtpConnection(opened, b"ROUTER", b"", self._admit, self._forget)
            self._by_descriptor[connection.descriptor] = connection

    def _admit(self, connection: ZmtpConnection) -> None:
        if connection.peer_id:
            if earlier := self._by_name.get(connection.peer_id):
                earlier.close()
            self._by_name[connection.peer_id] = connection

    def _forget(self, connection: ZmtpConnection) -> None:
        del self._by_descriptor[connection.descriptor]
        self._by_name.pop(connection.peer_id, None)
        self._faults += filter(None, [connection.fault])
