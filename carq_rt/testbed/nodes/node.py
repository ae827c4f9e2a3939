"""A source, relay or destination on its sockets."""

from __future__ import annotations

import time
from collections.abc import Callable
from contextlib import ExitStack, suppress
from typing import Literal

import zmq

from carq_rt.errors import InputError, require_choice
from carq_rt.files.disk import FilePath
from carq_rt.plan.plan import Plan
from carq_rt.testbed.nodes._station import Station
from carq_rt.testbed.nodes._transmitters import Relay, Source
from carq_rt.testbed.nodes.destination import Destination
from carq_rt.testbed.radio.hub import hello_from
from carq_rt.testbed.wire._packets import data_bytes
from carq_rt.testbed.wire.drops import log, worth_logging
from carq_rt.testbed.wire.endpoints import Endpoints, load_endpoints
from carq_rt.testbed.wire.messages import ROLES, MalformedError, MismatchError, Role
from carq_rt.testbed.wire.pmt_wire import PmtWire
from carq_rt.testbed.wire.ports import pump_for, readable, try_send
from carq_rt.testbed.wire.sockets import FINAL_LINGER_MS, Options, Sockets
from carq_rt.testbed.wire.status import Publisher, Status, status_of

_TICK_S = 0.05
_RECONNECT_TICKS = 40


