"""The radio's ROUTER socket on libzmq."""

from __future__ import annotations

import os
from contextlib import ExitStack, suppress
from socket import SHUT_RDWR
from socket import socket as SystemSocket
from typing import NamedTuple

import zmq

from carq_rt.testbed.wire.ports import MORE, events_in, readable, try_send
from carq_rt.testbed.wire.sockets import FINAL_LINGER_MS, TURNED_AWAY, Options, Sockets


class _Peer(NamedTuple):
    """One connection of a ROUTER socket."""

    descriptor: int
    inode: int

    def hang_up(self) -> None:
        """Close it, so that the other end connects again.

        ZeroMQ leaves a connection open, but unread, once another has taken its routing id. The
        other end cannot tell, and ZeroMQ has no call to close it.
        """
        with suppress(OSError), ExitStack() as stack:
            # ZeroMQ may close the descriptor and use its number again, but cannot touch a copy.
            stack.callback(os.close, copy := os.dup(self.descriptor))
            if os.fstat(copy).st_ino == self.inode:
                stack.callback((connection := SystemSocket(fileno=copy)).detach)
                connection.shutdown(SHUT_RDWR)


class ZmqRouter:
    """`listener` is a descriptor already bound to the radio's address, or -1."""

    def __init__(self, sockets: Sockets, listener: int) -> None:
        address, allowed = sockets.endpoints.radio.address, sockets.endpoints.node_keys()
        # HANDOVER lets a restarted node take its routing id from the dead process's connection.
        options: Options = {zmq.ROUTER_HANDOVER: 1, zmq.ROUTER_MANDATORY: 1, zmq.USE_FD: listener}
        self._socket = sockets.bind(zmq.ROUTER, address, allowed, options)
        self._refusals = sockets.watch(self._socket, TURNED_AWAY)
        self._fault = "its key does not fit" if allowed else "it uses CURVE or PLAIN, or is no node"
        self._peers: dict[bytes, _Peer] = {}
        self._timeout_ms = -1
        self._last = zmq.Frame()

    def send_to(self, name: bytes, data: bytes) -> bool:
        return try_send(self._socket, name, MORE) and try_send(self._socket, data)

    def receive_from(self, timeout: float) -> tuple[bytes, bytes] | None:
        socket = self._socket
        # Blocking inside ZeroMQ takes the fewest system calls, but only for whole milliseconds.
        if (whole_ms := int(timeout * 1000)) == 0 and not readable(socket, timeout):
            return None
        if whole_ms and whole_ms != self._timeout_ms:
            socket.set(zmq.RCVTIMEO, whole_ms)
            self._timeout_ms = whole_ms
        try:
            self._last = socket.recv(copy=False)
        except zmq.Again:
            return None
        data = socket.recv()
        while socket.get(zmq.RCVMORE):
            # The wire has no multipart messages. Pass this one on empty, to count as malformed.
            data = socket.recv()[:0]
        return self._last.bytes, data

    def hang_up_on_others(self) -> None:
        try:
            descriptor = self._last.get(zmq.SRCFD)
            peer = _Peer(descriptor, os.fstat(descriptor).st_ino)
        except (zmq.ZMQError, OSError):
            # The connection is inproc, or has closed.
            return
        if (earlier := self._peers.get(self._last.bytes, peer)) != peer:
            earlier.hang_up()
        self._peers[self._last.bytes] = peer

    def tick(self, now: float) -> list[str]:
        return [self._fault for _ in events_in(self._refusals)]

    def finish(self) -> None:
        """Give the last messages a moment to leave."""
        self._socket.linger = FINAL_LINGER_MS
