"""The radio's ROUTER socket on libzmq."""

import os
import time
from contextlib import ExitStack, suppress
from socket import SHUT_RDWR
from socket import socket as SystemSocket

import zmq

from carq_rt.testbed.radio.router import NO_HANDSHAKE
from carq_rt.testbed.wire.ports import MORE, events_in, readable, try_send
from carq_rt.testbed.wire.sockets import FINAL_LINGER_MS, TURNED_AWAY, Options, Sockets

# For this long, a new connection may be the reason why a node has gone quiet.
_RECENT_S = 2.0


class ZmqRouter:
    """A `Router` for any address, with keys or without. `listener` is a bound descriptor, or -1.

    ZeroMQ leaves a connection open, but unread, once another has taken its routing id. The other
    end cannot tell, so we close it. A connection is known by its descriptor and its inode.
    """

    def __init__(self, sockets: Sockets, listener: int) -> None:
        address, allowed = sockets.endpoints.radio.address, sockets.endpoints.node_keys()
        # HANDOVER lets a restarted node take its routing id from the dead process's connection.
        options: Options = {zmq.ROUTER_HANDOVER: 1, zmq.ROUTER_MANDATORY: 1, zmq.USE_FD: listener}
        self._socket = sockets.bind(zmq.ROUTER, address, allowed, options)
        self._events = sockets.watch(self._socket, TURNED_AWAY | zmq.EVENT_ACCEPTED)
        self._fault = "its key does not fit" if allowed else NO_HANDSHAKE
        # Each name's connection, and when each recent one was accepted.
        self._peers: dict[bytes, tuple[int, int]] = {}
        self._recent: dict[tuple[int, int], float] = {}
        self._last = zmq.Frame()

    def send_to(self, name: bytes, data: bytes) -> bool:
        return try_send(self._socket, name, MORE) and try_send(self._socket, data)

    def receive_from(self, timeout: float) -> tuple[bytes, bytes] | None:
        socket = self._socket
        if not readable(socket, timeout):
            return None
        self._last = socket.recv(copy=False)
        data = socket.recv()
        while socket.get(zmq.RCVMORE):
            data = socket.recv()[:0]
        return self._last.bytes, data

    def hang_up_on_others(self) -> None:
        # An inproc connection has no descriptor.
        with suppress(zmq.ZMQError):
            name, peer = self._last.bytes, _connection(self._last.get(zmq.SRCFD))
            earlier = self._peers.get(name, peer)
            self._peers[name] = peer
            if earlier != peer:
                _hang_up(*earlier)

    def hang_up_on_quiet(self, name: bytes) -> None:
        if self._recent:
            others = {peer for other, peer in self._peers.items() if other != name}
            for peer in {*self._recent, *self._peers.values()} - others:
                _hang_up(*peer)

    def refusals(self) -> list[str]:
        now, faults = time.monotonic(), []
        self._recent = {peer: at for peer, at in self._recent.items() if now - at < _RECENT_S}
        for event, descriptor in events_in(self._events):
            if event != zmq.EVENT_ACCEPTED:
                faults.append(self._fault)
            else:
                self._recent[_connection(descriptor)] = now
        return faults

    def finish(self) -> None:
        self._socket.linger = FINAL_LINGER_MS


def _connection(descriptor: int) -> tuple[int, int]:
    with suppress(OSError):
        return descriptor, os.fstat(descriptor).st_ino
    return -1, -1


def _hang_up(descriptor: int, inode: int) -> None:
    with suppress(OSError), ExitStack() as stack:
        # ZeroMQ may close the descriptor and use its number again, but cannot touch a copy.
        copy = os.dup(descriptor)
        stack.callback(os.close, copy)
        if os.fstat(copy).st_ino == inode:
            connection = SystemSocket(fileno=copy)
            stack.callback(connection.detach)
            connection.shutdown(SHUT_RDWR)
