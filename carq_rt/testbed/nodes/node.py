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
from carq_rt.testbed.nodes.destination import Destination
from carq_rt.testbed.nodes.station import Station, require_plan
from carq_rt.testbed.nodes.transmitters import Relay, Source
from carq_rt.testbed.nodes.zmq_uplinks import PMT_SINKS, PmtUplink, ZmqUplink
from carq_rt.testbed.nodes.zmtp_uplink import ZmtpUplink
from carq_rt.testbed.traffic.datagrams import DatagramReceiver, DatagramSender
from carq_rt.testbed.wire.connection_log import ConnectionLog
from carq_rt.testbed.wire.endpoints import Endpoints, load_endpoints
from carq_rt.testbed.wire.messages import NAMES, ROLES, Role
from carq_rt.testbed.wire.packets import data_bytes
from carq_rt.testbed.wire.sockets import FINAL_LINGER_MS, TICK_S, Sockets
from carq_rt.testbed.wire.status import Publisher, Status, status_of


def _radio_log(addresses: Endpoints, name: str) -> ConnectionLog:
    advice = "it may need keys, or not be a radio"
    if addresses.radio.public_key:
        advice = "the radio's `public_key` in our endpoint file may be wrong, "
        advice += "or its own file may not list our key"
    return ConnectionLog(addresses.radio_address(name), "radio", advice)


