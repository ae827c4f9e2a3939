"""A node's libzmq sockets to its radio, on the native wire and on the PMT wire."""

import math
import time
from collections import deque
from collections.abc import Iterator
from contextlib import suppress

import zmq

from carq_rt.testbed.nodes.uplink import NO_RADIO, Uplink
from carq_rt.testbed.wire._native import Station
from carq_rt.testbed.wire.messages import NAMES
from carq_rt.testbed.wire.pmt_wire import PmtWire
from carq_rt.testbed.wire.ports import Socket, events_in, pump_for, readable, try_send
from carq_rt.testbed.wire.sockets import QUEUE_LIMIT, TICK_S, TURNED_AWAY, Options, Sockets, dial

# Not IMMEDIATE: that discards unread messages, such as STOP, when the radio disconnects.
_OPTIONS: Options = {zmq.RCVTIMEO: int(TICK_S * 1000)}
# After a protocol error, such as a wrong socket type, ZeroMQ never reconnects.
# If it has not announced a retry after this time, we reconnect ourselves.
_GIVEN_UP_S = 0.25
_WATCHED = zmq.EVENT_HANDSHAKE_SUCCEEDED | zmq.EVENT_DISCONNECTED | zmq.EVENT_CONNECT_RETRIED
# How long an answer waits for a flowgraph that has sent a report but is not yet listening.
_UNSENT_S = 2.0
# For this time after a flowgraph connects, queued reports are old, and only the newest is used.
_BACKLOG_S = 0.25
# By wire: our socket for the flowgraph's sink, and that block's name.
PMT_SINKS = {"pmt": (zmq.PULL, "PUSH"), "pmt-pub": (zmq.SUB, "PUB")}


class LibzmqUplink(Uplink):
    """It takes messages from `inbound`, a socket that connects to `address`."""

    def __init__(
        self, station: Station, address: str, advice: str, sockets: Sockets, inbound: Socket
    ) -> None:
        super().__init__(station, address, advice)
        self.inbound = self._outbound = inbound
        self._events = sockets.watch(inbound, _WATCHED | TURNED_AWAY)
        self._dialled = ""
        self._closed_at = math.inf
        self._given_up = self._busy = False

    def answer_for(self, seconds: float, busy_poll: bool) -> int:
        """Wait up to `seconds` for a message, and then answer all that have come."""
        start, count = time.monotonic(), 0
        spin = busy_poll and self._busy
        while not self._station.finished and readable(self.inbound, 0 if count else seconds, spin):
            self._answer(self.inbound.recv())
            count += 1
            # A flood must not keep the caller from its other work.
            if time.monotonic() > start + TICK_S:
                break
        return count

    # `poll` needs this version, which returns when the queue is empty. The compiled loop does not.
    answer_waiting = answer_for

    def finish(self, linger_ms: int) -> None:
        self._outbound.linger = linger_ms

    def dial(self) -> None:
        self._closed_at, self._given_up = math.inf, False
        with suppress(zmq.ZMQError):
            self.inbound.disconnect(self._dialled)
        self._dialled = dial(self.inbound, self.address)

    def tick(self, now: float, busy: bool) -> None:
        self._busy = busy
        self._take_events()
        if now - self._closed_at > _GIVEN_UP_S and not readable(self.inbound, 0):
            self._note_fault()
            self._given_up, self._closed_at = True, math.inf
        if self._given_up and now >= self._retry_at:
            self.dial()

    def _take_events(self) -> None:
        for event, _ in events_in(self._events):
            if event == zmq.EVENT_HANDSHAKE_SUCCEEDED:
                self._note_accepted()
            elif event == zmq.EVENT_DISCONNECTED:
                self._closed_at = time.monotonic()
            elif event == zmq.EVENT_CONNECT_RETRIED:
                self._accepted, self._closed_at = False, math.inf
            else:
                self._note_fault()

    def _answer(self, data: bytes) -> None:
        if (reply := self._station.handle(data)) and not try_send(self._outbound, reply):
            self._station.drops.count("overflow")


class ZmqUplink(LibzmqUplink):
    def __init__(self, station: Station, address: str, sockets: Sockets) -> None:
        key, name = sockets.endpoints.radio.public_key, NAMES[station.node].encode()
        wrong_key = "the radio's `public_key` in our endpoint file is wrong, or its file lacks ours"
        dealer = sockets.client(zmq.DEALER, address, key, _OPTIONS | {zmq.ROUTING_ID: name})
        super().__init__(station, address, wrong_key if key else NO_RADIO, sockets, dealer)
        self._pump = pump_for(dealer)

    def answer_for(self, seconds: float, busy_poll: bool) -> int:
        if self._pump is None:
            return super().answer_for(seconds, busy_poll)
        return self._pump.answer_for(self._station, seconds, busy_poll)

    def tick(self, now: float, busy: bool) -> None:
        super().tick(now, busy)
        if not busy:
            try_send(self._outbound, self._station.hello)

    def _note_accepted(self) -> None:
        super()._note_accepted()
        try_send(self._outbound, self._station.hello)


class PmtUplink(LibzmqUplink):
    def __init__(self, station: Station, sockets: Sockets, wire: str) -> None:
        inward, outward = sockets.endpoints.pmt_addresses(NAMES[station.node])
        kind, block = PMT_SINKS[wire]
        advice = f"with the wire `{wire}`, the block there must be a ZMQ {block} Message Sink"
        options = _OPTIONS | ({zmq.SUBSCRIBE: b""} if kind == zmq.SUB else {})
        inbound = sockets.client(kind, inward, None, options)
        super().__init__(station, inward, advice, sockets, inbound)
        self._outbound = sockets.bind(zmq.PUSH, outward, (), {})
        self._wire = PmtWire(station.node, station.drops)
        self._backlog_until = 0.0
        self._unsent: deque[tuple[float, bytes]] = deque()

    def _answer(self, data: bytes) -> None:
        self._take_events()
        for native in self._wire.read(self._with_backlog(data)):
            if reply := self._station.handle(native):
                now = time.monotonic()
                self._unsent.extend((now, frame) for frame in self._wire.from_native(reply))
                self._flush(now)

    def tick(self, now: float, busy: bool) -> None:
        super().tick(now, busy)
        self._flush(now)

    def _with_backlog(self, data: bytes) -> Iterator[bytes]:
        yield data
        while time.monotonic() < self._backlog_until and readable(self.inbound, 0):
            yield self.inbound.recv()

    def _note_accepted(self) -> None:
        super()._note_accepted()
        # This wire has no HELLO. A new connection is a new flowgraph, which counts slots from 0.
        self._station.restart()
        self._wire = PmtWire(self._station.node, self._station.drops)
        self._flush(math.inf)
        self._backlog_until = time.monotonic() + _BACKLOG_S

    def _flush(self, now: float) -> None:
        while self._unsent:
            made_at, frame = self._unsent[0]
            if now - made_at > _UNSENT_S or len(self._unsent) > QUEUE_LIMIT:
                self._station.drops.count("overflow")
            elif not try_send(self._outbound, frame):
                return
            self._unsent.popleft()
