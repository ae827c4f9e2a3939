"""Printing the counters of nodes and radio: latency, missed deadlines, drops, traffic."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from carq_rt.cli.output import say

if TYPE_CHECKING:
    from carq_rt.testbed.wire.status import Status


def latency_words(latency: dict[str, float] | None) -> str:
    if not latency:
        return "no decision yet"
    names = {"median": "median", "p99": "99%", "p99_9": "99.9%", "worst": "worst"}
    return ", ".join(f"{label} {latency[name]:,.0f} us" for name, label in names.items())


def miss_words(radio: Status) -> str:
    misses, slots = radio["deadline_misses"], radio["slot"]
    return f"{misses:,} of {slots:,} slots ({misses / max(slots, 1):.3%})"


def drop_words(dropped: dict[str, int]) -> str:
    return ", ".join(f"{count:,} {cause}" for cause, count in dropped.items() if count)


def print_radio(radio: Status) -> None:
    say(f"CSI to decision: {latency_words(radio['latency_us'])}.")
    if radio["slot_ms"]:
        say(f"Deadlines missed at {radio['slot_ms']:g} ms a slot: {miss_words(radio)}.")
    if radio["faults"]:
        say(f"Faults affected {radio['faults']:,} control messages.")
    if radio["unheard"]:
        say(f"The destination did not detect {radio['unheard']:,} frames.")
    if dropped := drop_words(radio["dropped"]):
        say(f"Messages dropped: {dropped}.")


def delay_words(delay: Mapping[str, int | None] | None) -> str:
    if not (delay and delay["worst"]):
        return "none yet"
    return f"median {delay['median']:,}, 99% {delay['p99']:,}, worst {delay['worst']:,} slots"


def datagram_words(counts: Mapping[str, Any]) -> str:
    """Those of the counts that one node, or a whole run, has."""
    names = ("offered", "delivered", "dropped", "pending")
    words = ", ".join(f"{counts[name]:,} {name}" for name in names if name in counts)
    delay = counts.get("delay_slots")
    return f"{words}; delay {delay_words(delay)}" if delay else words


def link_datagrams(source: Status, destination: Status) -> dict[str, Any] | None:
    """The whole link's datagrams, or those of the one end that counts any, or None."""
    offered, arrived = source.get("datagrams"), destination.get("datagrams")
    if offered is None or arrived is None:
        return offered or arrived
    dropped = offered["dropped"] + arrived["dropped"]
    pending = max(offered["offered"] - arrived["delivered"] - dropped, 0)
    return {"offered": offered["offered"], **arrived, "dropped": dropped, "pending": pending}
