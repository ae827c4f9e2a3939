"""The radio's end of the wire: who has joined, and what they send."""

from __future__ import annotations

import math
import os
import time
from collections.abc import Sequence
from typing import Protocol

from carq_rt.testbed.wire._codec import decode, encode
from carq_rt.testbed.wire.drops import Drops, log
from carq_rt.testbed.wire.messages import (
    OTHER_TABLE,
    RADIO,
    ROLES,
    Hello,
    MalformedError,
    Message,
    MismatchError,
    UnknownError,
)

# A node that has said nothing for this long is no longer waited for.
SILENCE_TIMEOUT_S = 0.5
_NAMES = [role.encode() for role in ROLES]


def hello_from(node: int, table: int) -> bytes:
    """A HELLO with a random session number, by which peers notice that this process restarted."""
    return encode([Hello(node, table, 0, int.from_bytes(os.urandom(4)))])


class Port(Protocol):
    """A ROUTER socket, whose peers go by their roles' names."""

    def send_to(self, name: bytes, data: bytes) -> bool:
        """False if the peer is absent or its queue is full. Never blocks."""

    def receive_from(self, timeout: float) -> tuple[bytes, bytes] | None:
        """A peer's name and its ZeroMQ frame, or None after at most `timeout` seconds."""


class Hub:
    def __init__(self, port: Port, table: int) -> None:
        self.drops = Drops()
        self.heard_at = [-math.inf] * len(ROLES)
        # Nodes just found to have restarted. They never got the last request, so will not answer.
        self.restarted: set[int] = set()
        self._port = port
        self._table = table
        self._sessions: dict[int, int] = {}
        self._hello = hello_from(RADIO, table)

    def joined(self, node: int) -> bool:
        return node in self._sessions

    def present(self, node: int, now: float) -> bool:
        return now - self.heard_at[node] < SILENCE_TIMEOUT_S

    def send(self, node: int, messages: Sequence[Message]) -> None:
        if messages and node in self._sessions:
            sent = self._port.send_to(_NAMES[node], encode(messages))
            self.drops.counts["overflow"] += not sent

    def receive(self, timeout: float) -> tuple[int, list[Message]] | None:
        """A node and its messages, or None if nothing valid came in time."""
        if (received := self._port.receive_from(timeout)) is None:
            return None
        name, data = received
        try:
            if name not in _NAMES:
                raise UnknownError("its routing id is not a role")
            node, messages = _NAMES.index(name), decode(data)
            for message in messages:
                if message.table != self._table and message.table:
                    raise MismatchError(OTHER_TABLE)
        except (MalformedError, MismatchError) as error:
            self.drops.note(error, f"the {name.decode()}" if name in _NAMES else "a stranger")
            if isinstance(error, MismatchError):
                # Our HELLO lets the node see the mismatch too.
                self._port.send_to(name, self._hello)
            return None
        if type(hello := messages[0]) is Hello:
            self._answer_hello(node, hello)
            messages = []
        if node not in self._sessions:
            return None
        self.heard_at[node] = time.monotonic()
        return node, messages

    def _answer_hello(self, node: int, hello: Hello) -> None:
        if node not in self._sessions:
            log.info("the %s joined", ROLES[node])
        elif self._sessions[node] != hello.session:
            log.info("the %s is back", ROLES[node])
            self.restarted.add(node)
        self._sessions[node] = hello.session
        self._port.send_to(_NAMES[node], self._hello)
