"""Datagrams cut into packets at the source, and joined again at the destination."""

import queue
import struct
import threading
import zlib
from collections import deque
from collections.abc import Callable

from carq_rt.arq._machines import Percentiles
from carq_rt.errors import InputError
from carq_rt.testbed.wire._native import Destination, Source
from carq_rt.testbed.wire.drops import BadMessageError, Drops
from carq_rt.testbed.wire.link import require_room
from carq_rt.testbed.wire.messages import Message

MAX_DATAGRAM_BYTES = 65_535
# Eight of the largest datagrams, or a few hundred slots of a typical link.
QUEUE_BYTES = 1 << 19
# How many datagrams may wait for the destination's program to read them.
_UNREAD_LIMIT = 4096

# A packet's first byte. A tally packet holds no data, only the number of the next datagram.
_FIRST, _NEXT, _TALLY = b"\xd1", b"\xd2", b"\xd3"
# That byte, then the datagram's number, the slot in which it arrived, its length and its CRC-32.
_HEADER = struct.Struct("<cIIHI")
_SLOT_START, _SLOT_END = 5, 9
_WRAP = 1 << 32


def _ahead(later: int, earlier: int) -> int:
    """The difference of two counters that wrap, or 0 if `later` is behind."""
    step = (later - earlier) % _WRAP
    return step if step < _WRAP // 2 else 0


