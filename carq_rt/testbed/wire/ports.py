"""Sending without ever blocking, and receiving with a timeout finer than ZeroMQ's millisecond."""

from __future__ import annotations

import ctypes
import os
import select
import sys
import time
from contextlib import ExitStack, suppress
from socket import SHUT_RDWR
from socket import socket as SystemSocket
from typing import Any, NamedTuple

import zmq

from carq_rt.testbed.nodes._pump import Pump
from carq_rt.testbed.nodes._station import Station
from carq_rt.testbed.wire.sockets import Socket

# Plain numbers and the backend's own methods: pyzmq's enums and wrappers cost microseconds a call.
_NOBLOCK, _MORE = int(zmq.NOBLOCK), int(zmq.NOBLOCK | zmq.SNDMORE)
_FD_SETSIZE = 1024
_CALLS = ("zmq_recv", "zmq_send")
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
    # ZeroMQ's descriptor is edge-triggered, and is armed only by reading EVENTS.
    while not _get(socket, zmq.EVENTS) & 1:
        if (left := end - time.monotonic()) <= 0:
            return False
        if spin:
            os.sched_yield()
        else:
            _wait_on(_get(socket, zmq.FD), left)
    return True


def _wait_on(descriptor: int, seconds: float) -> None:
    # `select` keeps time to the microsecond, but takes only the lowest descriptors.
    if descriptor < _FD_SETSIZE:
        select.select((descriptor,), (), (), seconds)
    else:
        poller = select.poll()
        poller.register(descriptor, select.POLLIN)
        poller.poll(seconds * 1000)


def pump_for(station: Station, socket: Socket) -> Pump | None:
    """The compiled receive-and-answer loop, or None if pyzmq hides its libzmq's functions."""
    try:
        # Looking up a symbol in pyzmq's extension also searches the libzmq that it links to.
        library = ctypes.CDLL(sys.modules[_backend.__module__].__file__)
        calls = [ctypes.cast(library[name], ctypes.c_void_p).value for name in _CALLS]
    except (OSError, AttributeError):
        return None
    return Pump(station, socket.underlying, *filter(None, calls))


class Peer(NamedTuple):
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


class RouterPort:
    def __init__(self, socket: Socket) -> None:
        self._socket = socket
        self._timeout_ms = -1
        self._last = zmq.Frame()

    def send_to(self, name: bytes, data: bytes) -> bool:
        return try_send(self._socket, name, _MORE) and try_send(self._socket, data)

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
        while _get(socket, zmq.RCVMORE):
            # The wire has no multipart messages. Pass this one on empty, to count as malformed.
            data = socket.recv()[:0]
        return self._last.bytes, data

    def sender(self) -> Peer | None:
        """The connection over which the last message came, unless it is inproc or closed."""
        try:
            descriptor = self._last.get(zmq.SRCFD)
            return Peer(descriptor, os.fstat(descriptor).st_ino)
        except (zmq.ZMQError, OSError):
            return None
