"""UDP sockets at the two ends of a link that carries datagrams."""

import errno
import ipaddress
import os
import re
import socket
import struct
import sys
import threading
from collections.abc import Callable
from contextlib import ExitStack, suppress
from functools import partial
from typing import Any

from carq_rt.errors import InputError
from carq_rt.testbed.traffic.datagrams import (
    MAX_DATAGRAM_BYTES,
    QUEUE_BYTES,
    DatagramReceiver,
    DatagramSender,
)
from carq_rt.testbed.wire.drops import RareLog, log

# How often a thread with nothing to do checks whether it must end.
_WAKE_S = 0.1
_RECEIVE_BUFFER_BYTES = 2 * QUEUE_BYTES
# More than the buffer can hold, as the system adds hundreds of bytes to each datagram.
_MAX_WAITING_DATAGRAMS = _RECEIVE_BUFFER_BYTES // 32
# Linux's SO_MEMINFO gives nine u32. The last counts the datagrams that the socket has dropped.
_SO_MEMINFO, _MEMINFO = 55, struct.Struct("9I")
_IS_LINUX = sys.platform == "linux"
# Where the system delivers a datagram that is sent to "any address".
_SENT_TO_LOOPBACK = {"0.0.0.0": "127.0.0.1", "::": "::1"}


def resolve(option: str, text: str, insecure: bool) -> tuple[socket.AddressFamily, Any]:
    """The socket address of ``HOST:PORT``. One that is not loopback needs `insecure`."""
    found = re.fullmatch(r"(?:\[(.+)\]|([^:]+)):(\d{1,5})", text.removeprefix("udp://"), re.ASCII)
    if not (found and 0 < int(found[3]) < 65536):
        raise InputError(f"{option} is `{text}`; write HOST:PORT, such as 127.0.0.1:5000")
    name, port = found[1] or found[2], int(found[3])
    try:
        choices = socket.getaddrinfo(name, port, type=socket.SOCK_DGRAM)
    except (OSError, UnicodeError):
        raise InputError(f"{option}: there is no host `{name}`") from None
    # If a name has both kinds of address, most programs use the IPv4 one.
    family, *_, address = min(choices, key=lambda choice: choice[0] != socket.AF_INET)
    host = ipaddress.ip_address(address[0])
    if isinstance(host, ipaddress.IPv6Address) and host.ipv4_mapped:
        host = host.ipv4_mapped
        family, address = socket.AF_INET, (str(host), port)
    if not (insecure or host.is_loopback):
        raise InputError(
            f"{option} {text} is open to other machines, and UDP has no keys; "
            "use 127.0.0.1, or pass --insecure on a network that you trust"
        )
    return family, address


def would_loop(udp_in: str, udp_out: str, insecure: bool) -> bool:
    """Whether a datagram that is sent to `udp_out` could arrive at `udp_in`."""
    in_family, (in_host, in_port, *_) = resolve("--udp-in", udp_in, insecure)
    out_family, (out_host, out_port, *out_scope) = resolve("--udp-out", udp_out, insecure)
    if in_port != out_port:
        return False
    if not ipaddress.ip_address(in_host).is_unspecified:
        return bool(in_host == _SENT_TO_LOOPBACK.get(out_host, out_host))
    # 0.0.0.0 listens on every IPv4 address of this machine, and [::] on those of IPv6 too.
    if (in_family, out_family) == (socket.AF_INET, socket.AF_INET6):
        return False
    # A socket can bind only to an address at which this machine can receive.
    with suppress(OSError), socket.socket(out_family, socket.SOCK_DGRAM) as probe:
        probe.bind((out_host, 0, *out_scope))
        return True
    return False


def bridge(
    stack: ExitStack, end: DatagramSender | DatagramReceiver, text: str, insecure: bool
) -> None:
    """Connect one end of the link to the UDP address `text`.

    A thread moves the datagrams until `stack` closes or `end.finish` is called. After that, the
    counters of `end` are final.
    """
    ended = threading.Event()
    work: Callable[[], None]
    if isinstance(end, DatagramSender):
        work = partial(_listen, end, _open_inlet(stack, text, insecure), ended)
    else:
        outlet, address = _open(stack, "--udp-out", text, insecure)
        # Without this option, the system refuses every datagram for a broadcast address.
        outlet.setsockopt(socket.SOL_SOCKET, socket.SO_BROADCAST, 1)
        work = partial(_forward, end, outlet, address, text, ended)
    thread = threading.Thread(target=work, daemon=True)

    def finish() -> None:
        ended.set()
        thread.join()

    thread.start()
    end.finish = finish
    stack.callback(finish)


