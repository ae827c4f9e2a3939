"""Error curves of LDPC codes at any block length, from the information that a channel carries.

A block of `n` coded bits at code rate `R` fails if the information that reaches it falls short of
what its decoder needs. By the normal approximation, that has the probability

    Q((I - R - margin - parity_margin * (1 - R)) / (WIDTH * sqrt(V / n)))

where `I` and `V` are those of `constellations.information`, taken `gap_db` below the true SNR.
A longer block has a steeper waterfall about the same SNR, so it fails less at a PER under 0.5.
"""

import math
from collections.abc import Callable, Sequence
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from carq_rt.errors import InputError
from carq_rt.modes.built_in.constellations import Constellation, information
from carq_rt.modes.table import MIN_LDPC_PACKET_BITS, Mode, ModeTable

# The waterfall's width under belief propagation over that of an ideal code, measured on NR's codes.
WIDTH = 1.15
_PER = (0.999, 0.97, 0.9, 0.7, 0.5, 0.3, 0.1, 0.03, 1e-2, 1e-3, 1e-4, 1e-5, 1e-6, 1e-7)


class Blocks(NamedTuple):
    """How a packet is coded: in `number` blocks, each of `coded_bits` sent `repetition` times."""

    number: float
    coded_bits: float
    repetition: float = 1.0


class Mcs(NamedTuple):
    """`rate` is in information bits per symbol, after the standard's framing."""

    name: str
    constellation: Constellation
    code_rate: float
    rate: float


class LdpcStandard(NamedTuple):
    """A standard's modes and codes.

    Attributes
    ----------
    packet_bits, slot_symbols
        Those of the built-in table. The slot is long enough for modes of different rates to fit
        different numbers of packets.
    blocks
        The coding of a packet, given its bits and the code rate.
    gap_db, margin, parity_margin
        How far the codes and their decoder are from capacity: in SNR, or in bits of information
        for each coded bit and for each parity bit.
    """

    name: str
    schemes: Sequence[Mcs]
    packet_bits: int
    slot_symbols: int
    blocks: Callable[[int, float], Blocks]
    gap_db: float = 0.0
    margin: float = 0.0
    parity_margin: float = 0.0

    def table(self, packet_bits: int) -> ModeTable:
        if packet_bits < MIN_LDPC_PACKET_BITS:
            raise InputError(
                f"the curves of `{self.name}` hold for packets of {MIN_LDPC_PACKET_BITS} bits "
                f"or more, not {packet_bits}"
            )
        return ModeTable(
            name=self.name,
            packet_bits=packet_bits,
            slot_symbols=-(-self.slot_symbols * packet_bits // self.packet_bits),
            modes=tuple(self._mode(mcs, packet_bits) for mcs in self.schemes),
        )

    def _mode(self, mcs: Mcs, packet_bits: int) -> Mode:
        blocks = self.blocks(packet_bits, mcs.code_rate)
        rate = mcs.code_rate * blocks.repetition
        needed = rate + self.margin + self.parity_margin * (1 - rate)
        # The waterfall lies a little above Shannon's limit, and widens as the block shortens.
        shannon_db = 10 * math.log10(2 ** (mcs.constellation.bits * needed) - 1)
        reach_db = 2 + 120 / math.sqrt(blocks.coded_bits * rate)
        grid_db = shannon_db + 2 + reach_db * np.linspace(-1, 1, 21)
        mean, variance = information(mcs.constellation, grid_db)
        sigmas = (mean - needed) / (WIDTH * np.sqrt(variance.clip(1e-30) / blocks.coded_bits))
        block_pers = -np.expm1(np.log1p(-np.array(_PER)) / blocks.number)
        wanted = [-NormalDist().inv_cdf(per) for per in block_pers]
        # Near 1 bit per coded bit the margin in sigmas grows very fast, so it is compressed for the
        # interpolation.
        snr_db = np.interp(np.arcsinh(np.divide(wanted, 8)), np.arcsinh(sigmas / 8), grid_db)
        snr_db += self.gap_db - 10 * math.log10(blocks.repetition)
        return Mode(name=mcs.name, rate=mcs.rate, snr_db=tuple(snr_db.round(3)), per=_PER)
