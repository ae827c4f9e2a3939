"""The rate that a mode loses because a slot holds whole packets, and a slot that avoids it."""

import numpy as np
from msgspec.structs import replace
from numpy.typing import ArrayLike, NDArray

from carq_rt.modes.table import MAX_FRAME_PACKETS, MAX_SLOT_SYMBOLS, ModeTable, whole_packets

MOST_ROUNDING = 0.01


def _rounding(table: ModeTable, slot_symbols: ArrayLike) -> NDArray[np.float64]:
    """The share of its rate that each mode loses, in a row for each of `slot_symbols`."""
    rates = np.array([mode.rate for mode in table.modes])
    symbols = np.asarray(slot_symbols)[..., None]
    bits = whole_packets(symbols, rates, table.packet_bits) * table.packet_bits
    return np.asarray(1 - bits / (symbols * rates))


def with_fitting_slot(table: ModeTable) -> ModeTable:
    """`table` with the shortest slot, from its own up, that rounds no rate by over 1%.

    If the limit on a frame's packets allows none, the slot is the one that rounds least.

    >>> from carq_rt.modes.table import Mode
    >>> table = ModeTable(name="one", modes=(Mode(name="QPSK", rate=1.99, a=50, g=1),))
    >>> table.frame_packets(), with_fitting_slot(table).frame_packets()
    ((0, 7), (0, 8))
    """
    rates = np.array([mode.rate for mode in table.modes])
    # Rounding grows with the slot, except where one more packet of some mode just fits.
    counts = np.arange(1, MAX_FRAME_PACKETS + 1)
    steps = np.unique(np.ceil(np.outer(counts * table.packet_bits, 1 / rates)))
    allowed = whole_packets(steps, rates.max(), table.packet_bits) <= MAX_FRAME_PACKETS
    allowed &= (steps > table.slot_symbols) & (steps <= MAX_SLOT_SYMBOLS)
    slots = np.append(table.slot_symbols, steps[allowed])
    worst = _rounding(table, slots).max(axis=1)
    best = np.argmin(np.maximum(worst, MOST_ROUNDING))
    return replace(table, slot_symbols=int(slots[best]))


def rounding_warnings(table: ModeTable) -> list[str]:
    """A warning if the table's slot rounds any rate down by over 1%."""
    shares = _rounding(table, table.slot_symbols)
    count = int(np.sum(shares > MOST_ROUNDING))
    if not count:
        return []
    index = int(np.argmax(shares))
    mode = table.modes[index]
    others = f", and {count - 1} more by over {MOST_ROUNDING:.0%}" if count > 1 else ""
    slot_symbols = with_fitting_slot(table).slot_symbols
    remedy = f"a longer slot does not help: a frame has at most {MAX_FRAME_PACKETS} packets"
    if slot_symbols != table.slot_symbols:
        remedy = (
            f"`slot_symbols = {slot_symbols}` in the table's file rounds none by over "
            f"{max(_rounding(table, slot_symbols).max(), MOST_ROUNDING):.1%}"
        )
    return [
        f"a slot of {table.slot_symbols} symbols holds whole packets, which rounds the rate of "
        f"mode {index + 1} (`{mode.name}`) down from {mode.rate:.4g} to "
        f"{mode.rate * (1 - shares[index]):.4g}{others}; {remedy}"
    ]