class Node:
    """A source, relay or destination that talks to its radio over ZeroMQ.

    Either give it a thread with `serve`, or call `poll` from your own loop. Its other methods may
    be called from any thread. Use it in a ``with`` block, or call `close`.

    Parameters
    ----------
    endpoints
        An endpoint file. By default everything is on loopback, where ``carq-rt radio`` listens.
    key, insecure
        This node's secret key file, or else permission to reach other hosts without keys.
    wire
        ``"pmt-pub"`` and ``"pmt"`` speak to GNU Radio's PUB and PUSH message sinks.
    libzmq
        Use libzmq in `serve` too. It is slower, and answers heartbeats while a callback blocks.
    open_loop
        Withhold ACK/NACK from the controller.
    payload
        For the source: ``payload(seq)`` gives the data of packet `seq`, at most `data_bytes` long.
        It is asked again for a packet whose frame never went out.
    deliver
        For the destination: ``deliver(seq, data)`` gets each packet once. Repeated ones come late.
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
                f"the plan has no {role} of index {index}; only relays have one, from 0 up to "
                "one less than the scenario's `relays`"
            )
        self._sender: DatagramSender | None = None
        self._receiver: DatagramReceiver | None = None
        self._station: Station
        if role == "source":
            self._station = source = Source(plan, not open_loop, payload)
            if datagrams:
                self._sender = source.traffic = DatagramSender(self.data_bytes)
                source.payload = self._sender.payload
        elif role == "relay":
            self._station = Relay(plan, not open_loop, index)
        else:
            self._station = destination = Destination(plan, deliver)
            if datagrams:
                self._receiver = destination.receiver = DatagramReceiver(destination.drops)
        self._name = NAMES[self._station.node]
        # ZeroMQ's sockets are for one thread at a time: the one that holds this lock.
        self._lock = threading.RLock()
        self._stopping = self._closing = self._closed = self._working = self._busy = False
        self._next_tick, self._wants_libzmq = 0.0, False
        addresses = load_endpoints(endpoints)
        self._sockets = Sockets(addresses, self._name, key, insecure, libzmq)
        with ExitStack() as on_failure:
            on_failure.callback(self._sockets.close)
            self._publisher = Publisher(self._sockets, self._name, self.status)
            self._uplink: ZmtpUplink | ZmqUplink | PmtUplink
            log = _radio_log(addresses, self._name)
            if wire in PMT_SINKS:
                self._uplink = PmtUplink(self._station, self._sockets, wire)
            elif radio := self._sockets.system_address(log.address):
                self._uplink = ZmtpUplink(self._station, log, radio)
            else:
                self._uplink = ZmqUplink(self._station, log, self._sockets)
            on_failure.pop_all()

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

        `busy_poll` answers sooner, and keeps one core busy while the link is.
        """
        clock = self._station.clock
        with self._work():
            while not (self._stopping or self._closing or self.finished):
                # Busy-polling pauses after a tick with no new slot, so an idle node uses no CPU.
                spin, clock = busy_poll and self._station.clock > clock, self._station.clock
                self._tick()
                self._busy = self._uplink.answer_for(TICK_S, spin, busy_poll) > 0
        self._stopping = False

    def poll(self, timeout: float = 0.0) -> int:
        """Answer what has arrived, waiting up to `timeout` seconds for it. Returns the count.

        Call it whenever `fileno` is readable, and at least ten times a second.
        """
        end, count = time.monotonic() + timeout, 0
        with self._work():
            while not (self._closing or self.finished):
                uplink = self._leave_zmtp()
                if (now := time.monotonic()) >= self._next_tick:
                    self._tick()
                data = uplink.receive(0 if count else min(end - now, TICK_S))
                if data is not None:
                    uplink.answer(data)
                    self._busy, count = True, count + 1
                    # A flood must not keep the caller from its other work.
                    if now > end + TICK_S:
                        break
                elif count or time.monotonic() >= end:
                    break
        return count

    def send(self, data: bytes) -> bool:
        """Queue a datagram of up to 65,535 bytes. False if the queue is full and it is dropped."""
        if self._sender is None:
            raise InputError("only a source made with `datagrams=True` can send")
        return self._sender.offer(bytes(memoryview(data)))

    def receive(self, timeout: float = 0.0) -> bytes | None:
        """The next datagram, or None if none has come within `timeout` seconds.

        Datagrams come only while `serve` or `poll` is at work.
        """
        if self._receiver is None:
            raise InputError("only a destination made with `datagrams=True` can receive")
        return self._receiver.next(require_number("timeout", timeout, 0, 1e9))

    def fileno(self) -> int:
        """A descriptor for ``select`` or an event loop. When it is readable, call `poll`."""
        self._wants_libzmq = True
        # A `serve` in another thread keeps the lock, and makes the change at its next tick.
        while isinstance(self._uplink, ZmtpUplink):
            if self._lock.acquire(timeout=TICK_S):
                with ExitStack() as held:
                    held.callback(self._lock.release)
                    self._leave_zmtp()
        return self._uplink.inbound.fileno()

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
        drops = station.drops.status(self._uplink.log.refusal)
        return status_of(self._name, station.slot, counters | drops)

    def stop(self) -> None:
        """Make `serve` return, within a tenth of a second."""
        self._stopping = True

    def close(self) -> None:
        """Close the sockets. A `serve` or `poll` in another thread returns first."""
        self._closing = True
        with self._lock:
            # Called from one of this node's own callbacks, it leaves the rest to `_work`.
            if self._working or self._closed:
                return
            self._closed = True
            self._uplink.close(FINAL_LINGER_MS if self.finished else 0)
            if self.finished:
                self._publisher.publish_final()
            self._sockets.close()

    def __enter__(self) -> Node:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    @contextmanager
    def _work(self) -> Iterator[None]:
        with self._lock:
            if self._closing and not (self._stopping or self.finished):
                raise InputError("this node is closed; make a new one")
            self._working = True
            try:
                yield
            finally:
                self._working = False
                if self._closing:
                    self.close()

    def _leave_zmtp(self) -> ZmqUplink | PmtUplink:
        """A host's own loop may pause, and only libzmq's thread keeps the connection up then."""
        if isinstance(self._uplink, ZmtpUplink):
            if self._closed:
                raise InputError("this node is closed; make a new one")
            self._uplink.close(0)
            self._uplink = ZmqUplink(self._station, self._uplink.log, self._sockets)
        return self._uplink

    def _tick(self) -> None:
        if self._wants_libzmq:
            self._leave_zmtp()
        if self._station.echoed:
            # The call was given the port that it was for, and reached itself.
            self._station.echoed = False
            self._uplink.redial()
        if self._station.displaced:
            other = "index" if isinstance(self._station, Relay) else "radio"
            raise InputError(
                f"the radio already has a {self._name}; stop that one first, "
                f"or give this one another {other}"
            )
        now = time.monotonic()
        self._next_tick = now + TICK_S
        self._publisher.publish_if_due(now)
        self._uplink.tick(now, self._busy)
        self._busy = False
