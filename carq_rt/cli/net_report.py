"""Printing the counters of nodes and radio: latency, missed deadlines, drops, file transfers."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable
from typing import TYPE_CHECKING

from carq_rt.cli.output import say

if TYPE_CHECKING:
    from carq_rt.testbed.nodes.transfer import Transfer
    from carq_rt.testbed.wire.status import Status

_LISTED = 12


def latency_words(latency: dict[str, float] | None) -> str:
    if not latency:
        return "no decision yet"
    names = {"median": "median", "p99": "99%", "p99_9": "99.9%", "worst": "worst"}
    return ", ".join(f"{label} {latency[name]:,.0f} us" for name, label in names.items())


def miss_words(radio: Status) -> str:
    misses, slots = radio["deadline_misses"], radio["slot"]
    return f"{misses:,} of {slots:,} slots ({misses / max(slots, 1):.3%})"


def dropped_by_all(statuses: Iterable[Status]) -> dict[str, int]:
    total: Counter[str] = Counter()
    for status in statuses:
        total.update(status["dropped"])
    return dict(total)


def drop_words(dropped: dict[str, int]) -> str:
    return ", ".join(f"{count:,} {cause}" for cause, count in dropped.items() if count)


def print_radio(radio: Status, dropped: dict[str, int]) -> None:
    say(f"CSI to decision: {latency_words(radio['latency_us'])}.")
    if radio["slot_ms"]:
        say(f"Deadlines missed at {radio['slot_ms']:g} ms a slot: {miss_words(radio)}.")
    if radio["faults"]:
        say(f"Faults struck {radio['faults']:,} control messages.")
    if any(dropped.values()):
        say(f"Messages dropped: {drop_words(dropped)}.")


def print_transfer(transfer: Transfer, sent: str, received: str | None) -> None:
    missing = transfer.missing_packets
    outcome = f"{len(missing):,} MISSING" if missing else "none missing"
    say(f"Sent {sent}: {transfer.bytes:,} bytes in {transfer.packets:,} packets, {outcome}.")
    for start, stop in transfer.missing_bytes[:_LISTED]:
        first, last = start // transfer.packet_bytes, (stop - 1) // transfer.packet_bytes
        packets = f"packet {first}" if first == last else f"packets {first} to {last}"
        say(f"  {packets}: bytes {start} to {stop - 1}")
    if (more := len(transfer.missing_bytes) - _LISTED) > 0:
        say(f"  and {more:,} more gap{'s' * (more > 1)}; --json lists them all")
    if received:
        say(f"Wrote {received}{', with zeros in the gaps' * bool(missing)}.")
