"""Sending a file as packets, and checking the packets that are delivered."""

from __future__ import annotations

import os
import stat
from array import array
from typing import BinaryIO

import msgspec

from carq_rt.errors import InputError
from carq_rt.files.disk import FilePath
from carq_rt.testbed.wire._packets import pattern

# Sequence numbers remembered for finding duplicates: far more than can be in flight at once.
_WINDOW = 1 << 18


class Transfer(msgspec.Struct):
    """Packet n holds the bytes from ``n * packet_bytes``. Ranges are [start, stop)."""

    bytes: int
    packets: int
    packet_bytes: int
    missing_packets: list[int]
    missing_bytes: list[tuple[int, int]]


class SentFile:
    """A file as packets. Past its end, packets are empty."""

    def __init__(self, path: FilePath, payload_bytes: int) -> None:
        try:
            if not stat.S_ISREG(os.stat(path).st_mode):
                raise InputError(f"cannot send {path}: it is not a plain file; save it as one")
            self._descriptor = os.open(path, os.O_RDONLY)
        except OSError as error:
            raise InputError(f"cannot read {path}: {error.strerror}") from None
        self.payload_bytes = payload_bytes
        self.size = os.fstat(self._descriptor).st_size
        self.packets = -(-self.size // payload_bytes)

    def __call__(self, seq: int) -> bytes:
        size = self.payload_bytes
        return os.pread(self._descriptor, size, seq * size) if seq < self.packets else b""

    def close(self) -> None:
        os.close(self._descriptor)


class Audit:
    """Counts delivered, duplicated and corrupted packets, independently of the ARQ's own counts."""

    def __init__(self, payload_bytes: int, sent: SentFile | None, output: BinaryIO | None) -> None:
        self.delivered = self.duplicated = self.corrupted = 0
        self._payload_bytes, self._sent, self._output = payload_bytes, sent, output
        self._last = array("q", [-1]) * _WINDOW
        self._arrived = bytearray(sent.packets if sent else 0)
        if sent and output:
            output.truncate(sent.size)

    def __call__(self, seq: int, data: bytes) -> None:
        self.delivered += 1
        self.duplicated += self._last[seq % _WINDOW] >= seq
        self._last[seq % _WINDOW] = seq
        expected = self._sent(seq) if self._sent else pattern(seq, self._payload_bytes)
        self.corrupted += data != expected
        if seq < len(self._arrived):
            self._arrived[seq] = True
            if self._output:
                os.pwrite(self._output.fileno(), data, seq * self._payload_bytes)

    def transfer(self) -> Transfer | None:
        if not (sent := self._sent):
            return None
        missing = [seq for seq, arrived in enumerate(self._arrived) if not arrived]
        ranges: list[tuple[int, int]] = []
        for seq in missing:
            start, stop = seq * sent.payload_bytes, min((seq + 1) * sent.payload_bytes, sent.size)
            if ranges and ranges[-1][1] == start:
                start = ranges.pop()[0]
            ranges.append((start, stop))
        return Transfer(sent.size, sent.packets, sent.payload_bytes, missing, ranges)
