"""A node's sockets to its radio, on the native wire and on the PMT wire."""

from __future__ import annotations

import time
from abc import ABC, abstractmethod
from collections import deque

import zmq

from carq_rt.testbed.nodes._station import Station
from carq_rt.testbed.wire.connection import Connection
from carq_rt.testbed.wire.endpoints import Endpoints
from carq_rt.testbed.wire.hello import hello_from
from carq_rt.testbed.wire.messages import NAMES, MalformedError, MismatchError
from carq_rt.testbed.wire.pmt_wire import PmtWire
from carq_rt.testbed.wire.ports import pump_for, readable, try_send
from carq_rt.testbed.wire.sockets import QUEUE_LIMIT, Options, Socket, Sockets

TICK_S = 0.05
# Not IMMEDIATE: that discards unread messages, such as STOP, when the radio hangs up.
_OPTIONS: Options = {zmq.RCVTIMEO: int(TICK_S * 1000)}
# How long an answer waits for a flowgraph that has asked but is not yet listening.
_UNSENT_S = 2.0


class Uplink(ABC):
    connection: Connection
    outbound: Socket

    def __init__(self, station: Station) -> None:
        self._station = station

    @abstractmethod
    def answer(self, data: bytes) -> None:
        """Act on one ZeroMQ frame."""

    @abstractmethod
    def tick(self, now: float, busy: bool) -> None:
        """Do what is due every `TICK_S`. `busy` means that messages came since the last tick."""

    def answer_for(self, seconds: float, spin: bool) -> int:
        """Answer what comes within about `seconds`, and return the count."""
        inbound, end, count = self.connection.socket, time.monotonic() + seconds, 0
        while not self._station.finished and (left := end - time.monotonic()) > 0:
            if readable(inbound, left, spin):
                self.answer(inbound.recv())
                count += 1
        return count


class NativeUplink(Uplink):
    def __init__(self, station: Station, sockets: Sockets, addresses: Endpoints) -> None:
        super().__init__(station)
        name, key = NAMES[station.node], addresses.radio.public_key
        self.connection = Connection(
            sockets,
            zmq.DEALER,
            addresses.radio_address(name),
            key,
            _OPTIONS | {zmq.ROUTING_ID: name.encode()},
            peer="radio",
            advice="the radio's `public_key` in our endpoint file may be wrong, "
            "or its own file may not list our key"
            if key
            else "it may need keys, or not be a radio",
        )
        self.outbound = self.connection.socket
        self._hello = hello_from(station.node, station.table, station.wire_version)
        self._hello_sent = False
        self._pump = pump_for(station, self.outbound)

    def answer(self, data: bytes) -> None:
        if (reply := self._station.handle(data)) and not try_send(self.outbound, reply):
            self._station.drops.counts["overflow"] += 1

    def answer_for(self, seconds: float, spin: bool) -> int:
        return self._pump.run(seconds, spin) if self._pump else super().answer_for(seconds, spin)

    def tick(self, now: float, busy: bool) -> None:
        if self.connection.is_new() or not (busy and self._hello_sent):
            self._hello_sent = try_send(self.outbound, self._hello)
        self.connection.maintain(now)


class PmtUplink(Uplink):
    def __init__(self, station: Station, sockets: Sockets, addresses: Endpoints) -> None:
        super().__init__(station)
        inward, outward = addresses.pmt_addresses(NAMES[station.node])
        self.connection = Connection(
            sockets,
            zmq.PULL,
            inward,
            None,
            _OPTIONS,
            peer="flowgraph",
            advice="the block there must be a ZMQ PUSH Message Sink",
        )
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
