"""The tables of 802.11n, ac and ax for other numbers of streams, widths and guard intervals."""

import math
import re
from typing import NamedTuple

from msgspec.structs import replace

from carq_rt.errors import InputError, require_integer
from carq_rt.modes.table import MAX_FRAME_PACKETS, Mode, ModeTable


class _Phy(NamedTuple):
    data_subcarriers: dict[int, int]
    usual_width_mhz: int
    # An OFDM symbol, without its guard interval.
    symbol_ns: int
    guards_ns: tuple[int, ...]
    # The MCS, width and streams whose bits would not divide evenly among the encoders.
    invalid: tuple[tuple[int, int, int], ...] = ()


MOST_STREAMS = 4
_USUAL_GUARD_NS = 800
_HT_NAME = re.compile(r"MCS (?P<mcs>[0-7]) \([^()]*\)(?: x(?P<streams>[1-4]),|$)")
_PHYS = {
    "80211n": _Phy({20: 52, 40: 108}, 20, 3200, (400, 800)),
    "80211ac": _Phy(
        {20: 52, 40: 108, 80: 234, 160: 468},
        80,
        3200,
        (400, 800),
        ((9, 20, 1), (9, 20, 2), (9, 20, 4), (6, 80, 3), (9, 160, 3)),
    ),
    "80211ax": _Phy({20: 234, 40: 468, 80: 980, 160: 1960}, 20, 12_800, (800, 1600, 3200)),
}


def wifi_table(
    table: ModeTable, streams: int | None, width_mhz: int | None, guard_ns: int | None
) -> ModeTable:
    """Every MCS of `table` on one stream, then on two, and so on, in slots of one length."""
    if table.name not in _PHYS:
        raise InputError(f"streams, width and guard interval are for {', '.join(_PHYS)} alone")
    phy = _PHYS[table.name]
    streams = require_integer("streams", 1 if streams is None else streams, 1, MOST_STREAMS)
    width_mhz = phy.usual_width_mhz if width_mhz is None else width_mhz
    guard_ns = _USUAL_GUARD_NS if guard_ns is None else guard_ns
    for name, value, known in (
        ("width_mhz", width_mhz, tuple(phy.data_subcarriers)),
        ("guard_ns", guard_ns, phy.guards_ns),
    ):
        if value not in known:
            choices = ", ".join(map(str, known))
            raise InputError(f"`{name}` of {table.name} must be one of {choices}, not {value!r}")
    symbols_per_us = _symbols_per_us(phy, width_mhz, guard_ns)
    modes = tuple(
        _on_streams(mode, count, symbols_per_us, grouped=streams > 1)
        for count in range(1, streams + 1)
        for mcs, mode in enumerate(table.modes)
        if (mcs, width_mhz, count) not in phy.invalid
    )
    slot_us = table.slot_symbols / _symbols_per_us(phy, phy.usual_width_mhz, _USUAL_GUARD_NS)
    shortest = math.ceil(table.packet_bits / modes[0].rate)
    longest = int(MAX_FRAME_PACKETS * table.packet_bits / modes[-1].rate)
    return ModeTable(
        name=f"{table.name}, {streams} x {width_mhz} MHz, {guard_ns} ns",
        packet_bits=table.packet_bits,
        slot_symbols=min(max(round(slot_us * symbols_per_us), shortest), longest),
        modes=modes,
    )


def ht_mcs(table: ModeTable, mode: Mode) -> int | None:
    """The number that 802.11n gives a mode: 0 to 7 on one stream, 8 to 15 on two, and so on.

    It is read from the names, so a stored table has it too. Other tables' modes have None.
    """
    found = _HT_NAME.match(mode.name)
    if not found or table.name.partition(",")[0] != "80211n":
        return None
    return int(found["mcs"]) + 8 * (int(found["streams"] or 1) - 1)


def shown_name(table: ModeTable, mode: Mode) -> str:
    """A mode's name for a report. It starts with the HT MCS if the name has another number."""
    number = ht_mcs(table, mode)
    return mode.name if number is None or number < 8 else f"HT MCS {number} = {mode.name}"


def _symbols_per_us(phy: _Phy, width_mhz: int, guard_ns: int) -> float:
    return 1000 * phy.data_subcarriers[width_mhz] / (phy.symbol_ns + guard_ns)


def _on_streams(mode: Mode, count: int, symbols_per_us: float, grouped: bool) -> Mode:
    """The streams share the power, so each needs the SNR that one alone would."""
    shared_db = 10 * math.log10(count)
    return replace(
        mode,
        name=f"{mode.name} x{count}, {mode.rate * count * symbols_per_us:.1f} Mbit/s",
        rate=mode.rate * count,
        snr_db=tuple(round(snr_db + shared_db, 3) for snr_db in mode.snr_db),
        group=count if grouped else None,
    )
