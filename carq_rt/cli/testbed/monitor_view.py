"""The monitor's screen."""

import time
from collections import defaultdict, deque
from collections.abc import Callable, Iterator
from typing import Any

from rich.console import Group, RenderableType
from rich.text import Text

from carq_rt.cli.output import new_table
from carq_rt.cli.testbed import counters
from carq_rt.testbed.wire.messages import NAMES, PARTS, RELAYS, SOURCE
from carq_rt.testbed.wire.status import Status, Watcher

_BARS = "▁▂▃▄▅▆▇█"
_TREND = 24
_MODE_ROWS = 8
_RATE_STATUSES = 11
_SILENT_AFTER_S = 1.0


def _number(value: float | None, form: str, unit: str = "") -> str:
    return "-" if value is None else f"{value:{form}}{unit}"


def _segment(status: Status) -> str:
    low, high = status["controller"]["segment_db"] or (None, None)
    if low is None or high is None:
        return _number(low, ".1f", " dB and up") if high is None else f"below {high:.1f} dB"
    return f"{low:.1f} to {high:.1f} dB"


_ROWS: dict[str, Callable[[Status], str]] = {
    "SNR": lambda s: _number(s["snr_db"], ".1f", " dB"),
    "mode": lambda s: str(s["mode"] or "silent"),
    "power": lambda s: _number(s["power_db"], "+.1f", " dB"),
    "queue": lambda s: f"{s['pending']:,}",
    "table segment": _segment,
    "SNR offset": lambda s: f"{s['controller']['offset_db']:+.2f} dB",
    "power price, log2": lambda s: f"{s['controller']['rung']:+d}",
    "recent failures": lambda s: _number(s["controller"]["per"], ".2e"),
    "recent loss": lambda s: _number(s["controller"]["plr"], ".2e"),
    "recent mean power": lambda s: _number(s["controller"]["mean_power"], ".3f"),
    "interference": lambda s: _number(s["controller"].get("interference"), ".1%"),
    "receiver loss": lambda s: _number(s["controller"].get("receiver_loss_db"), "+.1f", " dB"),
    "frames never sent": lambda s: f"{s['retracted']:,}",
    "frames not heard": lambda s: _number(s.get("unheard"), ","),
}


def _bar(snr_db: float | None) -> str:
    """One character for an SNR from -5 to 27 dB."""
    return " " if snr_db is None else _BARS[min(max(int((snr_db + 5) / 4), 0), len(_BARS) - 1)]


def _mode_table(role: str, rows: list[Status]) -> RenderableType:
    """A table of the modes that were used most, in the order of their numbers."""
    table = new_table(f"{role}'s modes", "frames", "measured PER", "expected PER")
    busiest = sorted(rows, key=lambda row: row["frames"])[-_MODE_ROWS:]
    for row in sorted(busiest, key=lambda row: row["mode"]):
        pers = (_number(row[key], ".3f") for key in ("measured_per", "expected_per"))
        table.add_row(Text(f"{row['mode']} {row['name']}"), f"{row['frames']:,}", *pers)
    return table


class View:
    def __init__(self, watcher: Watcher) -> None:
        self._watcher = watcher
        self._trends: dict[str, deque[float | None]] = defaultdict(lambda: deque(maxlen=_TREND))
        # When each of the destination's recent counts of datagram bytes came.
        self._carried: deque[tuple[float, Any]] = deque(maxlen=_RATE_STATUSES)

    def add(self, status: Status) -> None:
        self._trends[status["part"]].append(status.get("snr_db"))
        if status["part"] == "destination" and isinstance(counts := status.get("datagrams"), dict):
            self._carried.append((time.monotonic(), counts.get("bytes")))

    def render(self) -> RenderableType:
        try:
            return Group(*self._parts())
        except (KeyError, TypeError, ValueError, AttributeError):
            return Text("A part sent counters that cannot be read; is it carq-rt?", style="red")

    def _parts(self) -> Iterator[RenderableType]:
        latest = self._watcher.latest
        relays = [NAMES[node] for node in RELAYS if NAMES[node] in latest]
        # A link may have no relay, so a relay is listed only after it has been heard.
        parts = [NAMES[SOURCE], *relays, *PARTS[2:]]
        yield Text("   ").join(map(self._presence, parts))
        yield Text()
        ours = {role: latest.get(role) for role in parts[:-2]}
        width = max(2 * _TREND // max(len(ours), 2), 8)
        table = new_table("", *(f"{role:>{width}}" for role in ours))
        trends = ("".join(map(_bar, self._trends[role]))[-width:] for role in ours)
        table.add_row("SNR trend", *trends)
        for label, cell in _ROWS.items():
            table.add_row(label, *(cell(status) if status else "" for status in ours.values()))
        yield table
        yield Text()
        for role, status in ours.items():
            if status and status.get("modes"):
                yield _mode_table(role, status["modes"])
                yield Text()
        if destination := latest.get("destination"):
            share = destination["lost"] / max(destination["delivered"] + destination["lost"], 1)
            yield Text(
                f"Packets: {destination['delivered']:,} delivered, {destination['lost']:,} lost "
                f"({share:.2e}), {destination['pending']:,} pending"
            )
            yield Text(f"Packet delay: {counters.delay_words(destination.get('delay_slots'))}")
        yield from self._datagrams()
        if radio := latest.get("radio"):
            yield Text(f"Latency: {counters.latency_words(radio['latency_us'])}")
            yield Text(f"Deadlines missed: {counters.miss_words(radio)}")
        for part, status in latest.items():
            if dropped := counters.drop_words(status["dropped"]):
                yield Text(f"The {part} dropped messages: {dropped}")
            if status["refusal"]:
                yield Text(f"The {part} is {status['refusal']}", style="red")
            if (controller := status.get("controller", {})).get("out_of_reach"):
                cause = f", because {controller['cause']}" if controller.get("cause") else ""
                yield Text(f"The {part}'s targets are OUT OF REACH{cause}", style="red")
            if controller.get("backstop"):
                yield Text(f"The {part}'s backstop leads, because {controller['backstop']}")

    def _datagrams(self) -> Iterator[Text]:
        ends = (self._watcher.latest.get(role, {}) for role in ("source", "destination"))
        if counts := counters.link_datagrams(*ends):
            yield Text(f"Datagrams: {counters.datagram_words(counts)}")
        if len(self._carried) > 1:
            (then, before), (now, after) = self._carried[0], self._carried[-1]
            yield Text(f"Rate: {8e-3 * max(after - before, 0) / max(now - then, 1e-3):,.0f} kbit/s")

    def _presence(self, part: str) -> Text:
        if part not in self._watcher.latest:
            return Text(f"{part}: not heard", style="dim")
        if (quiet := time.monotonic() - self._watcher.heard_at[part]) > _SILENT_AFTER_S:
            return Text(f"{part}: gone {quiet:.0f} s", style="red")
        return Text(f"{part}: up", style="green")
