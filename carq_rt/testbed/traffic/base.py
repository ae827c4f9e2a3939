"""What a source asks of its traffic, and what a destination tells the receiver of it."""

from __future__ import annotations

from typing import Protocol

from carq_rt.arq._machines import DestinationArq, SourceArq
from carq_rt.errors import InputError
from carq_rt.testbed.wire.messages import Message, Want


class Sending(Protocol):
    arq: SourceArq
    slot: int
    clock: int
    lost: int
    want: Want | None


class Receiving(Protocol):
    arq: DestinationArq
    table: int
    slot: int
    clock: int
    first_seq: int | None


class Traffic:
    """Packets in order of arrival. They are known by the numbers that they will be sent under.

    Times are on the source's own clock of slots.
    """

    def begin_slot(self, source: Sending) -> None:
        """From now on no packet below the source's `next_seq` is asked for."""

    def end_seq(self, clock: int) -> int:
        """The number after those of all packets that have arrived."""
        raise NotImplementedError

    def overdue_seq(self, clock: int) -> int:
        """As `end_seq`, for a time in the past. By default no packet is ever overdue."""
        return 0

    def born(self, seq: int) -> int:
        """When a packet arrived."""
        raise NotImplementedError

    def renumber(self, step: int) -> None:
        """Add `step` to every packet's number."""

    def counters(self) -> dict[str, object]:
        """What to add to the source's status."""
        return {}


class Receiver(Protocol):
    def take(self, seq: int, data: bytes) -> None:
        """A packet has been delivered. Repeated ones come late."""

    def end_slot(self, destination: Receiving) -> list[Message]:
        """The slot's packets are all in. Returns what to tell the source."""

    def counters(self) -> dict[str, object]:
        """What to add to the destination's status."""


def require_room(data_bytes: int, header_bytes: int, what: str) -> None:
    if data_bytes <= header_bytes:
        raise InputError(
            f"packets with {data_bytes} bytes of data are too short to carry {what}; "
            "use a mode table with a larger `packet_bits`"
        )
