"""A mode table for another packet length."""

import math

from msgspec.structs import replace

from carq_rt.errors import require_integer
from carq_rt.modes.built_in import LDPC, built_in_table
from carq_rt.modes.table import MIN_LDPC_PACKET_BITS, SNR_LIMIT_DB, Mode, ModeTable

_LEVELS = (0.999, 0.99, 0.95, 0.9, 0.8, 0.7, 0.6, 0.5, 0.4, 0.3, 0.2, 0.1, 0.05, 0.02)
_LEVELS_IN_TAIL = tuple(10 ** (-half_decades / 2) for half_decades in range(4, 19))


def rescale(table: ModeTable, packet_bits: int) -> ModeTable:
    """`table` for packets of `packet_bits`, with as many packets in a frame as before.

    A built-in LDPC table, or an unchanged copy of one, is computed anew for that length. In any
    other, each curve becomes ``1 - (1 - PER) ** (packet_bits / table.packet_bits)``. That holds
    where errors are spread evenly along a packet, as with convolutional codes, but not for turbo or
    LDPC codes whose block is the packet.
    """
    require_integer("packet_bits", packet_bits, 8, 1 << 20)
    if packet_bits == table.packet_bits:
        return table
    is_ldpc = table.name in LDPC and table.packet_bits >= MIN_LDPC_PACKET_BITS
    if is_ldpc and table == built_in_table(table.name, table.packet_bits):
        return built_in_table(table.name, packet_bits)
    ratio = packet_bits / table.packet_bits
    modes = tuple(_rescaled(mode, ratio) for mode in table.modes)
    slot_symbols = -(-table.slot_symbols * packet_bits // table.packet_bits)
    return replace(table, packet_bits=packet_bits, slot_symbols=slot_symbols, modes=modes)


def _lengthen(per: float, ratio: float) -> float:
    return -math.expm1(ratio * math.log1p(-per)) if per < 1 else 1.0


def _rescaled(mode: Mode, ratio: float) -> Mode:
    old_levels = [_lengthen(level, 1 / ratio) for level in _LEVELS + _LEVELS_IN_TAIL]
    if ratio < 1:
        # A shorter packet's curve bends most where the longer one's levels off towards 1.
        old_levels += _LEVELS
    crossings = (mode.required_snr_db(level) for level in old_levels)
    points = {round(snr_db, 3) for snr_db in crossings if abs(snr_db) < SNR_LIMIT_DB}
    if not mode.snr_db and len(points) < 2:
        # Where an exponential stays under these levels, its curve still needs two points.
        points |= {-SNR_LIMIT_DB, SNR_LIMIT_DB}
    snr_db = sorted(points.union(mode.snr_db))
    per = [_lengthen(float(old), ratio) for old in mode.error_rate(snr_db)]
    per = [float(f"{value:.6g}") for value in per]
    return replace(mode, a=None, g=None, snr_db=tuple(snr_db), per=tuple(per))
