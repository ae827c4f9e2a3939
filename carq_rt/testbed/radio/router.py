"""The radio's ROUTER socket."""

import os
import time
from contextlib import ExitStack, suppress
from socket import SHUT_RDWR
from socket import socket as SystemSocket

import zmq

from carq_rt.testbed.wire.ports import MORE, events_in, readable, try_send
from carq_rt.testbed.wire.sockets import FINAL_LINGER_MS, TURNED_AWAY, Options, Sockets

# How long after a call it may be why a node has gone quiet.
_RECENT_S = 2.0


class Router:
    """Its peers go by their roles' names. `listener` is a descriptor already bound, or -1.

    ZeroMQ leaves a connection open, but unread, once another has taken its routing id. The other
    end cannot tell, so we hang up on it. A connection is known by its descriptor and its inode.
    """

    def __init__(self, sockets: Sockets, listener: int) -> None:
        address, allowed = sockets.endpoints.radio.address, sockets.endpoints.node_keys()
        # HANDOVER lets a restarted node take its routing id from the dead process's connection.
        options: Options = {zmq.ROUTER_HANDOVER: 1, zmq.ROUTER_MANDATORY: 1, zmq.USE_FD: listener}
        self._socket = sockets.bind(zmq.ROUTER, address, allowed, options)
        self._events = sockets.watch(self._socket, TURNED_AWAY | zmq.EVENT_ACCEPTED)
        self._fault = "its key does not fit" if allowed else "it uses CURVE or PLAIN, or is no node"
        # Each name's connection, and when each recent one was accepted.
        self._peers: dict[bytes, tuple[int, int]] = {}
        self._recent: dict[tuple[int, int], float] = {}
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
        """Close any earlier connection under the last sender's name."""
        # An inproc connection has no descriptor.
        with suppress(zmq.ZMQError):
            name, peer = self._last.bytes, _connection(self._last.get(zmq.SRCFD))
            earlier, self._peers[name] = self._peers.get(name, peer), peer
            if earlier != peer:
                _hang_up(*earlier)

    def hang_up_on_quiet(self, name: bytes) -> None:
        """Close whatever a recent caller may have cut off, by taking `name` and leaving unheard."""
        if self._recent:
            others = {peer for other, peer in self._peers.items() if other != name}
            for peer in {*self._recent, *self._peers.values()} - others:
                _hang_up(*peer)

    def refusals(self) -> list[str]:
        """Take ZeroMQ's events. Returns why it has turned callers away since the last call."""
        now, faults = time.monotonic(), []
        self._recent = {peer: at for peer, at in self._recent.items() if now - at < _RECENT_S}
        for event, descriptor in events_in(self._events):
            if event != zmq.EVENT_ACCEPTED:
                faults.append(self._fault)
            else:
                self._recent[_connection(descriptor)] = now
        return faults

    def finish(self) -> None:
        """Give the last messages a moment to leave."""
        self._socket.linger = FINAL_LINGER_MS


def _connection(descriptor: int) -> tuple[int, int]:
    with suppress(OSError):
        return descriptor, os.fstat(descriptor).st_ino
    return -1, -1


def _hang_up(descriptor: int, inode: int) -> None:
    with suppress(OSError), ExitStack() as stack:
        # ZeroMQ may close the descriptor and use its number again, but cannot touch a copy.
        stack.callback(os.close, copy := os.dup(descriptor))
        if os.fstat(copy).st_ino == inode:
            stack.callback((connection := SystemSocket(fileno=copy)).detach)
            connection.shutdown(SHUT_RDWR)
