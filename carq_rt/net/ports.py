"""Sending without ever blocking, and receiving with a timeout finer than ZeroMQ's millisecond."""

from __future__ import annotations

import os
import select
import time
from typing import Any

import zmq

from carq_rt.net.sockets import Socket

# Plain numbers and the backend's own methods: pyzmq's enums and wrappers cost microseconds a call.
_NOBLOCK, _MORE = int(zmq.NOBLOCK), int(zmq.NOBLOCK | zmq.SNDMORE)
_backend: Any = zmq.backend.Socket
_send, _get = _backend.send, _backend.get


def try_send(socket: Socket, data: bytes, flags: int = _NOBLOCK) -> bool:
    """False if the peer is absent or its queue is full."""
    try:
        _send(socket, data, flags)
    except zmq.ZMQError as error:
        if error.errno not in (zmq.EAGAIN, zmq.EHOSTUNREACH):
            raise
        return False
    return True


def readable(socket: Socket, timeout: float, spin: bool = False) -> bool:
    """Wait for a message. With `spin` the thread stays awake, and so need not be woken."""
    end = time.monotonic() + timeout
    # The descriptor only signals that something changed, and only after this has been asked.
    while not _get(socket, zmq.EVENTS) & 1:
        if (left := end - time.monotonic()) <= 0:
            return False
        if spin:
            os.sched_yield()
        else:
            select.select((_get(socket, zmq.FD),), (), (), left)
    return True


class RouterPort:
    def __init__(self, socket: Socket) -> None:
        self._socket = socket

    def send_to(self, name: bytes, data: bytes) -> bool:
        return try_send(self._socket, name, _MORE) and try_send(self._socket, data)

    def receive_from(self, timeout: float) -> tuple[bytes, bytes] | None:
        socket = self._socket
        if not readable(socket, timeout):
            return None
        name, data = socket.recv(), socket.recv()
        while _get(socket, zmq.RCVMORE):
            # No message has several parts, so this one goes on as an empty, malformed one.
            data = socket.recv()[:0]
        return name, data
