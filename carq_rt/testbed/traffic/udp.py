"""UDP sockets at the two ends of a link that carries datagrams."""

import ipaddress
import os
import re
import socket
import sys
import threading
from contextlib import ExitStack, suppress
from typing import Any

from carq_rt.errors import InputError
from carq_rt.testbed.traffic.datagrams import (
    MAX_DATAGRAM_BYTES,
    QUEUE_BYTES,
    DatagramReceiver,
    DatagramSender,
)
from carq_rt.testbed.wire.drops import RareLog

DatagramEnd = DatagramSender | DatagramReceiver
_WAKE_S = 0.1
# Linux's SO_MEMINFO. Its ninth u32 counts the datagrams that the socket had no room for.
_SO_MEMINFO = 55


def resolve(option: str, text: str, insecure: bool) -> tuple[socket.AddressFamily, Any]:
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


def bridge(stack: ExitStack, end: DatagramEnd, text: str, insecure: bool) -> None:
    """Join either end of the link to the UDP address `text`, until `stack` closes."""
    is_source, ended = isinstance(end, DatagramSender), threading.Event()
    family, address = resolve("--udp-in" if is_source else "--udp-out", text, insecure)
    udp = stack.enter_context(socket.socket(family, socket.SOCK_DGRAM))
    thread = threading.Thread(target=_forward, args=(end, udp, address, text, ended), daemon=True)
    if is_source:
        udp.settimeout(_WAKE_S)
        udp.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 2 * QUEUE_BYTES)
        try:
            udp.bind(address)
        except OSError as error:
            raise InputError(f"cannot listen on --udp-in {text}: {error.strerror}") from None
        thread = threading.Thread(target=_listen, args=(end, udp, ended), daemon=True)
    thread.start()
    stack.callback(thread.join)
    stack.callback(ended.set)


def _listen(sender: DatagramSender, inlet: socket.socket, ended: threading.Event) -> None:
    overflows = 0
    while not ended.is_set():
        with suppress(TimeoutError):
            sender.offer(inlet.recv(MAX_DATAGRAM_BYTES))
        with suppress(OSError):
            memory = inlet.getsockopt(socket.SOL_SOCKET, _SO_MEMINFO, 36)
            total = int.from_bytes(memory[32:], sys.byteorder) * (sys.platform == "linux")
            sender.count_dropped((total - overflows) % (1 << 32))
            overflows = total


def _forward(
    receiver: DatagramReceiver, outlet: socket.socket, to: Any, text: str, ended: threading.Event
) -> None:
    """It goes on after `ended`, until no datagram is left."""
    log_rarely = RareLog()
    while (data := receiver.next(_WAKE_S)) is not None or not ended.is_set():
        if data is None:
            continue
        try:
            # Only a connected socket hears that nobody listens. On this machine it hears at once.
            outlet.connect(to)
            outlet.send(data)
            if code := outlet.getsockopt(socket.SOL_SOCKET, socket.SO_ERROR):
                raise OSError(code, os.strerror(code))
        except OSError as error:
            receiver.count_dropped(data)
            log_rarely("dropping datagrams for --udp-out %s: %s", text, error.strerror)
