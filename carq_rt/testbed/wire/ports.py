"""Sending without ever blocking, and receiving with a timeout finer than ZeroMQ's millisecond."""

import ctypes
import os
import select
import struct
import sys
import time
from collections.abc import Iterator
from typing import Any

import zmq

from carq_rt.testbed.wire._pumps import ZmqPump
from carq_rt.testbed.wire.messages import MAX_MESSAGE_BYTES

Socket = zmq.Socket[bytes]
# Plain numbers and the backend's own methods: pyzmq's enums and wrappers cost microseconds a call.
_NOBLOCK, MORE = int(zmq.NOBLOCK), int(zmq.NOBLOCK | zmq.SNDMORE)
_FD_SETSIZE = 1024
_backend: Any = zmq.backend.Socket
_send, _get = _backend.send, _backend.get


def address_of(library: ctypes.CDLL, function: str) -> int:
    return ctypes.cast(library[function], ctypes.c_void_p).value or 0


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
            wait_for(_get(socket, zmq.FD), left)
    return True


def events_in(reports: Socket) -> Iterator[tuple[int, int]]:
    """The events waiting on a socket from `Sockets.watch`, each with its value."""
    while readable(reports, 0):
        yield struct.unpack("=HI", reports.recv_multipart()[0])


def wait_for(descriptor: int, seconds: float) -> bool:
    """Whether it becomes readable in time."""
    # `select` keeps time to the microsecond, but takes only the lowest descriptors.
    if descriptor < _FD_SETSIZE:
        return bool(select.select([descriptor], (), (), seconds)[0])
    poller = select.poll()
    poller.register(descriptor, select.POLLIN)
    return bool(poller.poll(seconds * 1000))


def pump_for(socket: Socket) -> ZmqPump | None:
    """The compiled receive-and-answer loop, or None if pyzmq hides its libzmq's functions."""
    try:
        # Looking up a symbol in pyzmq's extension also searches the libzmq that it links to.
        library = ctypes.CDLL(sys.modules[_backend.__module__].__file__)
        receive, send = (address_of(library, name) for name in ("zmq_recv", "zmq_send"))
    except (OSError, AttributeError):
        return None
    # One byte more shows that a message was too long.
    return ZmqPump(socket.underlying, receive, send, MAX_MESSAGE_BYTES + 1)
