"""Sending a file. The destination lists the pieces that it lacks, until it has them all."""

import os
import re
import stat
from array import array
from collections import deque
from contextlib import ExitStack
from itertools import islice
from typing import BinaryIO

import msgspec

from carq_rt.errors import InputError
from carq_rt.files.disk import FilePath
from carq_rt.testbed.wire._native import Destination, Source
from carq_rt.testbed.wire.link import require_room
from carq_rt.testbed.wire.messages import MAX_COUNT, SOURCE, Message, Want

# A packet starts with the number of its piece.
_NUMBER_BYTES = 4
# The destination lists up to 256 missing pieces every 8 slots.
_WANT_SLOTS = 8
_WANTED_PIECES = 256
_MISSING = re.compile(b"\0")


class Transfer(msgspec.Struct):
    """Piece n holds the bytes from ``n * packet_bytes``. Ranges are [start, stop)."""

    bytes: int
    packets: int
    packet_bytes: int
    missing_packets: list[int]
    missing_bytes: list[tuple[int, int]]


class SentFile:
    """A file in pieces that each fit a packet with `data_bytes` of data. `stack` closes it."""

    def __init__(self, stack: ExitStack, path: FilePath, data_bytes: int) -> None:
        require_room(data_bytes, _NUMBER_BYTES, "a file")
        try:
            if not stat.S_ISREG(os.stat(path).st_mode):
                raise InputError(f"cannot send {path}: it is not a plain file; save it as one")
            self._descriptor = os.open(path, os.O_RDONLY)
        except OSError as error:
            raise InputError(f"cannot read {path}: {error.strerror}") from None
        stack.callback(os.close, self._descriptor)
        self.path, self.piece_bytes = path, data_bytes - _NUMBER_BYTES
        self.size = os.fstat(self._descriptor).st_size
        self.pieces = (self.size + self.piece_bytes - 1) // self.piece_bytes
        if self.pieces >= 256**_NUMBER_BYTES:
            raise InputError(f"cannot send {path}: it is too large; split it")

    def read(self, piece: int) -> bytes:
        start = piece * self.piece_bytes
        length = min(self.piece_bytes, self.size - start)
        if len(data := os.pread(self._descriptor, length, start)) < length:
            raise InputError(f"{self.path} was cut short while it was being sent; send it again")
        return data


class FileSender:
    """Offers each piece once, and again whenever the destination shows that it was lost."""

    def __init__(self, file: SentFile) -> None:
        self._file = file
        self._next_piece = self._clock = 0
        # The piece of each packet from the index `_first` on: lost ones, and those of a frame
        # that the radio may still report as not sent.
        self._queue: deque[int] = deque()
        self._first = 0
        # The index of the packet that last carried each piece.
        self._carrier = array("Q", [MAX_COUNT]) * file.pieces

    def begin_slot(self, source: Source) -> int:
        for index in range(self._first, source.next_index):
            self._carrier[self._queue.popleft()] = index
        self._first, self._clock = source.next_index, source.clock
        want, source.want = source.want, None
        if want:
            settled = want.settled_seq - source.inherited
            for piece in want.pieces:
                if piece < self._next_piece and self._carrier[piece] < settled:
                    self._carrier[piece] = MAX_COUNT
                    self._queue.append(piece)
        return self._first + len(self._queue) + self._file.pieces - self._next_piece

    def payload(self, index: int) -> bytes:
        if index == self._first + len(self._queue):
            self._queue.append(self._next_piece)
            self._next_piece += 1
        piece = self._queue[index - self._first]
        return piece.to_bytes(_NUMBER_BYTES, "little") + self._file.read(piece)

    def born(self, index: int) -> int:
        return self._clock

    def counters(self) -> dict[str, object]:
        return {}


class FileReceiver:
    """Writes the pieces to `output`, and counts those that differ from the file that was sent."""

    def __init__(self, sent: SentFile, output: BinaryIO | None) -> None:
        self.corrupted = self.bytes = 0
        self._sent, self._output = sent, output
        self._arrived = bytearray(sent.pieces)
        self._first_missing = 0

    def take(self, seq: int, data: bytes) -> None:
        piece = int.from_bytes(data[:_NUMBER_BYTES], "little")
        data = data[_NUMBER_BYTES:]
        if piece >= self._sent.pieces or data != self._sent.read(piece):
            self.corrupted += 1
        elif not self._arrived[piece]:
            self._arrived[piece] = True
            self.bytes += len(data)
            if self._output:
                os.pwrite(self._output.fileno(), data, piece * self._sent.piece_bytes)

    def end_slot(self, destination: Destination) -> list[Message]:
        if destination.clock % _WANT_SLOTS and self.bytes < self._sent.size:
            return []
        gaps = _MISSING.finditer(self._arrived, self._first_missing)
        pieces = [gap.start() for gap in islice(gaps, _WANTED_PIECES)]
        self._first_missing = pieces[0] if pieces else self._sent.pieces
        settled_seq = destination.arq.settled_seq
        return [Want(SOURCE, destination.table, destination.slot, settled_seq, pieces)]

    def counters(self) -> dict[str, object]:
        return {"file_bytes": self.bytes}

    def transfer(self) -> Transfer:
        sent, size = self._sent, self._sent.piece_bytes
        missing = [piece for piece, arrived in enumerate(self._arrived) if not arrived]
        gaps = re.finditer(b"\0+", self._arrived)
        ranges = [(gap.start() * size, min(gap.end() * size, sent.size)) for gap in gaps]
        return Transfer(sent.size, sent.pieces, size, missing, ranges)
