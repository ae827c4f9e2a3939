"""Opening and closing a process's ZeroMQ sockets, with bounded queues and CURVE keys."""

import logging
import os
import socket
import stat
from collections.abc import Collection, Iterator
from contextlib import ExitStack, contextmanager
from functools import cached_property
from pathlib import Path
from typing import Any

import zmq

from carq_rt.errors import InputError
from carq_rt.files.disk import FilePath
from carq_rt.testbed.wire.drops import RareLog, log
from carq_rt.testbed.wire.endpoints import Endpoints, is_local, tcp_host
from carq_rt.testbed.wire.keys import load_key
from carq_rt.testbed.wire.messages import MAX_MESSAGE_BYTES
from carq_rt.testbed.wire.ports import Socket

Options = dict[int, int | bytes]
QUEUE_LIMIT = 128
# How often a part maintains its connections.
TICK_S = 0.05
# How long the last message of a finished run may take to be sent.
FINAL_LINGER_MS = 500
# A longer frame ends the connection. The margin lets us read and count an oversized message.
LONGEST_FRAME_BYTES = 2 * MAX_MESSAGE_BYTES
HANDSHAKE_TIMEOUT_MS = 5000
# After a partition TCP would back off for seconds. A new connection works at once.
CONNECT_TIMEOUT_MS = 500
RETRANSMIT_TIMEOUT_MS = 1000
# A monitor never sends, so it needs probes to find a dead peer. These are TCP's, as ZeroMQ's own
# heartbeats can abort a slow reader.
PROBE_INTERVAL_S = 1
TURNED_AWAY = (
    zmq.EVENT_HANDSHAKE_FAILED_NO_DETAIL
    | zmq.EVENT_HANDSHAKE_FAILED_PROTOCOL
    | zmq.EVENT_HANDSHAKE_FAILED_AUTH
)
_OPTIONS = {
    zmq.LINGER: 0,
    zmq.SNDHWM: QUEUE_LIMIT,
    zmq.RCVHWM: QUEUE_LIMIT,
    zmq.MAXMSGSIZE: LONGEST_FRAME_BYTES,
    zmq.RECONNECT_IVL: int(TICK_S * 1000),
    zmq.HANDSHAKE_IVL: HANDSHAKE_TIMEOUT_MS,
    zmq.CONNECT_TIMEOUT: CONNECT_TIMEOUT_MS,
    zmq.TCP_MAXRT: RETRANSMIT_TIMEOUT_MS,
    zmq.TCP_KEEPALIVE: 1,
    zmq.TCP_KEEPALIVE_IDLE: PROBE_INTERVAL_S,
    zmq.TCP_KEEPALIVE_INTVL: PROBE_INTERVAL_S,
}


class _AllowedKeys:
    """What pyzmq's authenticator asks about each client."""

    def __init__(self, keys: Collection[str]) -> None:
        self._keys, self._log = keys, RareLog()

    def callback(self, domain: str, key: bytes) -> bool:
        if not (allowed := key.decode() in self._keys):
            self._log("refused key %s: the endpoint file does not allow it here", key.decode())
        return allowed