class Node:
    """A source, relay or destination that talks to its radio over ZeroMQ.

    Either give it a thread with `serve`, or call `poll` from your own loop. `set_plan`, `status`
    and `stop` may be called from any thread. Use it in a ``with`` block, or call `close`
    once `serve` has returned.

    Parameters
    ----------
    endpoints
        An endpoint file. By default everything is on loopback, where ``carq-rt radio`` listens.
    key, insecure
        This node's secret key file, or else permission to reach other hosts without keys.
    wire
        ``"pmt"`` speaks to GNU Radio's ZeroMQ message blocks.
    open_loop
        Withhold ACK/NACK from the controller.
    payload
        For the source: ``payload(seq)`` gives the data of packet `seq`, at most `data_bytes` long.
        It is asked again for a packet whose frame never went out.
    deliver
        For the destination: ``deliver(seq, data)`` gets each packet once. Repeated ones come late.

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
        wire: Literal["native", "pmt"] = "native",
        open_loop: bool = False,
        payload: Callable[[int], bytes] | None = None,
        deliver: Callable[[int, bytes], None] | None = None,
    ) -> None:
        require_choice("role", role, ROLES)
        require_choice("wire", wire, ("native", "pmt"))
        if (payload and role != "source") or (deliver and role != "destination"):
            raise InputError("`payload` is for the source, and `deliver` for the destination")
        self._pmt = PmtWire(ROLES.index(role)) if wire == "pmt" else None
        self._station: Station
        if role == "source":
            self._station = Source(plan, not open_loop, payload)
        elif role == "relay":
            self._station = Relay(plan, not open_loop)
        else:
            self._station = Destination(plan, deliver)
        self._role = role
        self._hello = None if self._pmt else hello_from(self._station.node, self._station.table)
        self._stopping = self._hello_sent = self._busy = False
        self._unconnected_ticks = 0
        self._next_tick = 0.0
        addresses = load_endpoints(endpoints)
        self._sockets = Sockets(addresses, role, key, insecure)
        with ExitStack() as on_failure:
            on_failure.callback(self._sockets.close)
            self._publisher = Publisher(self._sockets, addresses, role, self.status)
            self._open(addresses)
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
        pump = None if self._pmt else pump_for(self._station, self._in)
        while not (self._stopping or self.finished):
            if self._in.closed:
                raise InputError("this node is closed; make a new one")
            # Busy-polling pauses after a tick with no traffic, so that an idle node uses no CPU.
            spin = busy_poll and self._busy
            self._tick()
            if pump:
                self._busy = pump.run(_TICK_S, spin) > 0
                continue
            while readable(self._in, self._next_tick - time.monotonic(), spin):
                self._answer(self._in.recv())
                if time.monotonic() >= self._next_tick or self.finished:
                    break
        self._stopping = False

    def poll(self, timeout: float = 0.0) -> int:
        """Answer what has arrived, waiting up to `timeout` seconds for it. Returns the count.

        Call it whenever `fileno` is readable, and at least ten times a second.
        """
        end = time.monotonic() + timeout
        count = 0
        while not self.finished:
            if (now := time.monotonic()) >= self._next_tick:
                self._tick()
            if readable(self._in, 0 if count else min(end - now, _TICK_S)):
                self._answer(self._in.recv())
                count += 1
                # A flood must not keep the caller from its other work.
                if now > end + _TICK_S:
                    break
            elif count or time.monotonic() >= end:
                break
        return count

    def fileno(self) -> int:
        """A descriptor for ``select`` or an event loop. When it is readable, call `poll`."""
        return self._in.fileno()

    def set_plan(self, plan: Plan) -> None:
        """Follow `plan` from the next frame on, losing no packet.

        It needs the same rates, packet sizes and retransmitter as the old one. If it is refused
        with `InputError`, the old one stays.
        """
        self._station.set_plan(plan)

    def status(self) -> Status:
        """The counters that the node publishes."""
        station = self._station
        counters = {"scheme": station.plan.scheme, **station.counters()}
        return status_of(self._role, station.slot, counters | station.drops.status())

    def stop(self) -> None:
        """Make `serve` return, within a tenth of a second."""
        self._stopping = True

    def close(self) -> None:
        if self.finished and not self._out.closed:
            self._out.linger = FINAL_LINGER_MS
            self._publisher.publish_final()
        self._sockets.close()

    def __enter__(self) -> Node:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _open(self, addresses: Endpoints) -> None:
        # Not IMMEDIATE: that discards unread messages, such as STOP, when the radio hangs up.
        options: Options = {zmq.RCVTIMEO: int(_TICK_S * 1000)}
        if self._pmt:
            self._address, out = addresses.pmt_addresses(self._role)
            self._in = self._sockets.connect(zmq.PULL, self._address, None, options)
            self._out = self._sockets.bind(zmq.PUSH, out, (), {})
        else:
            self._address, key = addresses.radio_address(self._role), addresses.radio.public_key
            options[zmq.ROUTING_ID] = self._role.encode()
            self._in = self._out = self._sockets.connect(zmq.DEALER, self._address, key, options)

    def _answer(self, data: bytes) -> None:
        if self._pmt:
            self._answer_pmt(self._pmt, data)
        elif (reply := self._station.handle(data)) and not try_send(self._out, reply):
            self._station.drops.counts["overflow"] += 1
        self._busy = True

    def _answer_pmt(self, pmt: PmtWire, data: bytes) -> None:
        try:
            native = pmt.to_native(data)
        except (MalformedError, MismatchError) as error:
            return self._station.drops.note(error, "the flowgraph")
        if reply := self._station.handle(native):
            for frame in pmt.from_native(reply):
                self._station.drops.counts["overflow"] += not try_send(self._out, frame)

    def _tick(self) -> None:
        now = time.monotonic()
        self._next_tick = now + _TICK_S
        self._publisher.publish_if_due(now)
        if self._hello and not (self._busy and self._hello_sent):
            self._send_hello(self._hello)
        self._busy = False

    def _send_hello(self, hello: bytes) -> None:
        if try_send(self._out, hello):
            self._hello_sent, self._unconnected_ticks = True, 0
            return
        self._unconnected_ticks += 1
        reconnects, ticks = divmod(self._unconnected_ticks, _RECONNECT_TICKS)
        if ticks == 0:
            if worth_logging(reconnects):
                log.info("no radio at %s has accepted this node yet", self._address)
            # ZeroMQ never retries by itself after a failed handshake or an oversized message.
            with suppress(zmq.ZMQError):
                self._in.disconnect(self._address)
            self._in.connect(self._address)
