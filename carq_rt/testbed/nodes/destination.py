"""The destination's side of the protocol: checking CRCs, counting packets, sending feedback."""

from __future__ import annotations

import math
from collections.abc import Callable

from carq_rt.arq._machines import DestinationArq
from carq_rt.controller._controller import Controller
from carq_rt.plan.plan import Plan
from carq_rt.testbed.nodes._station import Station, at_budget_db
from carq_rt.testbed.wire._packets import check_frame, unseal
from carq_rt.testbed.wire.messages import (
    DESTINATION,
    RELAY,
    RETRANSMITTERS,
    SOURCE,
    Ack,
    Csi,
    Frame,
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
        self._deliver = deliver
        self._quantisers = _quantisers(plan)
        self._retransmitter = RETRANSMITTERS.index(plan.retransmitter)
        # By transmitter: the ACK that is due, and the last slot that a frame came from.
        self._acks: dict[int, Ack] = {}
        self._heard: dict[int, int] = {}

    def take(self, message: Message, replies: list[Message]) -> None:
        if type(message) is Frame:
            self._take_frame(message)
        elif type(message) is Csi:
            self._feed_back(message, replies)
        elif type(message) is Stop:
            self._acknowledge(message.slot + 1, replies)
            for node in (SOURCE, RELAY):
                missed = self._missed(node, message.slot)
                replies.append(Stop(node, self.table, message.slot, missed))
            self.finished = True

    def _take_frame(self, frame: Frame) -> None:
        count = check_frame(frame, self.frame_packets, self.size)
        arq, mode, first_seq = self.arq, frame.mode, frame.first_seq
        if frame.node == SOURCE and not arq.catch_up(first_seq, frame.delivered):
            self.drops.counts["stale"] += 1
            return
        self._heard[frame.node] = frame.slot
        if count:
            self._take_packets(frame)
        for seq in frame.given_up:
            arq.give_up(seq)
        if mode and frame.node == RELAY:
            arq.charge_relay_frame(mode, frame.power_db, count)

    def _take_packets(self, frame: Frame) -> None:
        clock = self.clock + min(frame.slot - self.slot, 0)
        seqs = [*frame.repeats, *range(frame.first_seq, frame.first_seq + frame.fresh)]
        found = unseal(seqs, frame.packets, self.size)
        failed = found.count(None)
        for position, seq in enumerate(frame.repeats):
            if not self.arq.receive_repeat(clock, frame.mode, seq, found[position] is not None):
                found[position] = None
        if frame.node == SOURCE:
            fresh = enumerate(found[len(frame.repeats) :]) if failed else ()
            bad = [position for position, data in fresh if data is None]
            self.arq.receive(clock, frame.mode, frame.first_seq, frame.fresh, bad)
        self._acks[frame.node] = Ack(frame.node, self.table, frame.slot, len(seqs), failed)
        if deliver := self._deliver:
            for seq, data in zip(seqs, found, strict=True):
                if data is not None:
                    deliver(seq, data)

    def restart(self) -> None:
        super().restart()
        self._acks.clear()
        self._heard.clear()

    def follow(self, plan: Plan) -> None:
        self._quantisers = _quantisers(plan)
        self.arq.set_plan(plan)

    def counters(self) -> dict[str, object]:
        return {"delivered": self.arq.delivered, "lost": self.arq.lost, "pending": self.arq.pending}

    def _feed_back(self, csi: Csi, replies: list[Message]) -> None:
        if csi.node > RELAY:
            raise MalformedError("CSI for a node that does not transmit")
        if csi.node == SOURCE:
            if not self.advance(csi.slot):
                return
            self.arq.expire(self.clock)
        if self.on_csi:
            self.on_csi(csi)
        if not replies:
            # The relay's turn in one slot and the source's in the next share a NACK.
            self._acknowledge(csi.slot + csi.node, replies)
        reply = Csi(csi.node, self.table, csi.slot, missed=self._missed(csi.node, csi.slot))
        snr_db = at_budget_db(csi.snr_db, csi.tx_power_db)
        if self._quantisers:
            age = None if math.isnan(csi.age) else csi.age
            reply.mode = self._quantisers[csi.node].decide(snr_db, age=age)[0]
        else:
            reply.snr_db, reply.age = snr_db, csi.age
        replies.append(reply)

    def _acknowledge(self, slot: int, replies: list[Message]) -> None:
        arq = self.arq
        nack = Nack(
            DESTINATION,
            self.table,
            slot,
            self._retransmitter,
            arq.next_seq,
            arq.delivered,
            *arq.ack_totals,
            arq.awaited(),
        )
        replies += nack, *self._acks.values()
        self._acks.clear()

    def _missed(self, node: int, slot: int) -> int:
        # Slots before this process started never count: its predecessor may have had their frames.
        heard = self._heard.setdefault(node, slot - 1)
        return min(max(slot - 1 - heard, 0), 0xFFFFFFFF)


def _quantisers(plan: Plan) -> tuple[Controller, ...]:
    """Where only the mode is fed back, the destination looks it up in the transmitter's table."""
    return (Controller(plan, "source"), Controller(plan, "relay")) if plan.csi == "mode" else ()