class Sockets(ExitStack):
    """Opens sockets for the part `name`, or for a monitor if that is None, and closes them."""

    def __init__(
        self, endpoints: Endpoints, name: str | None, key: FilePath | None, insecure: bool
    ) -> None:
        super().__init__()
        self.endpoints, self._name, self._insecure = endpoints, name, insecure
        self._keys = _own_keys(endpoints, name, key)
        self._context: zmq.Context[Socket] = zmq.Context()
        self.callback(self._context.term)

    def _open(self, kind: int, address: str, keyed: bool, options: Options) -> Socket:
        # A monitor's SUB socket reads a status, and a node's reads a flowgraph.
        to_flowgraph = kind in (zmq.PUSH, zmq.PULL) or (kind == zmq.SUB and self._name is not None)
        require_protection(address, protected=keyed or self._insecure, to_flowgraph=to_flowgraph)
        context = zmq.Context.instance() if address.startswith("inproc://") else self._context
        opened: Socket = context.socket(kind)
        self.callback(opened.close)
        for option, value in (_OPTIONS | {zmq.IPV6: "[" in address} | options).items():
            opened.set(option, value)
        return opened

    def client(self, kind: int, address: str, key: str | None, options: Options) -> Socket:
        """A socket with which to `dial` the server that has this public key."""
        opened = self._open(kind, address, bool(self._keys and key), options)
        if self._keys and key:
            opened.curve_publickey, opened.curve_secretkey = (own.encode() for own in self._keys)
            opened.curve_serverkey = key.encode()
        return opened

    def watch(self, watched: Socket, events: int) -> Socket:
        """A second socket, on which ZeroMQ reports the first one's `events`."""
        reports: Socket = watched.context.socket(zmq.PAIR)
        self.callback(reports.close, 0)
        # ZeroMQ's own thread blocks if it cannot report, so the queue has no limit and closes last.
        reports.rcvhwm = 0
        place = f"inproc://events-{os.urandom(8).hex()}"
        watched.monitor(place, events)
        self.callback(watched.monitor, None, 0)
        reports.connect(place)
        return reports

    def bind(self, kind: int, address: str, allowed: Collection[str], options: Options) -> Socket:
        # It starts first and so stops last, because a socket without it would let anyone in.
        authenticator = self._authenticator if self._keys and allowed else None
        opened = self._open(kind, address, bool(authenticator), options)
        if self._keys and authenticator:
            opened.curve_secretkey, opened.curve_server = self._keys[1].encode(), True
            domain = f"socket-{opened.underlying}"
            opened.zap_domain = domain.encode()
            authenticator.configure_curve_callback(domain, _AllowedKeys(allowed))
        with self._binding(address):
            opened.bind(_resolve_host(address))
        if address.startswith("inproc://"):
            # Closing frees the name only later, in ZeroMQ's own thread.
            self.callback(opened.unbind, address)
        return opened

    def listen(self, address: str, family: socket.AddressFamily, place: Any) -> socket.socket:
        """A system socket without keys. `place` is `address` in the form that it binds to."""
        require_protection(address, protected=self._insecure)
        with self._binding(address):
            listener = self.enter_context(socket.socket(family))
            # libzmq sets these two as well.
            listener.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
            if family == socket.AF_INET6:
                listener.setsockopt(socket.IPPROTO_IPV6, socket.IPV6_V6ONLY, 0)
            listener.bind(place)
            listener.listen()
        return listener

    @contextmanager
    def _binding(self, address: str) -> Iterator[None]:
        """Around a bind: explains its failure, and removes an ipc address's file afterwards."""
        path = address.removeprefix("ipc://")
        is_file = path != address and not path.startswith("@")
        try:
            if is_file:
                _remove_unused_socket(path)
            yield
        except (zmq.ZMQError, OSError) as error:
            raise InputError(
                f"cannot listen on {address}: {str(error.strerror).partition(' (addr')[0]}; "
                "stop what uses it, or give this part another address in an endpoint file"
            ) from None
        if is_file:
            self.callback(Path(path).unlink, missing_ok=True)

    @cached_property
    def _authenticator(self) -> Any:
        from zmq.auth.thread import ThreadAuthenticator

        quiet = log.getChild("zap")
        quiet.setLevel(logging.ERROR)
        authenticator = ThreadAuthenticator(self._context, log=quiet)
        authenticator.start()
        self.callback(authenticator.stop)
        return authenticator


def dial(opened: Socket, address: str) -> str:
    """Connect, and return the address as ZeroMQ now knows it."""
    # A connection to an unused local port may get that same port as its source, and reach itself.
    # The port's owner can still bind it if we set SO_REUSEADDR. libzmq does if given a source.
    dialled = address.replace("tcp://", "tcp://[::]:0;" if "[" in address else "tcp://0.0.0.0:0;")
    if tcp_host(address) in (None, "*"):
        dialled = address
    try:
        opened.connect(dialled)
    except zmq.ZMQError as error:
        raise InputError(f"cannot use {address}: {error}; check the endpoint file") from None
    return dialled


def require_protection(address: str, *, protected: bool, to_flowgraph: bool = False) -> None:
    if protected or is_local(address):
        return
    advice = "give every part a key from `carq-rt keygen`"
    if to_flowgraph:
        advice = "GNU Radio's blocks take no keys, so keep them on the node's host"
    raise InputError(
        f"{address} is open to other machines; {advice}, "
        "or pass --insecure on a network that you trust"
    )


def _own_keys(
    endpoints: Endpoints, name: str | None, path: FilePath | None
) -> tuple[str, str] | None:
    listed = {endpoints.part(name).public_key} - {None} if name else endpoints.all_keys()
    if path is None and listed:
        raise InputError("the endpoint file lists keys; pass this host's secret key with --key")
    if path is None:
        return None
    public, secret = load_key(path)
    if public not in listed:
        place = f"as `public_key` under [{name}]" if name else "in `monitor_keys`"
        raise InputError(f"the endpoint file does not list {path}; put `{public}` {place}")
    return public, secret


def _resolve_host(address: str) -> str:
    """ZeroMQ connects to host names, but binds only to numbers."""
    host = tcp_host(address)
    if host is None or host == "*" or ":" in host:
        return address
    return address.replace(f"//{host}:", f"//{socket.gethostbyname(host)}:")


def _remove_unused_socket(path: str) -> None:
    """Make room for a bind. Raises OSError if anything but an unused socket is at `path`."""
    if not os.path.lexists(path):
        return
    if not stat.S_ISSOCK(os.lstat(path).st_mode):
        raise OSError(0, "a file of that name exists")
    with socket.socket(socket.AF_UNIX) as probe:
        if probe.connect_ex(path) == 0:
            raise OSError(0, "Address already in use")
    os.unlink(path)
