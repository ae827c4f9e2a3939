"""Counters as JSON on a PUB socket, which drops what a slow watcher does not take."""

import math
import time
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import msgspec
import zmq

from carq_rt.testbed.wire.drops import Drops
from carq_rt.testbed.wire.messages import NAMES
from carq_rt.testbed.wire.sockets import Options, Sockets, dial

VERSION = 1
INTERVAL_S = 0.2
_REFUSAL_SHOWN_S = 10.0
_OPTIONS: Options = {zmq.SNDHWM: 4, zmq.MAXMSGSIZE: 1 << 14}

Status = dict[str, Any]


class Publisher:
    def __init__(self, sockets: Sockets, name: str, read: Callable[[], Status]) -> None:
        address = sockets.endpoints.status_address(name)
        self._socket = sockets.bind(zmq.PUB, address, sockets.endpoints.all_keys(), _OPTIONS)
        self._read = read
        self._due = 0.0

    def publish_if_due(self, now: float) -> None:
        if now >= self._due:
            self._due = now + INTERVAL_S
            self._socket.send(msgspec.json.encode(self._read()), zmq.NOBLOCK)

    def publish_final(self) -> None:
        """Publish the final counters, and allow a short time for sending them."""
        self._socket.linger = 100
        self.publish_if_due(self._due)


def status_of(name: str, slot: int, counters: Status, drops: Drops) -> Status:
    refusal = drops.refusal if time.monotonic() - drops.refused_at < _REFUSAL_SHOWN_S else None
    troubles = {"dropped": dict(drops.counts), "refusal": refusal}
    return {"version": VERSION, "part": name, "slot": slot, **counters, **troubles}


class Watcher:
    """The newest status of every part, and when it came."""

    def __init__(self, sockets: Sockets, names: Sequence[str] = NAMES) -> None:
        self.latest: dict[str, Status] = {}
        self.heard_at = dict.fromkeys(names, -math.inf)
        self._poller, endpoints = zmq.Poller(), sockets.endpoints
        self._names = {}
        for name in names:
            address, key = endpoints.status_address(name), endpoints.part(name).public_key
            if endpoints.all_keys() and not key:
                continue
            socket = sockets.client(zmq.SUB, address, key, _OPTIONS | {zmq.SUBSCRIBE: b""})
            dial(socket, address)
            self._poller.register(socket, zmq.POLLIN)
            self._names[socket] = name

    def watch(self, seconds: float) -> Iterator[Status]:
        """Each status that arrives within `seconds`."""
        end = time.monotonic() + seconds
        while (left := end - time.monotonic()) > 0:
            for socket, _ in self._poller.poll(math.ceil(left * 1000)):
                name = self._names[socket]
                try:
                    status = msgspec.json.decode(socket.recv(), type=dict)
                except (ValueError, msgspec.DecodeError, RecursionError):
                    continue
                if status.get("version") == VERSION and status.get("part") == name:
                    self.latest[name], self.heard_at[name] = status, time.monotonic()
                    yield status
