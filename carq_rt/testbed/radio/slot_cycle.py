"""The slot cycle of the emulated radios, in lockstep or by the clock.

One round is two exchanges. The destination hears the last round's frames and answers with
feedback. Then the source decides for this slot while the relays decide for the one before. Where
the destination chooses who repeats, a third comes first: the relays say what they overheard.
"""

import math
import time
from collections.abc import Callable, Sequence
from operator import attrgetter

from carq_rt.testbed.radio.air import Emulator
from carq_rt.testbed.radio.faults import FaultyPath
from carq_rt.testbed.radio.hub import SILENCE_TIMEOUT_S, Hub
from carq_rt.testbed.radio.router import Router
from carq_rt.testbed.wire.messages import (
    DESTINATION,
    NAMES,
    RELAYS,
    SOURCE,
    Ack,
    Csi,
    Frame,
    Heard,
    Message,
    Nack,
    Stop,
)
from carq_rt.testbed.wire.status import Status, status_of

# How far into a slot the relays' HEARD messages and the feedback are due. Later ones would leave
# no time for the next step.
_HEARD_SHARE = 0.25
_FEEDBACK_SHARE = 0.75
_LATENCY_SHARES = {"median": 0.5, "p99": 0.99, "p99_9": 0.999}
_slot_of = attrgetter("slot")


