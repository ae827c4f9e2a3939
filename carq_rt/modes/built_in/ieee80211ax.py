"""MCS 0 to 11 of IEEE 802.11ax, and 0 to 9 of 802.11ac, with LDPC codes, for 1500-byte packets."""

import math
from fractions import Fraction

from carq_rt.modes.built_in.constellations import qam
from carq_rt.modes.built_in.ldpc import Blocks, LdpcStandard, Mcs

_CODEWORD_BITS = 1944
# By bits per constellation point, in order of MCS.
_CODE_RATES = {
    1: ("1/2",),
    2: ("1/2", "3/4"),
    4: ("1/2", "3/4"),
    6: ("2/3", "3/4", "5/6"),
    8: ("3/4", "5/6"),
    10: ("3/4", "5/6"),
}


def _blocks(packet_bits: int, code_rate: float) -> Blocks:
    count = math.ceil(packet_bits / code_rate / _CODEWORD_BITS)
    return Blocks(count, packet_bits / code_rate / count)


def _mcs(index: int, bits: int, code: str) -> Mcs:
    points, rate = qam(bits), Fraction(code)
    return Mcs(f"MCS {index} ({points.name} {code})", points, float(rate), float(bits * rate))


_ROWS = [(bits, code) for bits, codes in _CODE_RATES.items() for code in codes]

# The margins are fitted to ns-3's thresholds for the even MCSs.
IEEE_80211AX = LdpcStandard(
    "80211ax",
    [_mcs(index, *row) for index, row in enumerate(_ROWS)],
    packet_bits=12_000,
    slot_symbols=72_000,
    blocks=_blocks,
    margin=0.008,
    parity_margin=0.239,
)
IEEE_80211AC = IEEE_80211AX._replace(
    name="80211ac", schemes=IEEE_80211AX.schemes[:10], slot_symbols=288_000
)
