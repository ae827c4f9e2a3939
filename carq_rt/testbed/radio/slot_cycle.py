"""The slot cycle of the emulated radios, in lockstep or by the clock.

One round is two exchanges. The destination hears the last round's frames and answers with
feedback. Then the source decides for this slot while the relay decides for the one before.
"""

from __future__ import annotations

import math
import time
from collections import deque
from collections.abc import Callable, Sequence

from carq_rt.testbed.radio.air import Emulator
from carq_rt.testbed.radio.faults import Faults, FaultyPath
from carq_rt.testbed.radio.hub import SILENCE_TIMEOUT_S, Hub
from carq_rt.testbed.radio.percentiles import Latencies
from carq_rt.testbed.wire._packets import check_frame
from carq_rt.testbed.wire.messages import (
    DESTINATION,
    RELAY,
    ROLES,
    SOURCE,
    Csi,
    Frame,
    MalformedError,
    Message,
    Nack,
    Stop,
)
from carq_rt.testbed.wire.status import Status, status_of

_TRANSMITTERS = (SOURCE, RELAY)
_TICK_S = 0.1
# Feedback later than this far into a slot leaves the transmitters no time to answer.
_FEEDBACK_SHARE = 0.75


class Radio:
    """`slot_s` of None is lockstep. A `strict` radio waits for all three nodes, however long."""

    def __init__(
        self,
        hub: Hub,
        emulator: Emulator,
        *,
        faults: Faults,
        seed: int,
        slot_s: float | None = None,
        strict: bool = False,
    ) -> None:
        self.hub, self.emulator = hub, emulator
        self.slot = 0
        self.missed = 0
        self.stopping = False
        self.nack: Nack | None = None
        self.on_tick: Callable[[float], None] = lambda now: None
        self.on_csi: list[Callable[[Csi], None]] = []
        self._slot_s, self._strict = slot_s, strict
        self._frame_packets = emulator.modes.frame_packets()
        self._latencies = Latencies()
        self._to_node = [FaultyPath(faults, f"{seed} to {role}") for role in ROLES[:2]]
        self._from_node = [FaultyPath(faults, f"{seed} from {role}") for role in ROLES[:2]]
        self._asked: list[deque[tuple[int, float]]] = [deque(maxlen=1024) for _ in _TRANSMITTERS]
        # By node, the slot for which its answer is still awaited; then the answers so far.
        self._awaited: dict[int, int] = {}
        self._feedback: list[Message] = []
        self._decisions: dict[int, Frame] = {}
        self._for_destination: list[Message] = []
        self._overheard: list[Message] = []

    def run(self, slots: int, until: Callable[[Nack], bool] | None = None) -> None:
        """Play `slots` slots, or until a NACK satisfies `until`, then tell the nodes to stop."""
        self._wait_for_nodes(first=True)
        origin = time.monotonic() + (self._slot_s or 0)
        while self.slot < slots and not self.stopping:
            if self._slot_s is None:
                self._wait_for_nodes()
                self._round(_TRANSMITTERS, None)
            elif time.monotonic() < origin + (self.slot + _FEEDBACK_SHARE) * self._slot_s:
                self._round(_TRANSMITTERS, origin + self.slot * self._slot_s)
            else:
                self.missed += 1
            self.slot += 1
            if until and self.nack and until(self.nack):
                break
        if not self.stopping:
            self._finish()

    def stop(self) -> None:
        """Make `run` return, and leave the nodes waiting for another radio."""
        self.stopping = True

    def status(self) -> Status:
        now = time.monotonic()
        counters = {
            "slot_ms": self._slot_s and self._slot_s * 1000,
            "present": [role for node, role in enumerate(ROLES) if self.hub.present(node, now)],
            "deadline_misses": self.missed,
            "latency_us": self._latencies.summary(),
            "faults": sum(path.affected for path in self._to_node + self._from_node),
            **self.hub.drops.status(),
        }
        return status_of("radio", self.slot, counters)

    def _wait_for_nodes(self, first: bool = False) -> None:
        """Wait for source and destination. Before the first slot, also briefly for the relay."""
        needed = range(3) if self._strict else (SOURCE, DESTINATION)
        if self._strict and not first:
            return
        while not self.stopping and not all(self.hub.present(n, time.monotonic()) for n in needed):
            self._listen(_TICK_S)
        limit = time.monotonic() + SILENCE_TIMEOUT_S * first
        while not self.stopping and not self.hub.joined(RELAY) and time.monotonic() < limit:
            self._listen(_TICK_S)

    def _round(self, turns: Sequence[int], start: float | None) -> None:
        slot, slot_s = self.slot, self._slot_s or 0.0
        reports = [self.emulator.report(node, slot - node) for node in turns if slot >= node]
        self._ask_destination(reports, slot)
        for observer in self.on_csi:
            for report in reversed(reports):
                observer(report)
        self.on_tick(time.monotonic())
        in_time = self._await_answers(None if start is None else start + slot_s * _FEEDBACK_SHARE)
        if start is not None:
            self._wait_until(start)
        feedback, self._feedback = self._feedback, []
        for node in _TRANSMITTERS:
            self._ask_transmitter(node, feedback)
        in_time &= self._await_answers(None if start is None else start + slot_s)
        self.missed += not in_time
        self._transmit(RELAY)
        self._transmit(SOURCE)

    def _finish(self) -> None:
        self._round((RELAY,), None)
        self._ask_destination([Stop(DESTINATION, 0, self.slot)], self.slot + 1)
        self._await_answers(None)
        # Without a destination nobody knows what was missed, but the others must still stop.
        for node in _TRANSMITTERS:
            self.hub.send(node, [*self._feedback, Stop(node, 0, self.slot)])

    def _ask_destination(self, messages: Sequence[Message], slot: int) -> None:
        self.hub.send(DESTINATION, [*self._for_destination, *messages])
        self._for_destination = []
        self._awaited = {DESTINATION: slot}

    def _ask_transmitter(self, node: int, feedback: list[Message]) -> None:
        slot = self.slot - node
        ours = [m for m in feedback if m.node == node or type(m) is Nack]
        messages = self._to_node[node].carry(self.slot, ours)
        if node == RELAY and self._overheard:
            messages, self._overheard = [*self._overheard, *messages], []
        for message in messages:
            if type(message) is Csi and message.slot == slot:
                self._awaited[node] = slot
                self._asked[node].append((slot, time.monotonic()))
        self.hub.send(node, messages)

    def _await_answers(self, deadline: float | None) -> bool:
        """False if a node that is present did not answer by `deadline`."""
        now = time.monotonic()
        if deadline is None:
            deadline = math.inf if self._strict else now + SILENCE_TIMEOUT_S
        if not self._strict:
            self._awaited = {n: s for n, s in self._awaited.items() if self.hub.present(n, now)}
        self.hub.restarted.clear()
        while self._awaited and now < deadline and not self.stopping:
            self._listen(min(deadline - now, _TICK_S), deadline)
            while self.hub.restarted:
                self._awaited.pop(self.hub.restarted.pop(), None)
            now = time.monotonic()
        in_time, self._awaited = not self._awaited, {}
        return in_time

    def _wait_until(self, moment: float) -> None:
        while (left := moment - time.monotonic()) > 0 and not self.stopping:
            self._listen(min(left, _TICK_S))

    def _listen(self, timeout: float, deadline: float = math.inf) -> None:
        received = self.hub.receive(timeout)
        now = time.monotonic()
        if not self._awaited or received is None:
            self.on_tick(now)
        node, messages = received or (DESTINATION, ())
        for message in messages:
            if node == DESTINATION:
                self._take_feedback(message, now <= deadline)
            elif type(message) is Frame and message.node == node:
                self._take_decision(message, now, deadline)
            else:
                self.hub.drops.note(MalformedError("a message out of turn"), f"the {ROLES[node]}")

    def _take_feedback(self, message: Message, in_time: bool) -> None:
        if type(message) is Nack:
            self.nack = message
            if in_time and self._awaited.get(DESTINATION) == message.slot:
                del self._awaited[DESTINATION]
        if type(message) is Csi and message.slot + message.node != self.slot:
            self.hub.drops.counts["stale"] += 1
        elif len(self._feedback) < 1024:
            self._feedback.append(message)
        else:
            self.hub.drops.counts["overflow"] += 1

    def _take_decision(self, frame: Frame, now: float, deadline: float) -> None:
        try:
            check_frame(frame, self._frame_packets, self.emulator.size)
        except MalformedError as error:
            return self.hub.drops.note(error, f"the {ROLES[frame.node]}")
        asked = self._asked[frame.node]
        while asked and asked[0][0] <= frame.slot:
            slot, sent_at = asked.popleft()
            if slot == frame.slot:
                self._latencies.add(now - sent_at)
        if now <= deadline and self._awaited.get(frame.node) == frame.slot:
            del self._awaited[frame.node]
            self._decisions[frame.node] = frame
        else:
            self.hub.drops.counts["stale"] += 1

    def _transmit(self, node: int) -> None:
        """Put a node's frame on the air. Without one for this very slot, it stays silent."""
        decided = [self._decisions.pop(node)] if node in self._decisions else []
        for frame in self._from_node[node].carry(self.slot, decided):
            if not (decided and frame is decided[0]):
                self.hub.drops.counts["stale"] += 1
                continue
            heard, overheard = self.emulator.carry(decided[0])
            self._for_destination.append(heard)
            if overheard:
                self._overheard.append(overheard)
