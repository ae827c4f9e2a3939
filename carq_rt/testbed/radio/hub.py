"""The radio's end of the wire: which nodes have joined, requests to them, and their answers."""

import math
import time
from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass

from carq_rt.arq._machines import Percentiles
from carq_rt.testbed.radio.air import Emulator
from carq_rt.testbed.radio.router import Router
from carq_rt.testbed.wire._native import decode, encode
from carq_rt.testbed.wire.drops import BadMessageError, Drops, log
from carq_rt.testbed.wire.link import fingerprint
from carq_rt.testbed.wire.messages import (
    DESTINATION,
    NAMES,
    RADIO,
    RELAYS,
    VERSION,
    Frame,
    Heard,
    Hello,
    Message,
    new_session,
)
from carq_rt.testbed.wire.sockets import TICK_S

# A node that has said nothing for this long is no longer waited for.
SILENCE_TIMEOUT_S = 0.5
# If a node is present but answers nothing for this long, we assume that it refuses our messages.
_MUTE_AFTER_S = 2 * SILENCE_TIMEOUT_S
# A longer gap between two readings of the clock means that the radio itself was delayed.
_STALL_S = 0.2
_FEEDBACK_LIMIT = 1024
# An answer that is this many slots late is not counted in the latencies.
_TIMED_SLOTS = 1024
_ROUTING_IDS = [name.encode() for name in NAMES]
_NODE_OF_NAME = {name: node for node, name in enumerate(_ROUTING_IDS) if node != RADIO}


@dataclass
class _Member:
    """The process that holds a role. Each process has its own session number."""

    session: int
    version: int
    predecessor: int | None = None
    rival: int | None = None
    # Times of its last message, and of the first request since its last answer, by `_listened_s`.
    heard_at: float = -math.inf
    asked_at: float = math.inf
    quiet: bool = False


