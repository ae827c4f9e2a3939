"""UDP sockets at the two ends of a link that carries datagrams."""

from __future__ import annotations

import ipaddress
import os
import re
import socket
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager, suppress
from typing import Any

from carq_rt.errors import InputError
from carq_rt.testbed.traffic.datagrams import (
    MAX_DATAGRAM_BYTES,
    QUEUE_BYTES,
    DatagramReceiver,
    DatagramSender,
)
from carq_rt.testbed.wire.drops import log, worth_logging

_WAKE_S = 0.1
# Linux's SO_MEMINFO. Its ninth u32 counts the datagrams that the socket had no room for.
_SO_MEMINFO = 55

Address = tuple[socket.AddressFamily, Any]


def resolve(option: str, text: str, insecure: bool) -> Address:
    """The socket address of ``HOST:PORT``. One that is not loopback needs `insecure`."""
    found = re.fullmatch(r"(?:\[(.+)\]|([^:]+)):(\d{1,5})", text.removeprefix("udp://"), re.ASCII)
    if not (found and 0 < int(found[3]) < 65536):
        raise InputError(f"{option} is `{text}`; write HOST:PORT, such as 127.0.0.1:5000")
    try:
        choices = socket.getaddrinfo(found[1] or found[2], int(found[3]), type=socket.SOCK_DGRAM)
    except (OSError, UnicodeError):
        raise InputError(f"{option}: there is no host `{found[1] or found[2]}`") from None
    # Where a name has both, most programs mean its IPv4 address.
    family, *_, address = min(choices, key=lambda choice: choice[0] != socket.AF_INET)
    if not (insecure or ipaddress.ip_address(address[0]).is_loopback):
        raise InputError(
            f"{option} {text} is open to other machines, and UDP has no keys; "
            "use 127.0.0.1, or pass --insecure on a network that you trust"
        )
    return family, address


def bridging(
    end: DatagramSender | DatagramReceiver | None, text: str, insecure: bool
) -> AbstractContextManager[None]:
    """Join either end of the link to the UDP address `text`, for the length of a block."""
    assert end is not None
    if isinstance(end, DatagramSender):
        return _listening(end, text, insecure)
    return _forwarding(end, text, insecure)


@contextmanager
def _listening(sender: DatagramSender, text: str, insecure: bool) -> Iterator[None]:
    """Offer to `sender` each datagram that comes to this address."""
    family, address = resolve("--udp-in", text, insecure)
    overflows = 0

    def take_one() -> bool:
        nonlocal overflows
        with suppress(TimeoutError):
            sender.offer(inlet.recv(MAX_DATAGRAM_BYTES))
        with suppress(OSError):
            memory = inlet.getsockopt(socket.SOL_SOCKET, _SO_MEMINFO, 36)
            total = int.from_bytes(memory[32:], sys.byteorder) * (sys.platform == "linux")
            sender.count_dropped((total - overflows) % (1 << 32))
            overflows = total
        return False

    with socket.socket(family, socket.SOCK_DGRAM) as inlet:
        inlet.settimeout(_WAKE_S)
        inlet.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 2 * QUEUE_BYTES)
        try:
            inlet.bind(address)
        except OSError as error:
            raise InputError(f"cannot listen on --udp-in {text}: {error.strerror}") from None
        with _repeating(take_one):
            yield


@contextmanager
def _forwarding(receiver: DatagramReceiver, text: str, insecure: bool) -> Iterator[None]:
    """Send each datagram of `receiver` to this address."""
    family, address = resolve("--udp-out", text, insecure)
    failures = 0

    def send_one() -> bool:
        nonlocal failures
        if (data := receiver.next(_WAKE_S)) is None:
            return False
        try:
            # Only a connected socket hears that nobody listens. On this machine it hears at once.
            outlet.connect(address)
            outlet.send(data)
            if code := outlet.getsockopt(socket.SOL_SOCKET, socket.SO_ERROR):
                raise OSError(code, os.strerror(code))
        except OSError as error:
            receiver.count_dropped(data)
            if worth_logging(failures := failures + 1):
                log.warning("dropping datagrams for --udp-out %s: %s", text, error.strerror)
        return True

    with socket.socket(family, socket.SOCK_DGRAM) as outlet, _repeating(send_one):
        yield


@contextmanager
def _repeating(step: Callable[[], bool]) -> Iterator[None]:
    """Call `step` in a thread until the block has ended, and it says that no work is left."""
    ended = threading.Event()

    def work() -> None:
        while step() or not ended.is_set():
            pass

    with ExitStack() as stack:
        (thread := threading.Thread(target=work, daemon=True)).start()
        stack.callback(thread.join)
        stack.callback(ended.set)
        yield