class Radio:
    """`slot_s` of None is lockstep. If `required` names nodes, they have no time limit."""

    def __init__(
        self, router: Router, emulator: Emulator, slot_s: float | None, required: Sequence[int] = ()
    ) -> None:
        self.hub, self.emulator = Hub(router, emulator, bool(required)), emulator
        self.slot = 0
        self.missed = 0
        # What the destination said in the last round.
        self.feedback: list[Message] = []
        self.on_csi: list[Callable[[Csi], None]] = []
        self._slot_s, self._required = slot_s, required
        self._relays = RELAYS[: emulator.relays]
        transmitters, faults, seed = (*self._relays, SOURCE), emulator.faults, emulator.seed
        self._to_node = {n: FaultyPath(faults, f"{seed} to {NAMES[n]}") for n in transmitters}
        self._from_node = {n: FaultyPath(faults, f"{seed} from {NAMES[n]}") for n in transmitters}
        self._last_source_frame: Frame | None = None

    def run(self, slots: int, until: Callable[[], bool] = lambda: False) -> None:
        """Play `slots` slots, or fewer if `until` holds after one, then tell the nodes to stop."""
        self._wait_for_nodes()
        if not self._required:
            # The link works without its relays, so they get only a short time to join.
            self.hub.wait_until(
                time.monotonic() + SILENCE_TIMEOUT_S,
                lambda: all(map(self.hub.joined, self._relays)),
            )
        origin = time.monotonic() + (self._slot_s or 0)
        while self.slot < slots and not self.hub.stopping:
            if self._slot_s is None:
                if not self._required:
                    self._wait_for_nodes()
                self._round(None)
            elif time.monotonic() < origin + (self.slot + _FEEDBACK_SHARE) * self._slot_s:
                self._round(origin + self.slot * self._slot_s)
            else:
                self.missed += 1
            self.slot += 1
            if until():
                break
        if not self.hub.stopping:
            self._finish()

    def stop(self) -> None:
        """Make `run` return, and leave the nodes waiting for another radio."""
        self.hub.stopping = True

    def status(self) -> Status:
        paths = (*self._to_node.values(), *self._from_node.values())
        counters = {
            "slot_ms": self._slot_s and self._slot_s * 1000,
            "present": [name for node, name in enumerate(NAMES) if self.hub.present(node)],
            "deadline_misses": self.missed,
            "latency_us": self.hub.latencies_us.summary(_LATENCY_SHARES),
            "faults": sum(path.affected for path in paths),
            "unheard": self.emulator.unheard,
        }
        return status_of("radio", self.slot, counters, self.hub.drops)

    def _wait_for_nodes(self) -> None:
        needed = self._required or (SOURCE, DESTINATION)
        self.hub.wait_until(math.inf, lambda: all(map(self.hub.present, needed)))

    def _round(self, start: float | None, last: bool = False) -> None:
        """Play one round. The `last` round has only the relays' turn."""
        collect, slot_s = self.hub.collect, self._slot_s or 0
        frame = self._last_source_frame
        self._last_source_frame = None
        relays = list(filter(self.hub.joined, self._relays))
        telling = [node for node in relays if self.hub.version(node) > 1] if frame else []
        in_time = True
        if frame and telling:
            in_time = self._ask_relays(telling, frame, start and start + _HEARD_SHARE * slot_s)
        reports = self._reports(last)
        self.hub.ask(DESTINATION, reports, Nack, self.slot)
        # All from here to `collect` is done while the destination works.
        for node in relays:
            if frame and node not in telling:
                self.hub.held[node].append(self.emulator.overhear(frame, node))
        for report in sorted(reports, key=_slot_of):
            if not (last and report.node == SOURCE):
                for observer in self.on_csi:
                    observer(report)
        self.hub.tick()
        in_time &= collect(start and start + _FEEDBACK_SHARE * slot_s)
        if start is not None:
            self.hub.wait_until(start)
        self._take_feedback(last)
        joined = filter(self.hub.joined, (SOURCE, *self._relays))
        asked = set(filter(self._pass_feedback, joined))
        in_time &= collect(start and start + slot_s)
        if not in_time:
            self.missed += 1
        for node in (*self._relays, SOURCE):
            self._transmit(node, node in asked)

    def _finish(self) -> None:
        self._round(None, last=True)
        self.hub.ask(DESTINATION, [Stop(DESTINATION, 0, self.slot)], Nack, self.slot + 1)
        self.hub.collect(None)
        # Without a destination nobody knows what was missed, but the others must still stop.
        for node in (SOURCE, *RELAYS):
            ours = [m for m in self.hub.feedback if m.node == node or type(m) is Nack]
            self.hub.send(node, [*ours, Stop(node, 0, self.slot)])

    def _ask_relays(self, relays: list[int], frame: Frame, deadline: float | None) -> bool:
        """Pass on to the destination what they heard of the source's frame. False if late."""
        for node in relays:
            self.hub.ask(node, [self.emulator.overhear(frame, node)], Heard, frame.slot)
        in_time = self.hub.collect(deadline)
        for node in relays:
            heard = self.hub.answers.pop(node, None)
            passed = self._from_node[node].carry(self.slot, [heard] if heard else [])
            self.hub.held[DESTINATION] += (message for message in passed if type(message) is Heard)
        return in_time

    def _reports(self, last: bool) -> list[Csi]:
        slot, report = self.slot, self.emulator.report
        # In the last round the source's report only tells the destination that a slot is over.
        source = Csi(SOURCE, 0, slot) if last else report(SOURCE, slot)
        if self.hub.version(DESTINATION) == 1:
            relay = [report(node, slot - 1) for node in self._relays[:1] if slot]
            return relay if last and relay else [source, *relay]
        present = [n for n in self._relays if n in self._required or self.hub.present(n)]
        return [*(report(node, slot - 1, with_sr=not last) for node in present if slot), source]

    def _take_feedback(self, last: bool) -> None:
        said = self.hub.feedback
        self.hub.feedback = []
        self.feedback = []
        for message in said:
            if type(message) is Csi and message.slot + (message.node != SOURCE) != self.slot:
                self.hub.drops.count("stale")
            elif not (last and type(message) is Csi and message.node == SOURCE):
                self.feedback.append(message)

    def _pass_feedback(self, node: int) -> bool:
        """Send a transmitter its part of the feedback. True if that asks it for a frame."""
        slot = self.slot - (node != SOURCE)
        ours = [m for m in self.feedback if m.node == node or type(m) is Nack]
        messages = self._to_node[node].carry(self.slot, ours)
        for message in messages:
            if type(message) is Csi and message.slot == slot:
                self.hub.ask(node, messages, Frame, slot)
                return True
        self.hub.send(node, messages)
        return False

    def _transmit(self, node: int, asked: bool) -> None:
        """Put a node's frame on the air. Without one for this slot, it stays silent."""
        slot = self.slot - (node != SOURCE)
        decided = self.hub.answers.pop(node, None)
        passed = self._from_node[node].carry(self.slot, [decided] if decided else [])
        sent = False
        for message in passed:
            if message is decided and not sent:
                sent = True
            else:
                self.hub.drops.count("stale")
        if not (sent and type(decided) is Frame):
            if asked:
                # An ACK of no packets says that the frame was never sent.
                self.hub.held[node].append(Ack(node, 0, slot))
            return
        if heard := self.emulator.carry(decided):
            self.hub.held[DESTINATION].append(heard)
        else:
            count = len(decided.repeats) + decided.fresh
            self.hub.held[node].append(Ack(node, 0, slot, count, count))
        if node == SOURCE and decided.mode:
            self._last_source_frame = decided
