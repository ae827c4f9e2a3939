"""The packets that a transmitter may have to send again."""

from __future__ import annotations

from bisect import bisect_left
from collections import deque
from collections.abc import Iterable
from itertools import compress

import msgspec

from carq_rt.testbed.nodes._stations import CompiledTransmitter
from carq_rt.testbed.wire._codec import unseal
from carq_rt.testbed.wire.drops import Drops
from carq_rt.testbed.wire.messages import Frame, Nack

_RECENT_FRAMES = 64


class _Sent(msgspec.Struct, gc=False):
    packet: bytes
    tries: int
    clock: int


class RepeatStore:
    """Every NACK lists all that D waits for, so the queue is rebuilt from the newest one alone.

    That one rule mends lost, late and doubled NACKs, and a restart at either end. The queue
    itself, with each packet's tries, is the transmitter's. This keeps the bytes.
    """

    def __init__(self, transmitter: CompiledTransmitter, transmissions: int, drops: Drops) -> None:
        self._transmitter, self._transmissions, self._drops = transmitter, transmissions, drops
        self._is_us = bytes(holder == transmitter.node for holder in range(256))
        self._queued: dict[int, bytes] = {}
        # Source frames, and our own repeats, that no NACK has covered yet.
        self._recent: deque[Frame] = deque(maxlen=_RECENT_FRAMES)
        self._repeated: dict[int, _Sent] = {}

    def remember(self, frame: Frame) -> None:
        """Keep a source frame, as we sent or heard it."""
        recent = self._recent
        # The source uses numbers again when it takes a frame back.
        while recent and recent[-1].first_seq + recent[-1].fresh > frame.first_seq:
            recent.pop()
        recent.append(frame)

    def forget_frames(self) -> None:
        self._recent.clear()

    def take(self, tries: dict[int, int], clock: int) -> bytes:
        """The bytes of the packets that have just left the queue, after so many `tries` each."""
        for seq, count in tries.items():
            self._repeated[seq] = _Sent(self._queued.pop(seq), count + 1, clock)
        return b"".join([self._repeated[seq].packet for seq in tries])

    def take_back(self, seqs: Iterable[int]) -> None:
        for seq in seqs:
            self._queued[seq] = self._repeated.pop(seq).packet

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
            self._repeated = {seq: sent for seq, sent in repeated.items() if sent.clock > covered}
        given_up = []
        for seq in sorted(ours.difference(self._queued, self._repeated)):
            sent = repeated.get(seq) or self._first_try(seq, clock)
            if sent and nack.tries:
                # Others may have sent it too, which only D knows.
                sent.tries = nack.tries[bisect_left(awaited, seq, hi=len(awaited) - 1)]
            if not (sent and self._queue(seq, sent)):
                given_up.append(seq)
        return given_up

    def _first_try(self, seq: int, clock: int) -> _Sent | None:
        size = self._transmitter.size
        for frame in reversed(self._recent):
            if 0 <= seq - frame.first_seq < frame.fresh:
                position = len(frame.repeats) + seq - frame.first_seq
            elif seq in frame.repeats:
                position = frame.repeats.index(seq)
            else:
                continue
            packet = frame.packets[position * size : (position + 1) * size]
            if unseal(seq, packet) is not None:
                return _Sent(packet, 1, clock)
        return None

    def _queue(self, seq: int, sent: _Sent) -> bool:
        if sent.tries >= self._transmissions:
            return False
        if not self._transmitter.enqueue(sent.clock, seq, sent.tries):
            self._drops.count("overflow")
            return False
        self._queued[seq] = sent.packet
        return True
