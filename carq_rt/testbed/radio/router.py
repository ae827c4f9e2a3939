"""The radio's ROUTER socket."""

from __future__ import annotations

import os
from contextlib import ExitStack, suppress
from socket import SHUT_RDWR
from socket import socket as SystemSocket

import zmq

from carq_rt.testbed.wire.ports import MORE, events_in, readable, try_send
from carq_rt.testbed.wire.sockets import FINAL_LINGER_MS, TURNED_AWAY, Options, Sockets


class Router:
    """Its peers go by their roles' names. `listener` is a descriptor already bound, or -1."""

    def __init__(self, sockets: Sockets, listener: int) -> None:
        address, allowed = sockets.endpoints.radio.address, sockets.endpoints.node_keys()
        # HANDOVER lets a restarted node take its routing id from the dead process's connection.
        options: Options = {zmq.ROUTER_HANDOVER: 1, zmq.ROUTER_MANDATORY: 1, zmq.USE_FD: listener}
        self._socket = sockets.bind(zmq.ROUTER, address, allowed, options)
        self._refusals = sockets.watch(self._socket, TURNED_AWAY)
        self._fault = "its key does not fit" if allowed else "it uses CURVE or PLAIN, or is no node"
        # By name: the descriptor and inode of the connection.
        self._peers: dict[bytes, tuple[int, int]] = {}
        self._last = zmq.Frame()

    def send_to(self, name: bytes, data: bytes) -> bool:
        """False if the peer is absent or its queue is full. Never blocks."""
        return try_send(self._socket, name, MORE) and try_send(self._socket, data)

    def receive_from(self, timeout: float) -> tuple[bytes, bytes] | None:
        """A peer's name and its ZeroMQ frame, or None after at most `timeout` seconds."""
        socket = self._socket
        if not readable(socket, timeout):
            return None
        self._last = socket.recv(copy=False)
        data = socket.recv()
        while socket.get(zmq.RCVMORE):
            # The wire has no multipart messages. Pass this one on empty, to count as malformed.
            data = socket.recv()[:0]
        return self._last.bytes, data

    def hang_up_on_others(self) -> None:
        """Close any earlier connection under the last sender's name, so that its peer calls again.

        ZeroMQ leaves a connection open, but unread, once another has taken its routing id. The
        other end cannot tell, and ZeroMQ has no call to close it.
        """
        # Either connection may be inproc, or have closed.
        with suppress(zmq.ZMQError, OSError), ExitStack() as stack:
            name, descriptor = self._last.bytes, self._last.get(zmq.SRCFD)
            peer = descriptor, os.fstat(descriptor).st_ino
            earlier, self._peers[name] = self._peers.get(name, peer), peer
            # ZeroMQ may close the descriptor and use its number again, but cannot touch a copy.
            stack.callback(os.close, copy := os.dup(earlier[0]))
            if earlier != peer and os.fstat(copy).st_ino == earlier[1]:
                stack.callback((connection := SystemSocket(fileno=copy)).detach)
                connection.shutdown(SHUT_RDWR)

    def refusals(self) -> list[str]:
        """Why it has turned callers away, since the last call."""
        return [self._fault for _ in events_in(self._refusals)]

    def finish(self) -> None:
        """Give the last messages a moment to leave."""
        self._socket.linger = FINAL_LINGER_MS
