"""A source, relay or destination on its sockets."""

from __future__ import annotations

import threading
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from typing import Literal

from carq_rt.errors import InputError, require_choice, require_integer, require_number
from carq_rt.files.disk import FilePath
from carq_rt.plan.plan import Plan
from carq_rt.testbed.nodes.uplink import Uplink
from carq_rt.testbed.nodes.zmq_uplinks import PMT_SINKS, LibzmqUplink, PmtUplink, ZmqUplink
from carq_rt.testbed.nodes.zmtp import ZmtpUplink, system_address
from carq_rt.testbed.traffic.datagrams import DatagramReceiver, DatagramSender
from carq_rt.testbed.wire._native import Destination, Relay, Source, Station
from carq_rt.testbed.wire.endpoints import Endpoints, load_endpoints
from carq_rt.testbed.wire.link import data_bytes, require_plan
from carq_rt.testbed.wire.messages import NAMES, ROLES, Role
from carq_rt.testbed.wire.sockets import FINAL_LINGER_MS, TICK_S, Sockets
from carq_rt.testbed.wire.status import Publisher, Status, status_of

_CLOSED = "this node is closed; make a new one"


class Node:
    """A source, relay or destination that talks to its radio over ZeroMQ.

    Either give it a thread with `serve`, or call `poll` from your own loop. Its other methods may
    be called from any thread. Use it in a ``with`` block, or call `close`.

    Parameters
    ----------
    endpoints
        An endpoint file. By default everything is on loopback, where ``carq-rt radio`` listens.
    key
        This node's secret key file.
    insecure
        Allow addresses on other hosts without keys.
    wire
        ``"pmt-pub"`` and ``"pmt"`` speak to GNU Radio's PUB and PUSH message sinks.
    libzmq
        Use libzmq in `serve` too. It is slower, but answers heartbeats while a callback blocks.
    open_loop
        Do not give ACKs and NACKs to the controller.
    payload
        For the source: ``payload(seq)`` gives the data of packet `seq`, at most `data_bytes` long.
        It is called again for a packet whose frame was never sent.
    deliver
        For the destination: ``deliver(seq, data)`` gets each packet once. A packet that was
        retransmitted arrives out of order.
    index
        Which relay this is, from 0.
    datagrams
        Carry datagrams, from `send` on the source to `receive` on the destination. The source is
        idle while it has none.

    Examples
    --------
    >>> import carq_rt
    >>> from carq_rt.testbed.wire.endpoints import private_endpoints
    >>> plan = carq_rt.make_plan(scheme="direct")
    >>> with carq_rt.Node(plan, "source", private_endpoints("inproc://")) as node:
    ...     node.poll(timeout=0.01), node.data_bytes, node.status()["offered"]
    (0, 130, 0)
    """

    def __init__(
        self,
        plan: Plan,
        role: Role,
        endpoints: FilePath | Endpoints | None = None,
        *,
        key: FilePath | None = None,
        insecure: bool = False,
        wire: Literal["native", "pmt", "pmt-pub"] = "native",
        libzmq: bool = False,
        open_loop: bool = False,
        payload: Callable[[int], bytes] | None = None,
        deliver: Callable[[int, bytes], None] | None = None,
        index: int = 0,
        datagrams: bool = False,
    ) -> None:
        require_plan(plan)
        require_choice("role", role, ROLES)
        require_choice("wire", wire, ("native", *PMT_SINKS))
        if (payload and role != "source") or (deliver and role != "destination"):
            raise InputError("`payload` is for the source, and `deliver` for the destination")
        if datagrams and (payload or deliver or role == "relay"):
            raise InputError(
                "`datagrams` is for source and destination, in place of `payload` and `deliver`"
            )
        relays = max(plan.scenario.relays, 1) if role == "relay" else 1
        if require_integer("index", index, 0, 7) >= relays:
            raise InputError(
                f"the plan has no {role} of index {index}; only relays have an index, from 0 to "
                "the scenario's `relays` minus 1"
            )
        self._datagrams: DatagramSender | DatagramReceiver | None = None
        self._station: Station
        if role == "source":
            self._station = source = Source(plan, not open_loop, payload)
            if datagrams:
                self._datagrams = source.traffic = DatagramSender(self.data_bytes)
        elif role == "relay":
            self._station = Relay(plan, not open_loop, index)
        else:
            self._station = destination = Destination(plan, deliver)
            if datagrams:
                self._datagrams = destination.receiver = DatagramReceiver(destination.drops)
        self._name = NAMES[self._station.node]
        # ZeroMQ's sockets are for one thread at a time: the one that holds this lock.
        self._lock = threading.RLock()
        self._stopping = self._closing = self._working = self._busy = False
        self._next_tick = 0.0
        addresses = load_endpoints(endpoints)
        radio = addresses.radio_address(self._name)
        self._sockets = sockets = Sockets(addresses, self._name, key, insecure)
        with ExitStack() as on_failure:
            on_failure.push(sockets)
            self._publisher = Publisher(sockets, self._name, self.status)
            # `poll` needs this one. It stays unconnected while the node speaks ZMTP itself.
            self._libzmq: LibzmqUplink = (
                PmtUplink(self._station, sockets, wire)
                if wire in PMT_SINKS
                else ZmqUplink(self._station, radio, sockets)
            )
            self._uplink: Uplink = self._libzmq
            needs_libzmq = libzmq or wire in PMT_SINKS or addresses.all_keys()
            if not needs_libzmq and (direct := system_address(radio)):
                self._uplink = ZmtpUplink(self._station, radio, direct)
            else:
                self._libzmq.dial()
            on_failure.pop_all()
        sockets.callback(self._finish)

    @property
    def data_bytes(self) -> int:
        """How much data a packet carries."""
        return data_bytes(self._station.plan.scenario)

    @property
    def finished(self) -> bool:
        """Whether the radio has ended the run."""
        return self._station.finished

    def serve(self, *, busy_poll: bool = False) -> None:
        """Work until `stop` is called or the radio ends the run.

        `busy_poll` answers sooner, but uses a whole core while messages are arriving.
        """
        with self._work():
            while not (self._stopping or self._closing or self.finished):
                self._tick_if_due()
                self._busy |= self._uplink.answer_for(TICK_S, busy_poll) > 0
        self._stopping = False
        if self.finished and self._datagrams:
            # The caller reads the final counters next.
            self._datagrams.finish()

    def poll(self, timeout: float = 0.0) -> int:
        """Answer what has arrived, waiting up to `timeout` seconds for it. Returns the count.

        Call it whenever `fileno` is readable, and at least ten times a second.
        """
        end, count = time.monotonic() + timeout, 0
        with self._work():
            self._move_to_libzmq()
            while not (count or self._closing or self.finished):
                self._tick_if_due()
                count = self._libzmq.answer_waiting(min(end - time.monotonic(), TICK_S), False)
                self._busy |= count > 0
                if time.monotonic() >= end:
                    break
        return count

    def send(self, data: bytes) -> bool:
        """Queue a datagram of up to 65,535 bytes. False if the queue is full and it is dropped."""
        if not isinstance(self._datagrams, DatagramSender):
            raise InputError("only a source made with `datagrams=True` can send")
        return self._datagrams.offer(bytes(memoryview(data)))

    def receive(self, timeout: float = 0.0) -> bytes | None:
        """The next datagram, or None if none has come within `timeout` seconds.

        Datagrams arrive only while `serve` or `poll` is running.
        """
        if not isinstance(self._datagrams, DatagramReceiver):
            raise InputError("only a destination made with `datagrams=True` can receive")
        return self._datagrams.next(require_number("timeout", timeout, 0, 1e9))

    def fileno(self) -> int:
        """A descriptor for ``select`` or an event loop. When it is readable, call `poll`."""
        if self._closing:
            raise InputError(_CLOSED)
        # A thread that is serving keeps its own connection.
        if self._lock.acquire(blocking=False):
            try:
                if not self._working:
                    self._move_to_libzmq()
            finally:
                self._lock.release()
        return self._libzmq.inbound.fileno()

    def set_plan(self, plan: Plan) -> None:
        """Follow `plan` from the next frame on, losing no packet.

        It needs the same rates, packet sizes, protocol and traffic as the old one. If it is
        refused with `InputError`, the old one stays.
        """
        self._station.set_plan(plan)

    def status(self) -> Status:
        """The counters that the node publishes."""
        station = self._station
        counters = {"scheme": station.plan.scheme, **station.counters()}
        return status_of(self._name, station.slot, counters, station.drops)

    def stop(self) -> None:
        """Make `serve` return, within a tenth of a second."""
        self._stopping = True

    def close(self) -> None:
        """Close the sockets. A `serve` or `poll` in another thread returns first."""
        self._closing = True
        with self._lock:
            # If one of this node's own callbacks called us, `_work` closes the sockets later.
            if not self._working:
                self._sockets.close()

    def __enter__(self) -> Node:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    @contextmanager
    def _work(self) -> Iterator[None]:
        with self._lock:
            if self._closing and not (self._stopping or self.finished):
                raise InputError(_CLOSED)
            self._working = True
            try:
                yield
            finally:
                self._working = False
                if self._closing:
                    self.close()

    def _move_to_libzmq(self) -> None:
        """A host's own loop may pause, and then only libzmq's thread keeps the connection open."""
        if not (self._uplink is self._libzmq or self._closing):
            self._uplink.finish(0)
            self._uplink = self._libzmq
            self._libzmq.dial()

    def _finish(self) -> None:
        self._uplink.finish(FINAL_LINGER_MS if self.finished else 0)
        if self.finished:
            self._publisher.publish_final()

    def _tick_if_due(self) -> None:
        if (now := time.monotonic()) < self._next_tick:
            return
        if self._station.echoed:
            # The system chose the radio's port as our local port, so we connected to ourselves.
            self._station.echoed = False
            self._uplink.dial()
        if self._station.displaced:
            other = "index" if isinstance(self._station, Relay) else "radio"
            raise InputError(
                f"the radio already has a {self._name}; stop that one first, "
                f"or give this one another {other}"
            )
        self._next_tick = now + TICK_S
        self._publisher.publish_if_due(now)
        self._uplink.tick(now, self._busy)
        self._busy = False
