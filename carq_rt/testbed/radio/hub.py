"""The radio's end of the wire: who has joined, and asking them no longer than is of use."""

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
# A node that is there, but has answered nothing for this long, is taken to refuse our messages.
_MUTE_AFTER_S = 2 * SILENCE_TIMEOUT_S
# A longer gap between two looks at the clock means that the radio itself was held up.
_STALL_S = 0.2
_FEEDBACK_LIMIT = 1024
# An answer that is so many slots late no longer counts in the latencies.
_TIMED_SLOTS = 1024
_NODE_OF_NAME = {name.encode(): node for node, name in enumerate(NAMES) if node != RADIO}


@dataclass
class _Member:
    """The process that holds a role. A session number stands for a process."""

    session: int
    version: int
    predecessor: int | None = None
    rival: int | None = None
    # On the hub's `_listened_s`: its last message, and the first request since its last answer.
    heard_at: float = -math.inf
    asked_at: float = math.inf
    quiet: bool = False


class Hub:
    """A `strict` one waits for every answer, however long.

    A new process takes over its role at once, as it is most often a restart. The hub then hangs
    up on the old one. If that is alive it calls again, and gets its role back.
    """

    def __init__(self, router: Router, emulator: Emulator, strict: bool) -> None:
        self.drops, self.latencies_us, self.stopping = Drops(), Percentiles(), False
        self.on_tick: Callable[[float], None] = lambda now: None
        # What goes in front of each node's next messages.
        self.held: dict[int, list[Message]] = defaultdict(list)
        # The destination's messages, and each other node's answer, until they are taken.
        self.feedback: list[Message] = []
        self.answers: dict[int, Message] = {}
        self._router, self._relays, self._strict = router, emulator.relays, strict
        self._table, self._session = fingerprint(emulator.modes), new_session()
        self._sizes = emulator.modes.frame_packets(), emulator.size
        self._members: dict[int, _Member] = {}
        # By node, the kind and slot of the answer that is due; and when each frame was asked for.
        self._awaited: dict[int, tuple[type[Message], int]] = {}
        self._asked_at: dict[tuple[int, int], tuple[int, float]] = {}
        # Two clocks, as of the last look. The second leaves out the radio's own stalls, which are
        # no fault of the nodes.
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
        messages = [*self.held.pop(node, ()), *messages]
        known = messages and node in self._members
        if known and not self._router.send_to(NAMES[node].encode(), encode(messages)):
            self.drops.count("overflow")

    def ask(self, node: int, messages: Sequence[Message], kind: type[Message], slot: int) -> None:
        """Send `messages`, which call for an answer of this kind and slot."""
        if self._strict or self._takes_part(node):
            self._awaited[node] = kind, slot
        if kind is Frame:
            self._asked_at[node, slot % _TIMED_SLOTS] = slot, time.monotonic()
        self.send(node, messages)

    def collect(self, deadline: float | None) -> bool:
        """Wait for the answers. False if a node that takes part gave none in time.

        In lockstep there is no `deadline`, and each has as long as it takes to be missed.
        """
        self._look()
        end = deadline or (math.inf if self._strict else self._listened_s + SILENCE_TIMEOUT_S)
        while self._awaited and not self.stopping:
            if (left := end - (self._now if deadline else self._listened_s)) <= 0:
                break
            self._listen(left, deadline or math.inf)
        in_time, self._awaited = not self._awaited, {}
        return in_time

    def wait_until(self, moment: float, done: Callable[[], bool] = lambda: False) -> None:
        while (now := time.monotonic()) < moment and not (self.stopping or done()):
            self._listen(moment - now)

    def tick(self) -> None:
        """Do the chores, if they are due. Call it while no answer's latency is being timed."""
        if self._now < self._next_tick:
            return
        self._next_tick = self._now + TICK_S
        for fault in self._router.refusals():
            self.drops.complain("turned a caller away, as %s", fault)
        for node, member in self._members.items():
            if not (self._strict or member.quiet or self.present(node)):
                member.quiet = True
                log.warning("the %s has gone quiet", NAMES[node])
                self._router.hang_up_on_quiet(NAMES[node].encode())
        self.on_tick(self._now)

    def _look(self) -> None:
        gap_s = (now := time.monotonic()) - self._now
        self._now = now
        self._listened_s += min(gap_s, _STALL_S)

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
        received = self._router.receive_from(min(timeout, TICK_S))
        self._look()
        if not (self._awaited and received):
            self.tick()
        if received is None:
            return
        if (node := _NODE_OF_NAME.get(received[0])) is None:
            error = BadMessageError("its routing id is not a role", "unknown")
            return self.drops.note(error, "a stranger")
        try:
            self._take(node, decode(received[1], self._table, *self._sizes), self._now <= deadline)
        except BadMessageError as error:
            self.drops.note(error, f"the {NAMES[node]}")
            # Every connection brings a HELLO, though perhaps one that we refuse.
            self._router.hang_up_on_others()
            if error.cause == "refused":
                # Ours lets the node see the mismatch too.
                self._greet(node, Hello(RADIO, self._table, 0, self._session))

    def _take(self, node: int, messages: list[Message], in_time: bool) -> None:
        if type(hello := messages[0]) is Hello:
            self._router.hang_up_on_others()
            messages = messages[1:]
            if not self._admit(node, hello):
                return
        if (member := self._members.get(node)) is None:
            return
        if member.quiet:
            log.info("the %s is heard again", NAMES[node])
        member.heard_at, member.quiet = self._listened_s, False
        for message in messages:
            member.asked_at = math.inf
            is_due = in_time and self._awaited.get(node) == (type(message), message.slot)
            if is_due:
                del self._awaited[node]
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
            self.latencies_us.add(round((self._now - self._asked_at.pop(key)[1]) * 1e6))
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
        self._router.send_to(NAMES[node].encode(), encode([hello]))
