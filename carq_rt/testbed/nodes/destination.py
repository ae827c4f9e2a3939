"""The destination's side of the protocol: checking CRCs, counting packets, sending feedback."""

from __future__ import annotations

import math
from collections.abc import Callable

from carq_rt.arq._machines import DestinationArq
from carq_rt.controller._controller import Controller
from carq_rt.plan.plan import Plan
from carq_rt.testbed.nodes._station import Station
from carq_rt.testbed.nodes.coordinator import Coordinator
from carq_rt.testbed.traffic.base import Receiver
from carq_rt.testbed.wire._packets import check_frame, unseal
from carq_rt.testbed.wire.messages import (
    DESTINATION,
    RELAYS,
    SOURCE,
    Ack,
    Csi,
    Frame,
    Heard,
    MalformedError,
    Message,
    Nack,
    Stop,
)

Deliver = Callable[[int, bytes], None]


class Destination(Station):
    def __init__(self, plan: Plan, deliver: Deliver | None) -> None:
        super().__init__(DESTINATION, plan)
        self.arq = DestinationArq(plan)
        self.on_csi: Callable[[Csi], None] | None = None
        self.receiver: Receiver | None = None
        # The first number that the source named. Past 0, another destination came before us.
        self.first_seq: int | None = None
        self.deliver = deliver
        self._transmitters = (SOURCE, *RELAYS[: max(self.protocol.relays, 1)])
        self._quantisers = self._quantisers_for(plan)
        self._coordinator = (
            Coordinator(self.arq, self.protocol.relays) if self.protocol.coordinated else None
        )
        # By transmitter: the ACK that is due, and the last slot that a frame came from.
        self._acks: dict[int, Ack] = {}
        self._heard: dict[int, int] = {}
        # With a coordinator, the relays' reports wait for that of the source.
        self._relay_reports: dict[int, Csi] = {}

    def take(self, message: Message, replies: list[Message]) -> None:
        if type(message) is Stop:
            self._acknowledge(message.slot + 1, replies)
            for node in self._transmitters:
                missed = self._missed(node, message.slot)
                replies.append(Stop(node, self.table, message.slot, missed))
            self.finished = True
        elif type(message) in (Frame, Csi) and message.node not in self._transmitters:
            if message.node not in RELAYS:
                raise MalformedError("a message about a node that does not transmit")
            self.drops.complain(
                f"leaving out relay {RELAYS.index(message.node)}: the plan lacks it"
            )
        elif type(message) is Frame:
            self._take_frame(message)
        elif type(message) is Csi:
            self._take_report(message, replies)
        elif type(message) is Heard and self._coordinator:
            self._coordinator.take_heard(message)

    def _take_frame(self, frame: Frame) -> None:
        count = check_frame(frame, self.frame_packets, self.size)
        arq, mode, first_seq = self.arq, frame.mode, frame.first_seq
        if frame.node == SOURCE:
            if not arq.catch_up(first_seq, frame.delivered):
                self.drops.counts["stale"] += 1
                return
            if self.first_seq is None:
                self.first_seq = first_seq
        self._heard[frame.node] = frame.slot
        if count:
            self._take_packets(frame)
        for seq in frame.given_up:
            arq.give_up(seq)
        if mode and frame.node != SOURCE:
            arq.charge_relay_frame(mode, frame.power_db, count)

    def _take_packets(self, frame: Frame) -> None:
        clock, seqs = self.clock + min(frame.slot - self.slot, 0), frame.seqs()
        found, repeats = unseal(seqs, frame.packets, self.size), len(frame.repeats)
        failed = [position for position, data in enumerate(found) if data is None]
        for position, seq in enumerate(frame.repeats):
            if not self.arq.receive_repeat(clock, frame.mode, seq, found[position] is not None):
                found[position] = None
        if frame.node == SOURCE:
            bad = [position - repeats for position in failed if position >= repeats]
            self.arq.receive(clock, frame.mode, frame.first_seq, frame.fresh, bad, frame.waited)
            if self._coordinator:
                self._coordinator.take_failures(frame.slot, clock, {at: seqs[at] for at in failed})
        self._acks[frame.node] = Ack(frame.node, self.table, frame.slot, len(seqs), len(failed))
        for deliver in filter(None, (self.deliver, self.receiver.take if self.receiver else None)):
            for seq, data in zip(seqs, found, strict=True):
                if data is not None:
                    deliver(seq, data)

    def restart(self) -> None:
        super().restart()
        self._acks.clear()
        self._heard.clear()

    def follow(self, plan: Plan) -> None:
        self._quantisers = self._quantisers_for(plan)
        self.arq.set_plan(plan)

    def counters(self) -> dict[str, object]:
        arq = self.arq
        counts = {"delivered": arq.delivered, "lost": arq.lost, "pending": arq.pending}
        carried = self.receiver.counters() if self.receiver else {}
        return {**counts, "delay_slots": arq.delay_slots(), **carried}

    def _take_report(self, csi: Csi, replies: list[Message]) -> None:
        if csi.node == SOURCE:
            if not self.advance(csi.slot):
                return
            self.arq.expire(self.clock)
        if self.on_csi:
            self.on_csi(csi)
        csi.snr_db = self.believed_db(csi.snr_db, csi.tx_power_db)
        if csi.node == SOURCE:
            self._end_slot(csi, replies)
        elif self._coordinator:
            self._relay_reports[csi.node] = csi
        else:
            # The relay's turn in one slot and the source's in the next share a NACK.
            if not replies:
                self.arq.drop_overdue(self.clock + min(csi.slot - self.slot, 0))
                self._acknowledge(csi.slot + 1, replies)
            replies.append(self._fed_back(csi))

    def _end_slot(self, csi: Csi, replies: list[Message]) -> None:
        """The source's report for a slot says that all of the one before has come."""
        relays, self._relay_reports = self._relay_reports, {}
        reply = self._fed_back(csi)
        if coordinator := self._coordinator:
            coordinator.rank({node: report.snr_db for node, report in relays.items()})
            relayed = coordinator.assign()
            if ack := self._acks.get(SOURCE):
                ack.relayed = min(relayed, ack.failed)
        self.arq.drop_overdue(self.clock - 1)
        if coordinator and self.protocol.sr_reports:
            reply.sr_snr_db = coordinator.best_sr_report(
                {node: self.believed_sr_db(report.sr_snr_db) for node, report in relays.items()}
            )
        self._acknowledge(csi.slot, replies)
        if self.receiver:
            replies += self.receiver.end_slot(self)
        replies += reply, *map(self._fed_back, relays.values())

    def _fed_back(self, csi: Csi) -> Csi:
        reply = Csi(csi.node, self.table, csi.slot, missed=self._missed(csi.node, csi.slot))
        if self._quantisers:
            age = None if math.isnan(csi.age) else csi.age
            reply.mode = self._quantisers[csi.node].decide(csi.snr_db, age=age)[0]
        else:
            reply.snr_db, reply.age = csi.snr_db, csi.age
        return reply

    def _acknowledge(self, slot: int, replies: list[Message]) -> None:
        arq = self.arq
        nack = Nack(
            DESTINATION,
            self.table,
            slot,
            self.retransmitter,
            arq.next_seq,
            arq.delivered,
            *arq.ack_totals,
            arq.awaited(),
        )
        if self._coordinator:
            nack.holders, nack.tries = self._coordinator.assignments()
        replies += nack, *self._acks.values()
        self._acks.clear()

    def _missed(self, node: int, slot: int) -> int:
        # Slots before this process started never count: its predecessor may have had their frames.
        # Nor do those before the slot numbers wrapped.
        self._heard[node] = heard = min(self._heard.get(node, slot), slot - 1)
        return min(slot - 1 - heard, 0xFFFFFFFF)

    def _quantisers_for(self, plan: Plan) -> dict[int, Controller]:
        """Where only the mode is fed back, we look it up in each transmitter's table."""
        if plan.csi != "mode":
            return {}
        relays = enumerate(self._transmitters[1:])
        return {SOURCE: Controller(plan, "source")} | {
            node: Controller(plan, "relay", index) for index, node in relays
        }
