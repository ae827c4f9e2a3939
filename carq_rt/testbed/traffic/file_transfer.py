"""Sending a file whole: the destination lists the pieces that it lacks, until there are none."""

from __future__ import annotations

import os
import stat
from array import array
from collections import deque
from typing import BinaryIO

import msgspec

from carq_rt.errors import InputError
from carq_rt.files.disk import FilePath
from carq_rt.testbed.traffic.base import Receiving, Sending, Traffic, require_room
from carq_rt.testbed.wire.messages import MAX_COUNT, SOURCE, Message, Want

# A packet starts with the number of its piece.
_NUMBER_BYTES = 4
_WANT_SLOTS = 8
_WANTED_PIECES = 256


class Transfer(msgspec.Struct):
    """Piece n holds the bytes from ``n * packet_bytes``. Ranges are [start, stop)."""

    bytes: int
    packets: int
    packet_bytes: int
    missing_packets: list[int]
    missing_bytes: list[tuple[int, int]]


class SentFile:
    """A file in pieces, each of which fits a packet with `data_bytes` of data."""

    def __init__(self, path: FilePath, data_bytes: int) -> None:
        require_room(data_bytes, _NUMBER_BYTES, "a file")
        try:
            if not stat.S_ISREG(os.stat(path).st_mode):
                raise InputError(f"cannot send {path}: it is not a plain file; save it as one")
            self._descriptor = os.open(path, os.O_RDONLY)
        except OSError as error:
            raise InputError(f"cannot read {path}: {error.strerror}") from None
        self.path, self.piece_bytes = path, data_bytes - _NUMBER_BYTES
        self.size = os.fstat(self._descriptor).st_size
        self.pieces = -(-self.size // self.piece_bytes)
        if self.pieces >> 8 * _NUMBER_BYTES:
            self.close()
            raise InputError(f"cannot send {path}: it is too large; split it")

    def read(self, piece: int) -> bytes:
        start = piece * self.piece_bytes
        length = min(self.piece_bytes, self.size - start)
        if len(data := os.pread(self._descriptor, length, start)) < length:
            raise InputError(f"{self.path} was cut short while it was being sent; send it again")
        return data

    def close(self) -> None:
        os.close(self._descriptor)


class FileSender(Traffic):
    """Offers each piece once, and again whenever the destination shows that it was lost."""

    def __init__(self, file: SentFile) -> None:
        self._file = file
        self._again: deque[int] = deque()
        self._next_piece = self._next_seq = self._clock = 0
        # The packet that last carried each piece; and the pieces of packets that may be taken back.
        self._carrier = array("Q", [MAX_COUNT]) * file.pieces
        self._carried: dict[int, int] = {}
        self._want: Want | None = None

    def payload(self, seq: int) -> bytes:
        if seq not in self._carried:
            if not self._again:
                self._again.append(self._next_piece)
                self._next_piece += 1
            self._carried[seq] = piece = self._again.popleft()
            self._carrier[piece], self._next_seq = seq, seq + 1
        piece = self._carried[seq]
        return piece.to_bytes(_NUMBER_BYTES, "little") + self._file.read(piece)

    def begin_slot(self, source: Sending) -> None:
        self._clock, next_seq = source.clock, source.arq.next_seq
        self._carried = {seq: piece for seq, piece in self._carried.items() if seq >= next_seq}
        if (want := source.want) and want is not self._want:
            self._want = want
            for piece in want.pieces:
                if piece < self._next_piece and self._carrier[piece] < want.settled_seq:
                    self._carrier[piece] = MAX_COUNT
                    self._again.append(piece)

    def end_seq(self, clock: int) -> int:
        left = len(self._again) + self._file.pieces - self._next_piece
        return self._next_seq + left

    def born(self, seq: int) -> int:
        return self._clock

    def renumber(self, step: int) -> None:
        self._carried = {seq + step: piece for seq, piece in self._carried.items()}
        self._next_seq += step
        for seq, piece in self._carried.items():
            self._carrier[piece] = seq


class FileReceiver:
    """Writes the pieces to `output`, and counts those that differ from the file that was sent."""

    def __init__(self, sent: SentFile, output: BinaryIO | None) -> None:
        self.corrupted = self.bytes = 0
        self._sent, self._output = sent, output
        self._arrived = bytearray(sent.pieces)
        self._first_missing = 0

    def take(self, seq: int, data: bytes) -> None:
        piece, data = int.from_bytes(data[:_NUMBER_BYTES], "little"), data[_NUMBER_BYTES:]
        if piece >= self._sent.pieces or data != self._sent.read(piece):
            self.corrupted += 1
        elif not self._arrived[piece]:
            self._arrived[piece] = True
            self.bytes += len(data)
            if self._output:
                os.pwrite(self._output.fileno(), data, piece * self._sent.piece_bytes)

    def end_slot(self, destination: Receiving) -> list[Message]:
        if destination.clock % _WANT_SLOTS and self.bytes < self._sent.size:
            return []
        pieces: list[int] = []
        start = self._first_missing
        while len(pieces) < _WANTED_PIECES and (piece := self._arrived.find(0, start)) >= 0:
            pieces.append(piece)
            start = piece + 1
        self._first_missing = pieces[0] if pieces else self._sent.pieces
        settled_seq = destination.arq.settled_seq
        return [Want(SOURCE, destination.table, destination.slot, settled_seq, pieces)]

    def counters(self) -> dict[str, object]:
        return {"file_bytes": self.bytes}

    def transfer(self) -> Transfer:
        sent, size = self._sent, self._sent.piece_bytes
        missing = [piece for piece, arrived in enumerate(self._arrived) if not arrived]
        ranges: list[tuple[int, int]] = []
        for piece in missing:
            start, stop = piece * size, min((piece + 1) * size, sent.size)
            if ranges and ranges[-1][1] == start:
                start = ranges.pop()[0]
            ranges.append((start, stop))
        return Transfer(sent.size, sent.pieces, size, missing, ranges)