class DatagramSender:
    """The source's queue. `offer` may be called from any thread."""

    def __init__(self, data_bytes: int) -> None:
        require_room(data_bytes, _HEADER.size, "datagrams")
        self.offered = self.dropped = 0
        # Call this before the last `counters`. A UDP bridge sets it, to empty its socket.
        self.finish: Callable[[], None] = lambda: None
        self._data_bytes = data_bytes
        # In packets. The largest datagram always fits in an empty queue.
        self._capacity = max(QUEUE_BYTES // data_bytes, MAX_DATAGRAM_BYTES // (data_bytes - 1) + 2)
        self._lock = threading.Lock()
        # Each packet from the index `_first` on, with the time of its arrival.
        self._packets: deque[tuple[int, bytes]] = deque()
        self._first = self._number = self._lost = 0
        # For each datagram in the queue, the index of its last packet.
        self._last_packets: deque[int] = deque()
        # The source's clock for the next slot, and the radio's slot minus that clock.
        self._next_clock = self._slot_offset = 0

    def offer(self, data: bytes) -> bool:
        if len(data) > MAX_DATAGRAM_BYTES:
            raise InputError(f"a datagram holds {MAX_DATAGRAM_BYTES:,} bytes, not {len(data):,}")
        first, step = self._data_bytes - _HEADER.size, self._data_bytes - 1
        starts = range(first, len(data), step)
        with self._lock:
            self.offered += 1
            if len(self._packets) + 1 + len(starts) > self._capacity:
                self.dropped += 1
                return False
            packets = [self._header(_FIRST, data) + data[:first]]
            packets += (_NEXT + data[start : start + step] for start in starts)
            self._packets.extend((self._next_clock, packet) for packet in packets)
            self._last_packets.append(self._first + len(self._packets) - 1)
            self._number += 1
        return True

    def count_dropped(self, count: int) -> None:
        """Count datagrams that were dropped before they could be offered."""
        with self._lock:
            self.offered += count
            self.dropped += count

    def _header(self, kind: bytes, data: bytes) -> bytes:
        return _HEADER.pack(kind, self._number % _WRAP, 0, len(data), zlib.crc32(data))

    def payload(self, index: int) -> bytes:
        clock, packet = self._packets[index - self._first]
        if packet[:1] == _NEXT:
            return packet
        # The arrival slot is written only now, because a restart changes how slots are numbered.
        slot = ((clock + self._slot_offset) % _WRAP).to_bytes(4, "little")
        return packet[:_SLOT_START] + slot + packet[_SLOT_END:]

    def begin_slot(self, source: Source) -> int:
        with self._lock:
            for _ in range(source.next_index - self._first):
                self._packets.popleft()
            self._first = source.next_index
            while self._last_packets and self._last_packets[0] < self._first:
                self._last_packets.popleft()
            if source.lost != self._lost and not self._packets:
                # The destination finds a lost datagram from the number of the next one. There may
                # be no next one, so send only its number.
                self._lost = source.lost
                self._packets.append((source.clock, self._header(_TALLY, b"")))
            self._next_clock = source.clock + 1
            self._slot_offset = source.slot - source.clock
            return self._first + len(self._packets)

    def born(self, index: int) -> int:
        return self._packets[index - self._first][0]

    def counters(self) -> dict[str, object]:
        with self._lock:
            counts = {"offered": self.offered, "dropped": self.dropped}
            return {"datagrams": counts | {"pending": len(self._last_packets)}}


class DatagramReceiver:
    """Delivers whole datagrams in order. `next` may be called from any thread."""

    def __init__(self, drops: Drops) -> None:
        self.delivered = self.dropped = self.bytes = 0
        # Call this before the last `counters`. A UDP bridge sets it, to send on all that wait.
        self.finish: Callable[[], None] = lambda: None
        self._drops = drops
        # Datagrams from `next` that could not be passed on, and their bytes. These are kept apart,
        # so that each counter is written by one thread only.
        self._unsent = 0, 0
        self._unread: queue.Queue[bytes] = queue.Queue(_UNREAD_LIMIT)
        self._delays = Percentiles()
        # Packets that wait until all earlier ones are delivered or lost.
        self._early: dict[int, bytes] = {}
        self._next_number: int | None = None
        # The datagram being joined: its header, its data so far, and the packet that must follow.
        self._header: tuple[int, ...] = (0, 0, 0)
        self._data = bytearray()
        self._next_seq = -1

    def next(self, timeout: float) -> bytes | None:
        try:
            return self._unread.get(timeout=timeout)
        except queue.Empty:
            return None

    def count_dropped(self, data: bytes) -> None:
        """Count as dropped a datagram from `next` that could not be passed on."""
        count, size = self._unsent
        self._unsent = count + 1, size + len(data)

    def take(self, seq: int, data: bytes) -> None:
        self._early[seq] = data

    def end_slot(self, destination: Destination) -> list[Message]:
        settled_seq = destination.arq.settled_seq
        if self._next_number is None and destination.first_seq == 0:
            self._next_number = 0
        for seq in sorted(seq for seq in self._early if seq < settled_seq):
            self._join(seq, self._early.pop(seq), destination.slot)
        return []

    def _join(self, seq: int, packet: bytes, slot: int) -> None:
        if packet[:1] == _NEXT:
            if seq != self._next_seq:
                return
            self._data += packet[1:]
        elif packet[:1] in (_FIRST, _TALLY) and len(packet) >= _HEADER.size:
            kind, number, *header = _HEADER.unpack_from(packet)
            if self._next_number is not None:
                self.dropped += _ahead(number, self._next_number)
            self._next_number = number
            if kind == _TALLY:
                return
            self._header, self._data = tuple(header), bytearray(packet[_HEADER.size :])
        else:
            cause = "a packet that is not part of a datagram; does the source send datagrams?"
            return self._drops.note(BadMessageError(cause), "the source")
        arrival_slot, length, crc = self._header
        self._next_seq = seq + 1 if len(self._data) < length else -1
        if len(self._data) == length and zlib.crc32(self._data) == crc:
            self._deliver(bytes(self._data), _ahead(slot, arrival_slot))

    def _deliver(self, data: bytes, delay_slots: int) -> None:
        assert self._next_number is not None
        self._next_number += 1
        if self._unread.full():
            self.dropped += 1
            return
        self.delivered += 1
        self.bytes += len(data)
        self._delays.add(delay_slots)
        self._unread.put_nowait(data)

    def counters(self) -> dict[str, object]:
        unsent, unsent_bytes = self._unsent
        counts = {
            "delivered": self.delivered - unsent,
            "dropped": self.dropped + unsent,
            "bytes": self.bytes - unsent_bytes,
            "delay_slots": self._delays.summary(),
        }
        return {"datagrams": counts}
