"""The packets that a transmitter may have to send again."""

from __future__ import annotations

from bisect import bisect_left
from collections import deque
from itertools import compress

import msgspec
from msgspec.structs import replace

from carq_rt.testbed.nodes._stations import CompiledTransmitter
from carq_rt.testbed.wire._codec import unseal
from carq_rt.testbed.wire.drops import Drops
from carq_rt.testbed.wire.messages import Frame, Nack

_RECENT_FRAMES = 64


class _Copy(msgspec.Struct, frozen=True, gc=False):
    packet: bytes
    tries: int
    # Our clock when it was queued, or last sent.
    stamp: int


class RepeatStore:
    """Every NACK lists all that D waits for, so the queue is rebuilt from the newest one alone.

    That one rule mends lost, late and doubled NACKs, and a restart at either end.
    """

    def __init__(
        self, transmitter: CompiledTransmitter, size: int, transmissions: int, drops: Drops
    ) -> None:
        self._transmitter, self._size = transmitter, size
        self._is_us = bytes(holder == transmitter.node for holder in range(256))
        self._transmissions, self._drops = transmissions, drops
        # Source frames, and our own repeats, that no NACK has covered yet.
        self._recent: deque[Frame] = deque(maxlen=_RECENT_FRAMES)
        self._repeated: dict[int, _Copy] = {}
        self._queued: dict[int, _Copy] = {}
        # What our last frame took from the queue.
        self._taken: dict[int, _Copy] = {}

    def remember(self, frame: Frame) -> None:
        """Keep a source frame, as we sent or heard it."""
        recent = self._recent
        # The source uses numbers again when it takes a frame back.
        while recent and recent[-1].first_seq + recent[-1].fresh > frame.first_seq:
            recent.pop()
        recent.append(frame)

    def forget_frames(self) -> None:
        self._recent.clear()

    def take(self, seqs: list[int], clock: int) -> bytes:
        """The packets that the ARQ has just taken from its queue for a frame."""
        self._taken, packets = {}, []
        for seq in seqs:
            self._taken[seq] = copy = self._queued.pop(seq)
            self._repeated[seq] = _Copy(copy.packet, copy.tries + 1, clock)
            packets.append(copy.packet)
        return b"".join(packets)

    def take_back(self) -> None:
        self._queued |= self._taken
        for seq in self._taken:
            del self._repeated[seq]

    def follow(self, nack: Nack, clock: int, late_slots: int) -> list[int]:
        """Queue what `nack` leaves to us. Returns the packets that it awaits from us in vain."""
        # Most NACKs await nothing, and find nothing held.
        in_use = nack.awaited or self._queued or self._repeated
        given_up = self._rebuild_queue(nack, clock, late_slots) if in_use else []
        recent = self._recent
        while recent and (
            recent[0].first_seq < nack.next_seq
            or (not recent[0].fresh and recent[0].slot < nack.slot)
        ):
            recent.popleft()
        return given_up

    def _rebuild_queue(self, nack: Nack, clock: int, late_slots: int) -> list[int]:
        awaited = nack.awaited
        ours = set(
            compress(awaited, nack.holders.translate(self._is_us)) if nack.holders else awaited
        )
        if unwanted := self._queued.keys() - ours:
            self._transmitter.discard(unwanted)
            for seq in unwanted:
                del self._queued[seq]
        repeated, self._repeated = self._repeated, {}
        if late_slots:
            # A late NACK was made before our newest repeats reached D, so it says nothing of them.
            covered = clock - 1 - late_slots
            self._repeated = {seq: copy for seq, copy in repeated.items() if copy.stamp > covered}
        given_up = []
        for seq in sorted(ours.difference(self._queued, self._repeated)):
            copy = repeated.get(seq) or self._first_copy(seq, clock)
            if copy and nack.tries:
                # Others may have sent it too, which only D knows.
                position = bisect_left(awaited, seq, hi=len(awaited) - 1)
                copy = replace(copy, tries=nack.tries[position])
            if not (copy and self._queue(seq, copy)):
                given_up.append(seq)
        return given_up

    def _first_copy(self, seq: int, clock: int) -> _Copy | None:
        for frame in reversed(self._recent):
            if 0 <= seq - frame.first_seq < frame.fresh:
                position = len(frame.repeats) + seq - frame.first_seq
            elif seq in frame.repeats:
                position = frame.repeats.index(seq)
            else:
                continue
            packet = frame.packets[position * self._size : (position + 1) * self._size]
            if unseal(seq, packet) is not None:
                return _Copy(packet, 1, clock)
        return None

    def _queue(self, seq: int, copy: _Copy) -> bool:
        if copy.tries >= self._transmissions:
            return False
        if not self._transmitter.enqueue(copy.stamp, seq, copy.tries):
            self._drops.counts["overflow"] += 1
            return False
        self._queued[seq] = copy
        return True
