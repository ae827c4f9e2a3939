"""Asking the nodes, and waiting for their answers no longer than is of use."""

from __future__ import annotations

import math
import time
from collections import defaultdict, deque
from collections.abc import Callable, Sequence

from carq_rt.testbed.radio.hub import SILENCE_TIMEOUT_S, Hub
from carq_rt.testbed.wire.drops import MalformedError
from carq_rt.testbed.wire.messages import DESTINATION, NAMES, RELAYS, Frame, Heard, Message, Nack
from carq_rt.testbed.wire.percentiles import Percentiles

_TICK_S = 0.1
_FEEDBACK_LIMIT = 1024
# A node that is there, but has answered nothing for this long, is taken to refuse our messages.
_MUTE_AFTER_S = 2 * SILENCE_TIMEOUT_S


class Exchange:
    """A `strict` one waits for every answer, however long. `check` refuses an impossible frame."""

    def __init__(self, hub: Hub, check: Callable[[Frame], None], strict: bool) -> None:
        self.hub, self._check, self._strict = hub, check, strict
        self.stopping = False
        self.on_tick: Callable[[float], None] = lambda now: None
        self.latencies_us = Percentiles()
        # The destination's messages, and each other node's answer, until they are taken.
        self.feedback: list[Message] = []
        self.answers: dict[int, Message] = {}
        # By node: the kind and slot of the answer that is due, and since when none has come.
        self._awaited: dict[int, tuple[type[Message], int]] = {}
        self._unanswered_since: dict[int, float] = {}
        self._asked: dict[int, deque[tuple[int, float]]] = defaultdict(lambda: deque(maxlen=1024))

    def ask(self, node: int, messages: Sequence[Message], kind: type[Message], slot: int) -> None:
        """Send `messages`, which call for an answer of this kind and slot."""
        self._awaited[node] = kind, slot
        self._unanswered_since.setdefault(node, self.hub.listened_s)
        if kind is Frame:
            self._asked[node].append((slot, time.monotonic()))
        self.hub.send(node, messages)

    def collect(self, deadline: float | None) -> bool:
        """Wait for the answers. False if a node that takes part gave none in time.

        In lockstep there is no `deadline`, and each has as long as it takes to be missed.
        """
        hub = self.hub
        hub.look()
        end = deadline or (math.inf if self._strict else hub.listened_s + SILENCE_TIMEOUT_S)
        if not self._strict:
            self._awaited = {n: due for n, due in self._awaited.items() if self._takes_part(n)}
        hub.restarted.clear()
        while self._awaited and not self.stopping:
            if (left := end - (hub.now if deadline else hub.listened_s)) <= 0:
                break
            self.listen(left, deadline or math.inf)
            while hub.restarted:
                self._awaited.pop(node := hub.restarted.pop(), None)
                self._unanswered_since.pop(node, None)
        in_time, self._awaited = not self._awaited, {}
        return in_time

    def wait_until(self, moment: float, done: Callable[[], bool] = lambda: False) -> None:
        while (now := time.monotonic()) < moment and not (self.stopping or done()):
            self.listen(moment - now)

    def tick(self, now: float) -> None:
        if not self._strict:
            self.hub.log_absences()
        self.on_tick(now)

    def listen(self, timeout: float, deadline: float = math.inf) -> None:
        received = self.hub.receive(timeout if timeout < _TICK_S else _TICK_S)
        now = self.hub.now
        if not self._awaited or received is None:
            self.tick(now)
        if received is None or not received[1]:
            return
        node, messages = received
        self._unanswered_since.pop(node, None)
        if node == DESTINATION:
            return self._take_feedback(messages, now <= deadline)
        for message in messages:
            try:
                self._take_answer(node, message, now, now <= deadline)
            except MalformedError as error:
                self.hub.drops.note(error, f"the {NAMES[node]}")

    def _takes_part(self, node: int) -> bool:
        if not self.hub.present(node):
            self._unanswered_since.pop(node, None)
            return False
        now = self.hub.listened_s
        if now - self._unanswered_since.get(node, now) < _MUTE_AFTER_S:
            return True
        self.hub.drops.complain(
            f"getting no answer from the {NAMES[node]}, though it is there: "
            "it may hold another plan, as its own log would say"
        )
        # Nothing can be sent without the other two, so waiting for them costs nothing.
        return node not in RELAYS

    def _take_feedback(self, messages: list[Message], in_time: bool) -> None:
        self.feedback += messages
        if (excess := len(self.feedback) - _FEEDBACK_LIMIT) > 0:
            del self.feedback[_FEEDBACK_LIMIT:]
            self.hub.drops.count("overflow", excess)
        due = self._awaited.get(DESTINATION) if in_time else None
        for message in messages:
            if type(message) is Nack and due == (Nack, message.slot):
                del self._awaited[DESTINATION]
                break

    def _take_answer(self, node: int, message: Message, now: float, in_time: bool) -> None:
        if message.node != node or type(message) not in (Frame, Heard):
            raise MalformedError("a message out of turn")
        if type(message) is Frame:
            self._check(message)
            self._note_latency(node, message.slot, now)
        if in_time and self._awaited.get(node) == (type(message), message.slot):
            del self._awaited[node]
            self.answers[node] = message
        else:
            self.hub.drops.count("stale")

    def _note_latency(self, node: int, slot: int, now: float) -> None:
        asked = self._asked[node]
        while asked and asked[0][0] <= slot:
            asked_for, asked_at = asked.popleft()
            if asked_for == slot:
                self.latencies_us.add((now - asked_at) * 1e6)
