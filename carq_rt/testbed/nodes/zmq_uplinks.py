"""A node's libzmq sockets to its radio, on the native wire and on the PMT wire."""

from __future__ import annotations

import time
from collections import deque

import zmq

from carq_rt.testbed.nodes.station import Station
from carq_rt.testbed.nodes.uplink import TICK_S, Uplink
from carq_rt.testbed.wire.connection import Connection
from carq_rt.testbed.wire.connection_log import ConnectionLog
from carq_rt.testbed.wire.endpoints import Endpoints
from carq_rt.testbed.wire.messages import NAMES, MalformedError, MismatchError
from carq_rt.testbed.wire.pmt_wire import PmtWire
from carq_rt.testbed.wire.ports import pump_for, readable, try_send
from carq_rt.testbed.wire.sockets import (
    QUEUE_LIMIT,
    Options,
    Socket,
    Sockets,
)

# Not IMMEDIATE: that discards unread messages, such as STOP, when the radio hangs up.
_OPTIONS: Options = {zmq.RCVTIMEO: int(TICK_S * 1000)}
# How long an answer waits for a flowgraph that has asked but is not yet listening.
_UNSENT_S = 2.0


class _LibzmqUplink(Uplink):
    connection: Connection
    outbound: Socket

    def fileno(self) -> int:
        return self.connection.socket.fileno()

    def receive(self, timeout: float, spin: bool = False) -> bytes | None:
        inbound = self.connection.socket
        return inbound.recv() if readable(inbound, timeout, spin) else None

    def close(self, linger_ms: int) -> None:
        self.outbound.linger = linger_ms


class ZmqUplink(_LibzmqUplink):
    """The native wire, for keys, inproc and host names."""

    def __init__(
        self, station: Station, log: ConnectionLog, hello: bytes, sockets: Sockets, key: str | None
    ) -> None:
        super().__init__(station, log)
        options = _OPTIONS | {zmq.ROUTING_ID: NAMES[station.node].encode()}
        self.connection = Connection(sockets, zmq.DEALER, key, options, log)
        self.outbound = self.connection.socket
        self._hello, self._hello_sent = hello, False
        self._pump = pump_for(self.outbound)

    def answer(self, data: bytes) -> None:
        if (reply := self._station.handle(data)) and not try_send(self.outbound, reply):
            self._station.drops.count("overflow")

    def answer_for(self, seconds: float, spin: bool, may_spin: bool) -> int:
        if self._pump is None:
            return super().answer_for(seconds, spin, may_spin)
        return self._pump.answer_for(self._station, seconds, spin, may_spin)

    def tick(self, now: float, busy: bool) -> None:
        if self.connection.is_new() or not (busy and self._hello_sent):
            self._hello_sent = try_send(self.outbound, self._hello)
        self.connection.maintain(now)


class PmtUplink(_LibzmqUplink):
    def __init__(self, station: Station, sockets: Sockets, addresses: Endpoints) -> None:
        inward, outward = addresses.pmt_addresses(NAMES[station.node])
        advice = "the block there must be a ZMQ PUSH Message Sink"
        super().__init__(station, ConnectionLog(inward, "flowgraph", advice))
        self.connection = Connection(sockets, zmq.PULL, None, _OPTIONS, self.log)
        self.outbound = sockets.bind(zmq.PUSH, outward, (), {})
        self._wire = PmtWire(station.node)
        self._unsent: deque[tuple[float, bytes]] = deque()

    def answer(self, data: bytes) -> None:
        self._notice_restart()
        try:
            native = self._wire.to_native(data)
        except (MalformedError, MismatchError) as error:
            return self._station.drops.note(error, "the flowgraph")
        if reply := self._station.handle(native):
            now = time.monotonic()
            self._unsent.extend((now, frame) for frame in self._wire.from_native(reply))
            self._flush(now)

    def tick(self, now: float, busy: bool) -> None:
        self._notice_restart()
        self.connection.maintain(now)
        self._flush(now)

    def _notice_restart(self) -> None:
        # This wire has no HELLO. A new connection is a new flowgraph, which counts slots afresh.
        if self.connection.is_new():
            self._station.restart()

    def _flush(self, now: float) -> None:
        while self._unsent:
            made_at, frame = self._unsent[0]
            if now - made_at > _UNSENT_S or len(self._unsent) > QUEUE_LIMIT:
                self._station.drops.counts["overflow"] += 1
            elif not try_send(self.outbound, frame):
                return
            self._unsent.popleft()