class Hub:
    """A `strict` hub waits for every answer without a time limit.

    A new process takes over its role at once, because it is usually a restart. The old process's
    connection is closed. If that process is alive, it connects again and gets its role back.
    """

    def __init__(self, router: Router, emulator: Emulator, strict: bool) -> None:
        self.drops = Drops()
        self.latencies_us = Percentiles()
        self.stopping = False
        self.on_tick: Callable[[float], None] = lambda now: None
        # By node: messages to send in front of its next ones.
        self.held: dict[int, list[Message]] = defaultdict(list)
        # The destination's messages, and each other node's answer, until they are taken.
        self.feedback: list[Message] = []
        self.answers: dict[int, Message] = {}
        self._router, self._relays, self._strict = router, emulator.relays, strict
        self._table, self._session = fingerprint(emulator.modes), new_session()
        self._frame_packets, self._packet_bytes = emulator.modes.frame_packets(), emulator.size
        self._members: dict[int, _Member] = {}
        # By node, the kind and slot of the answer that is due; and when each frame was asked for.
        self._awaited: dict[int, tuple[type[Message], int]] = {}
        self._asked_at: dict[tuple[int, int], tuple[int, float]] = {}
        # Two clocks, as last read. The second leaves out the radio's own delays, so that a node
        # is not blamed for them.
        self._now, self._listened_s, self._next_tick = time.monotonic(), 0.0, 0.0

    def joined(self, node: int) -> bool:
        return node in self._members

    def version(self, node: int) -> int:
        """The newest wire version that a node has said it uses."""
        return self._members[node].version if node in self._members else 1

    def present(self, node: int) -> bool:
        member = self._members.get(node)
        return member is not None and self._listened_s - member.heard_at < SILENCE_TIMEOUT_S

    def send(self, node: int, messages: Sequence[Message]) -> None:
        if held := self.held.pop(node, None):
            messages = [*held, *messages]
        known = messages and node in self._members
        if known and not self._router.send_to(_ROUTING_IDS[node], encode(messages)):
            self.drops.count("overflow")

    def ask(self, node: int, messages: Sequence[Message], kind: type[Message], slot: int) -> None:
        """Send `messages`, which require an answer of this kind and slot."""
        if self._strict or self._takes_part(node):
            self._awaited[node] = kind, slot
        if kind is Frame:
            self._asked_at[node, slot % _TIMED_SLOTS] = slot, time.monotonic()
        self.send(node, messages)

    def collect(self, deadline: float | None) -> bool:
        """Wait for the answers. False if a node that takes part gave none in time.

        In lockstep there is no `deadline`, and each node has `SILENCE_TIMEOUT_S`.
        """
        self._read_clock()
        lockstep_end = math.inf if self._strict else self._listened_s + SILENCE_TIMEOUT_S
        while self._awaited and not self.stopping:
            left = deadline - self._now if deadline else lockstep_end - self._listened_s
            if left <= 0:
                break
            self._listen(left, deadline or math.inf)
        in_time = not self._awaited
        self._awaited.clear()
        return in_time

    def wait_until(self, moment: float, done: Callable[[], bool] = lambda: False) -> None:
        while (now := time.monotonic()) < moment and not (self.stopping or done()):
            self._listen(moment - now)

    def tick(self) -> None:
        """Do the periodic work, if it is due. Call it while no answer's latency is being timed."""
        if self._now < self._next_tick:
            return
        self._next_tick = self._now + TICK_S
        for fault in self._router.refusals():
            self.drops.complain("turned a caller away, as %s", fault)
        for node, member in self._members.items():
            if not (self._strict or member.quiet or self.present(node)):
                member.quiet = True
                log.warning("the %s has gone quiet", NAMES[node])
                self._router.hang_up_on_quiet(_ROUTING_IDS[node])
        self.on_tick(self._now)

    def _read_clock(self) -> None:
        now = time.monotonic()
        gap_s = now - self._now
        self._now = now
        self._listened_s += gap_s if gap_s < _STALL_S else _STALL_S

    def _takes_part(self, node: int) -> bool:
        member, now = self._members[node], self._listened_s
        member.asked_at = min(member.asked_at, now) if self.present(node) else math.inf
        if now - member.asked_at < _MUTE_AFTER_S:
            return self.present(node)
        self.drops.complain(
            f"getting no answer from the {NAMES[node]}, though it is there: "
            "it may hold another plan, as its own log would say"
        )
        # Nothing can be sent without the other two, so waiting for them costs nothing.
        return node not in RELAYS

    def _listen(self, timeout: float, deadline: float = math.inf) -> None:
        received = self._router.receive_from(timeout if timeout < TICK_S else TICK_S)
        self._read_clock()
        if not (self._awaited and received):
            self.tick()
        if received is None:
            return
        if (node := _NODE_OF_NAME.get(received[0])) is None:
            error = BadMessageError("its routing id is not a role", "unknown")
            return self.drops.note(error, "a stranger")
        try:
            messages = decode(received[1], self._table, self._frame_packets, self._packet_bytes)
            self._take(node, messages, self._now <= deadline)
        except BadMessageError as error:
            self.drops.note(error, f"the {NAMES[node]}")
            # Every connection brings a HELLO, though perhaps one that we refuse.
            self._router.hang_up_on_others()
            if error.cause == "refused":
                # Our HELLO lets the node see the mismatch too.
                self._greet(node, Hello(RADIO, self._table, 0, self._session))

    def _take(self, node: int, messages: list[Message], in_time: bool) -> None:
        hello = messages[0]
        if type(hello) is Hello:
            self._router.hang_up_on_others()
            messages = messages[1:]
            if not self._admit(node, hello):
                return
        if (member := self._members.get(node)) is None:
            return
        if member.quiet:
            log.info("the %s is heard again", NAMES[node])
        member.heard_at, member.quiet = self._listened_s, False
        if messages:
            member.asked_at = math.inf
        due = self._awaited.get(node) if in_time else None
        for message in messages:
            is_due = due is not None and type(message) is due[0] and message.slot == due[1]
            if is_due:
                del self._awaited[node]
                due = None
            if node != DESTINATION:
                self._take_answer(node, message, is_due)
            elif len(self.feedback) < _FEEDBACK_LIMIT:
                self.feedback.append(message)
            else:
                self.drops.count("overflow")

    def _take_answer(self, node: int, message: Message, is_due: bool) -> None:
        if message.node != node or type(message) not in (Frame, Heard):
            raise BadMessageError("a message out of turn")
        key = node, message.slot % _TIMED_SLOTS
        if type(message) is Frame and self._asked_at.get(key, (-1,))[0] == message.slot:
            _, asked_at = self._asked_at.pop(key)
            self.latencies_us.add(round((self._now - asked_at) * 1e6))
        if is_due:
            self.answers[node] = message
        else:
            self.drops.count("stale")

    def _admit(self, node: int, hello: Hello) -> bool:
        """Answer a HELLO. False if it comes from a second process in a role that is taken."""
        name, member = NAMES[node], self._members.get(node)
        version = min(max(hello.slot, 1), VERSION)
        if member is None:
            log.info("the %s joined", name)
            self._members[node] = _Member(hello.session, version)
        elif hello.session != member.session:
            # The last request went to another process, so no answer will come.
            self._awaited.pop(node, None)
            if hello.session == member.rival and self.present(node):
                self._greet(node, Hello(node, self._table, 0, member.session))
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
        self._greet(node, Hello(RADIO, self._table, version if version > 1 else 0, self._session))
        return True

    def _greet(self, node: int, hello: Hello) -> None:
        self._router.send_to(_ROUTING_IDS[node], encode([hello]))
