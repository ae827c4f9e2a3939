"""The messages of docs/wire.md, as far as a radio has to write or read them."""

from __future__ import annotations

import math
import struct
from collections.abc import Iterator
from typing import NamedTuple

HELLO, CSI, FRAME, ACK, NACK, STOP = range(1, 7)
SOURCE, RELAY, DESTINATION, RADIO = range(4)
ROLES = ("source", "relay", "destination")

_MAGIC, _VERSION = 0xCA, 1
_HEADER = struct.Struct("<BBBBIIQ")
_FRAME = struct.Struct("<BdQHQII")
_NACK_TOTALS = struct.Struct("<9xQQ")


class Message(NamedTuple):
    kind: int
    node: int
    slot: int
    body: bytes
    table: int = 0

    def __bytes__(self) -> bytes:
        length = _HEADER.size + len(self.body)
        fields = self.kind, self.node, length, self.table, self.slot
        return _HEADER.pack(_MAGIC, _VERSION, *fields) + self.body


class Frame(NamedTuple):
    """A FRAME message and its fields."""

    message: Message
    mode: int
    power_db: float
    fresh: int
    packets: bytes

    def heard_as(self, packets: bytes) -> bytes:
        """The message with other bytes for its packets. Control information stays intact."""
        control = self.message.body[: len(self.message.body) - len(self.packets)]
        return bytes(self.message._replace(body=control + packets))


def hello(session: int) -> bytes:
    return bytes(Message(HELLO, RADIO, 0, struct.pack("<I", session)))


def csi(node: int, slot: int, snr_db: float) -> bytes:
    """A report that was measured at 0 dB power. Its age is the plan's feedback delay."""
    return bytes(Message(CSI, node, slot, struct.pack("<dffbI", snr_db, 0, math.nan, -1, 0)))


def stop(slots: int) -> bytes:
    return bytes(Message(STOP, DESTINATION, slots, struct.pack("<I", 0)))


def split(data: bytes) -> Iterator[Message]:
    """The messages in one ZeroMQ frame."""
    while data:
        if len(data) < _HEADER.size:
            raise ValueError("a node sent a message that is cut short")
        magic, version, kind, node, length, table, slot = _HEADER.unpack_from(data)
        if (magic, version) != (_MAGIC, _VERSION) or not _HEADER.size <= length <= len(data):
            raise ValueError(f"a node sent something other than wire version {_VERSION}")
        yield Message(kind, node, slot, data[_HEADER.size : length], table)
        data = data[length:]


def open_frame(message: Message) -> Frame:
    mode, power_db, _, fresh, _, repeats, given_up = _FRAME.unpack_from(message.body)
    packets = message.body[_FRAME.size + 8 * (repeats + given_up) :]
    return Frame(message, mode, power_db, fresh, packets)


def totals(nack: Message) -> tuple[int, int]:
    """Packets delivered and lost so far, by the destination's count."""
    delivered, lost = _NACK_TOTALS.unpack_from(nack.body)
    return delivered, lost
