"""The radio's end of the wire: who has joined, and what they send."""

from __future__ import annotations

import math
import time
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol

from msgspec.structs import replace

from carq_rt.testbed.wire import drops
from carq_rt.testbed.wire._codec import decode, encode
from carq_rt.testbed.wire.drops import Drops, log
from carq_rt.testbed.wire.messages import NAMES, RADIO, RELAYS, VERSION, Hello, Message, new_session
from carq_rt.testbed.wire.sockets import TICK_S

# A node that has said nothing for this long is no longer waited for.
SILENCE_TIMEOUT_S = 0.5
# A longer gap between two looks at the clock means that the radio itself was held up.
_STALL_S = 0.2
_NAMES = [name.encode() for name in NAMES]
_NODE_OF_NAME = {name: node for node, name in enumerate(_NAMES) if node != RADIO}


class Port(Protocol):
    """A ROUTER socket, whose peers go by their roles' names."""

    def send_to(self, name: bytes, data: bytes) -> bool:
        """False if the peer is absent or its queue is full. Never blocks."""

    def receive_from(self, timeout: float) -> tuple[bytes, bytes] | None:
        """A peer's name and its ZeroMQ frame, or None after at most `timeout` seconds."""

    def hang_up_on_others(self) -> None:
        """Close any earlier connection under the name of the last message's sender."""

    def tick(self, now: float) -> list[str]:
        """Do what is due every `TICK_S`. Returns why it has turned callers away since the last."""


@dataclass
class _Member:
    """The process that holds a role. A session number stands for a process."""

    session: int
    version: int
    predecessor: int | None = None
    rival: int | None = None
    heard_at: float = -math.inf
    quiet: bool = False


class Hub:
    """A new process takes over its role at once, as it is most often a restart.

    The hub then hangs up on the old one. If that is alive it calls again, and gets its role back.
    """

    def __init__(self, port: Port, table: int, relays: int = 1) -> None:
        self.drops = Drops()
        # Nodes just found to have restarted. They never got the last request, so will not answer.
        self.restarted: set[int] = set()
        self._port = port
        self._table = table
        self._members: dict[int, _Member] = {}
        self._hello = Hello(RADIO, table, 0, new_session())
        self._relays = relays
        # Two clocks, as of the last `look`. The second leaves out the radio's own stalls, which are
        # no fault of the nodes.
        self.now, self.listened_s, self._next_tick = time.monotonic(), 0.0, 0.0

    def joined(self, node: int) -> bool:
        return node in self._members

    def version(self, node: int) -> int:
        """The newest wire version that a node has said it uses."""
        return self._members[node].version if node in self._members else 1

    def look(self) -> None:
        """Bring the clocks up to date."""
        gap_s = (now := time.monotonic()) - self.now
        self.now = now
        self.listened_s += gap_s if gap_s < _STALL_S else _STALL_S

    def present(self, node: int) -> bool:
        member = self._members.get(node)
        return member is not None and self.listened_s - member.heard_at < SILENCE_TIMEOUT_S

    def log_absences(self) -> None:
        for node, member in self._members.items():
            if not (member.quiet or self.present(node)):
                member.quiet = True
                log.warning("the %s has gone quiet", NAMES[node])

    def send(self, node: int, messages: Sequence[Message]) -> None:
        known = messages and node in self._members
        if known and not self._port.send_to(_NAMES[node], encode(messages)):
            self.drops.count("overflow")

    def receive(self, timeout: float) -> tuple[int, list[Message]] | None:
        """A node and its messages, or None if nothing valid came in time."""
        received = self._port.receive_from(timeout)
        self.look()
        if self.now >= self._next_tick:
            self._next_tick = self.now + TICK_S
            for fault in self._port.tick(self.now):
                self.drops.complain(f"turned a caller away, as {fault}", kind=fault[:7])
        if received is None:
            return None
        name, data = received
        if (node := _NODE_OF_NAME.get(name)) is None:
            self.drops.note(drops.UnknownError("its routing id is not a role"), "a stranger")
            return None
        messages = self._decode(node, data)
        # Every connection brings a HELLO, though perhaps one that we refuse.
        if not messages or type(messages[0]) is Hello:
            self._port.hang_up_on_others()
            if not (messages and self._admit(node, messages.pop(0))):
                return None
        if (member := self._members.get(node)) is None:
            return None
        if member.quiet:
            log.info("the %s is heard again", NAMES[node])
        member.heard_at, member.quiet = self.listened_s, False
        return node, messages

    def _decode(self, node: int, data: bytes) -> list[Message]:
        try:
            messages = decode(data)
            for message in messages:
                if message.table != self._table and message.table:
                    raise drops.MismatchError(drops.OTHER_TABLE)
        except drops.BadMessageError as error:
            self.drops.note(error, f"the {NAMES[node]}")
            if isinstance(error, drops.MismatchError):
                # Our HELLO lets the node see the mismatch too.
                self._port.send_to(_NAMES[node], encode([self._hello]))
            return []
        return messages

    def _admit(self, node: int, hello: Message) -> bool:
        """Answer a HELLO. False if it comes from a second process in a role that is taken."""
        assert type(hello) is Hello
        name, member = NAMES[node], self._members.get(node)
        version = min(max(hello.slot, 1), VERSION)
        if member is None:
            log.info("the %s joined", name)
            self._members[node] = _Member(hello.session, version)
        elif hello.session != member.session:
            self.restarted.add(node)
            if hello.session == member.rival and self.present(node):
                self.send(node, [Hello(node, self._table, 0, member.session)])
                return False
            if hello.session == member.predecessor:
                self.drops.complain(f"refusing a second {name}: the first one is still running")
                self._members[node] = _Member(hello.session, version, rival=member.session)
            else:
                log.info("the %s is back, as a new process", name)
                self._members[node] = _Member(hello.session, version, predecessor=member.session)
        if node in RELAYS[max(self._relays, 1) :]:
            self.drops.complain(
                f"leaving out the {name}: its scenario has {self._relays} relay(s); raise --relays"
            )
        self.send(node, [replace(self._hello, slot=version if version > 1 else 0)])
        return True