def _open(stack: ExitStack, option: str, text: str, insecure: bool) -> tuple[socket.socket, Any]:
    family, address = resolve(option, text, insecure)
    try:
        return stack.enter_context(socket.socket(family, socket.SOCK_DGRAM)), address
    except OSError as error:
        raise InputError(f"cannot open a socket for {option} {text}: {error.strerror}") from None


def _open_inlet(stack: ExitStack, text: str, insecure: bool) -> socket.socket:
    inlet, address = _open(stack, "--udp-in", text, insecure)
    if ipaddress.ip_address(address[0]).is_multicast:
        _join_group(inlet, address, text)
    _enlarge_buffer(inlet, text)
    try:
        inlet.bind(address)
    except OSError as error:
        advice = ""
        if inlet.family == socket.AF_INET6 and error.errno == errno.EINVAL:
            advice = "; a link-local address needs its interface, as in [ff02::77%eth0]:5000"
        raise InputError(f"cannot listen on --udp-in {text}: {error.strerror}{advice}") from None
    return inlet


def _join_group(inlet: socket.socket, address: Any, text: str) -> None:
    """Join on the interface that the address names, or else on the one that has its route."""
    group = ipaddress.ip_address(address[0])
    # Other programs on this machine may listen to the same group and port.
    inlet.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
    try:
        if group.version == 4:
            request = group.packed + struct.pack("I", socket.INADDR_ANY)
            inlet.setsockopt(socket.IPPROTO_IP, socket.IP_ADD_MEMBERSHIP, request)
        else:
            request = group.packed + struct.pack("I", address[3])
            inlet.setsockopt(socket.IPPROTO_IPV6, socket.IPV6_JOIN_GROUP, request)
    except OSError as error:
        raise InputError(
            f"cannot join the multicast group of --udp-in {text}: {error.strerror}; "
            f"it needs a route, such as `ip route add {address[0]} dev eth0`"
        ) from None


def _enlarge_buffer(inlet: socket.socket, text: str) -> None:
    # Above the system's limit, Linux silently gives less, and BSD and macOS refuse.
    with suppress(OSError):
        inlet.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, _RECEIVE_BUFFER_BYTES)
    granted = inlet.getsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF)
    if _IS_LINUX:
        # Linux reports twice the size that it accepted; see socket(7).
        granted //= 2
    if granted < _RECEIVE_BUFFER_BYTES:
        log.warning(
            "the system limits the receive buffer of --udp-in %s to %d bytes, so a burst may "
            "overflow it; %s",
            text,
            granted,
            f"raise the limit with `sysctl -w net.core.rmem_max={_RECEIVE_BUFFER_BYTES}`"
            if _IS_LINUX
            else "raise the sysctl kern.ipc.maxsockbuf",
        )


def _listen(sender: DatagramSender, inlet: socket.socket, ended: threading.Event) -> None:
    overflows = 0
    inlet.settimeout(_WAKE_S)
    while not ended.is_set():
        with suppress(TimeoutError):
            sender.offer(inlet.recv(MAX_DATAGRAM_BYTES))
        overflows = _count_overflows(sender, inlet, overflows)
    # A socket that is connected to itself accepts nothing more, but keeps what it has received.
    with suppress(OSError):
        inlet.connect(inlet.getsockname())
    inlet.setblocking(False)
    with suppress(BlockingIOError):
        for _ in range(_MAX_WAITING_DATAGRAMS):
            sender.offer(inlet.recv(MAX_DATAGRAM_BYTES))
    _count_overflows(sender, inlet, overflows)


def _count_overflows(sender: DatagramSender, inlet: socket.socket, counted: int) -> int:
    """Tell `sender` of the socket's drops beyond the first `counted`. Returns their new total."""
    total = counted
    if _IS_LINUX:
        with suppress(OSError, struct.error):
            memory = inlet.getsockopt(socket.SOL_SOCKET, _SO_MEMINFO, _MEMINFO.size)
            total = _MEMINFO.unpack(memory)[-1]
    sender.count_dropped((total - counted) % (1 << 32))
    return total


def _forward(
    receiver: DatagramReceiver, outlet: socket.socket, to: Any, text: str, ended: threading.Event
) -> None:
    """Send on each datagram. After `ended`, it first sends those that still wait."""
    log_rarely = RareLog()
    while True:
        # Read first, because the last datagram may arrive just after the wait below ends.
        is_ending = ended.is_set()
        data = receiver.next(0 if is_ending else _WAKE_S)
        if data is None:
            if is_ending:
                return
            continue
        try:
            # Only a connected socket is told that nobody listens. On loopback it is told at once.
            outlet.connect(to)
            outlet.send(data)
            if code := outlet.getsockopt(socket.SOL_SOCKET, socket.SO_ERROR):
                raise OSError(code, os.strerror(code))
        except OSError as error:
            receiver.count_dropped(data)
            log_rarely("dropping datagrams for --udp-out %s: %s", text, error.strerror)
