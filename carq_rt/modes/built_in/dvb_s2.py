"""The 28 MODCODs of DVB-S2, ETSI EN 302 307-1, in normal frames without pilots.

A packet is one of an MPEG transport stream. Mode numbers are the standard's MODCOD numbers.
"""

import cmath
import math
from collections.abc import Iterator
from fractions import Fraction

from carq_rt.modes.built_in.constellations import Constellation, qam
from carq_rt.modes.built_in.ldpc import Blocks, LdpcStandard, Mcs

_FRAME_BITS, _BASEBAND_HEADER_BITS, _HEADER_SYMBOLS = 64_800, 80, 90
# The outer BCH code's parity, where it is not 192 bits.
_BCH_BITS = {"2/3": 160, "5/6": 160, "8/9": 128, "9/10": 128}

# By code rate: the radii of the outer rings over that of the innermost.
_16APSK_RADII = {"2/3": 3.15, "3/4": 2.85, "4/5": 2.75, "5/6": 2.70, "8/9": 2.60, "9/10": 2.57}
_32APSK_RADII = {
    "3/4": (2.84, 5.27),
    "4/5": (2.72, 4.87),
    "5/6": (2.64, 4.64),
    "8/9": (2.54, 4.33),
    "9/10": (2.53, 4.30),
}
# In order of label: each point's ring, counted from the innermost, and its phase in pi / 24.
_8PSK = "00000000", (6, 0, 24, -18, 12, -6, 18, -12)
_16APSK = "1111111111110000", (6, -6, 18, -18, 2, -2, 22, -22, 10, -10, 14, -14, 6, -6, 18, -18)
_32APSK = (
    "11111111222222221010101022222222",
    (
        *(6, 10, -6, -10, 18, 14, -18, -14, 3, 9, -6, -12, 18, 12, -21, -15),
        *(2, 6, -2, -6, 22, 18, -22, -18, 0, 6, -3, -9, 21, 15, 24, -18),
    ),
)


def _on_rings(name: str, layout: tuple[str, tuple[int, ...]], *outer: float) -> Constellation:
    radii = (1, *outer)
    places = zip(*layout, strict=True)
    points = (cmath.rect(radii[int(ring)], phase * math.pi / 24) for ring, phase in places)
    return Constellation(name, tuple(points))


def _modcod(points: Constellation, code: str) -> Mcs:
    payload_bits = _FRAME_BITS * Fraction(code) - _BCH_BITS.get(code, 192) - _BASEBAND_HEADER_BITS
    rate = payload_bits / (_FRAME_BITS // points.bits + _HEADER_SYMBOLS)
    return Mcs(f"{points.name} {code}", points, float(Fraction(code)), round(float(rate), 6))


def _modcods() -> Iterator[Mcs]:
    for code in ("1/4", "1/3", "2/5", "1/2", "3/5", "2/3", "3/4", "4/5", "5/6", "8/9", "9/10"):
        yield _modcod(qam(2), code)
    for code in ("3/5", "2/3", "3/4", "5/6", "8/9", "9/10"):
        yield _modcod(_on_rings("8PSK", _8PSK), code)
    for code, radius in _16APSK_RADII.items():
        yield _modcod(_on_rings("16APSK", _16APSK, radius), code)
    for code, radii in _32APSK_RADII.items():
        yield _modcod(_on_rings("32APSK", _32APSK, *radii), code)


def _blocks(packet_bits: int, code_rate: float) -> Blocks:
    """A frame's length does not depend on its packets, which fail with it."""
    return Blocks(max(packet_bits / (_FRAME_BITS * code_rate), 1), _FRAME_BITS)


# The margins are fitted to the standard's thresholds for the odd MODCODs.
DVB_S2 = LdpcStandard(
    "dvb-s2",
    list(_modcods()),
    packet_bits=1504,
    slot_symbols=45 * 1504,
    blocks=_blocks,
    margin=0.0132,
    parity_margin=0.058,
)
