"""A node's libzmq sockets to its radio, on the native wire and on the PMT wire."""

from __future__ import annotations

import math
import time
from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Iterator
from contextlib import suppress

import zmq

from carq_rt.testbed.nodes.station import Station
from carq_rt.testbed.wire.connection_log import ConnectionLog
from carq_rt.testbed.wire.messages import NAMES
from carq_rt.testbed.wire.pmt_wire import PmtWire
from carq_rt.testbed.wire.ports import events_in, pump_for, readable, try_send
from carq_rt.testbed.wire.sockets import (
    QUEUE_LIMIT,
    TICK_S,
    TURNED_AWAY,
    Options,
    Socket,
    Sockets,
    dial,
)

# Not IMMEDIATE: that discards unread messages, such as STOP, when the radio hangs up.
_OPTIONS: Options = {zmq.RCVTIMEO: int(TICK_S * 1000)}
# After a protocol error, such as a wrong socket type, ZeroMQ gives the connection up for good.
# A retry that it has not announced by this time will never come.
_GIVEN_UP_S = 0.25
_WATCHED = zmq.EVENT_HANDSHAKE_SUCCEEDED | zmq.EVENT_DISCONNECTED | zmq.EVENT_CONNECT_RETRIED
# How long an answer waits for a flowgraph that has asked but is not yet listening.
_UNSENT_S = 2.0
# So long after a flowgraph connects, reports that wait behind one another are its backlog.
_BACKLOG_S = 0.25
# By wire: our socket for the flowgraph's sink, and that block's name.
PMT_SINKS = {"pmt": (zmq.PULL, "PUSH"), "pmt-pub": (zmq.SUB, "PUB")}


class _Uplink(ABC):
    """It notices when it is turned away, and never stops trying."""

    def __init__(self, station: Station, log: ConnectionLog, sockets: Sockets, inbound: Socket):
        self._station, self.log, self.inbound, self.outbound = station, log, inbound, inbound
        self._events = sockets.watch(inbound, _WATCHED | TURNED_AWAY)
        self._accepted, self._given_up, self._closed_at = False, False, math.inf
        self._dialled = dial(inbound, log.address)

    @abstractmethod
    def answer(self, data: bytes) -> None:
        """Act on one ZeroMQ frame."""

    def receive(self, timeout: float, spin: bool = False) -> bytes | None:
        return self.inbound.recv() if readable(self.inbound, timeout, spin) else None

    def answer_for(self, seconds: float, spin: bool, may_spin: bool) -> int:
        """Answer what comes within about `seconds`, and return the count.

        With `spin` the thread stays awake. With `may_spin` it does so once traffic has begun.
        """
        end, count = time.monotonic() + seconds, 0
        while not self._station.finished and (left := end - time.monotonic()) > 0:
            if (data := self.receive(left, spin or (may_spin and count > 0))) is not None:
                self.answer(data)
                count += 1
        return count

    def close(self, linger_ms: int) -> None:
        self.outbound.linger = linger_ms

    def redial(self) -> None:
        self._accepted, self._given_up, self._closed_at = False, False, math.inf
        with suppress(zmq.ZMQError):
            self.inbound.disconnect(self._dialled)
        self.inbound.connect(self._dialled)

    def _take_events(self) -> bool:
        """Act on ZeroMQ's events. True if a connection has been made since the last call."""
        made = False
        for event in events_in(self._events):
            if event == zmq.EVENT_HANDSHAKE_SUCCEEDED:
                made = self._accepted = True
                self.log.note_accepted()
            elif event == zmq.EVENT_DISCONNECTED:
                self._closed_at = time.monotonic()
                self.log.note_closed()
            elif event == zmq.EVENT_CONNECT_RETRIED:
                self._accepted, self._closed_at = False, math.inf
            else:
                self.log.note_refused()
        return made

    def _maintain(self, now: float) -> None:
        """Connect again if ZeroMQ has given up. Call it after `_take_events`."""
        if now - self._closed_at > _GIVEN_UP_S and not readable(self.inbound, 0):
            (self.log.note_broken if self._accepted else self.log.note_refused)()
            self._given_up, self._closed_at = True, math.inf
        if self._given_up and now >= self.log.retry_at:
            self.redial()
        self.log.tick(now)


class ZmqUplink(_Uplink):
    def __init__(self, station: Station, log: ConnectionLog, sockets: Sockets) -> None:
        options = _OPTIONS | {zmq.ROUTING_ID: NAMES[station.node].encode()}
        key, radio = sockets.endpoints.radio.public_key, log.address
        super().__init__(station, log, sockets, sockets.client(zmq.DEALER, radio, key, options))
        self._hello_sent, self._pump = False, pump_for(self.outbound)

    def answer(self, data: bytes) -> None:
        if (reply := self._station.handle(data)) and not try_send(self.outbound, reply):
            self._station.drops.count("overflow")

    def answer_for(self, seconds: float, spin: bool, may_spin: bool) -> int:
        if self._pump is None:
            return super().answer_for(seconds, spin, may_spin)
        return self._pump.answer_for(self._station, seconds, spin, may_spin)

    def tick(self, now: float, busy: bool) -> None:
        """`busy` means that messages came since the last tick."""
        if self._take_events() or not (busy and self._hello_sent):
            self._hello_sent = try_send(self.outbound, self._station.hello())
        self._maintain(now)


class PmtUplink(_Uplink):
    def __init__(self, station: Station, sockets: Sockets, wire: str) -> None:
        inward, outward = sockets.endpoints.pmt_addresses(NAMES[station.node])
        kind, block = PMT_SINKS[wire]
        advice = f"with the wire `{wire}`, the block there must be a ZMQ {block} Message Sink"
        log = ConnectionLog(inward, "flowgraph", advice)
        options = _OPTIONS | ({zmq.SUBSCRIBE: b""} if kind == zmq.SUB else {})
        super().__init__(station, log, sockets, sockets.client(kind, inward, None, options))
        self.outbound = sockets.bind(zmq.PUSH, outward, (), {})
        self._wire = PmtWire(station.node, station.drops)
        self._backlog_until = 0.0
        self._unsent: deque[tuple[float, bytes]] = deque()

    def answer(self, data: bytes) -> None:
        self._notice_restart()
        for native in self._wire.read(self._with_backlog(data)):
            if reply := self._station.handle(native):
                now = time.monotonic()
                self._unsent.extend((now, frame) for frame in self._wire.from_native(reply))
                self._flush(now)

    def tick(self, now: float, busy: bool) -> None:
        self._notice_restart()
        self._maintain(now)
        self._flush(now)

    def _with_backlog(self, data: bytes | None) -> Iterator[bytes]:
        while data is not None:
            yield data
            data = self.receive(0) if time.monotonic() < self._backlog_until else None

    def _notice_restart(self) -> None:
        # This wire has no HELLO. A new connection is a new flowgraph, which counts slots afresh.
        if self._take_events():
            self._station.restart()
            self._wire = PmtWire(self._station.node, self._station.drops)
            self._flush(math.inf)
            self._backlog_until = time.monotonic() + _BACKLOG_S

    def _flush(self, now: float) -> None:
        while self._unsent:
            made_at, frame = self._unsent[0]
            if now - made_at > _UNSENT_S or len(self._unsent) > QUEUE_LIMIT:
                self._station.drops.count("overflow")
            elif not try_send(self.outbound, frame):
                return
            self._unsent.popleft()
