"""5G NR's shared channels: the MCSs of 3GPP TS 38.214, tables 5.1.3.1-1 and 5.1.3.1-2.

A symbol is a resource element, and a packet is coded as a transport block is in TS 38.212.
"""

import math

from carq_rt.modes.built_in.constellations import qam
from carq_rt.modes.built_in.ldpc import Blocks, LdpcStandard, Mcs

# Base graph 2 goes no lower, so the coded bits of lower rates are repeated.
_LOWEST_CODE_RATE = 0.2


def _blocks(packet_bits: int, code_rate: float) -> Blocks:
    count = math.ceil(packet_bits / (3840 if code_rate <= 0.25 else 8448))
    rate = max(code_rate, _LOWEST_CODE_RATE)
    return Blocks(count, packet_bits / count / rate, rate / code_rate)


def _standard(name: str, code_rates: dict[int, tuple[float, ...]]) -> LdpcStandard:
    """`code_rates` are times 1024, by bits per constellation point, in order of MCS."""
    rows = [(qam(bits), code) for bits, codes in code_rates.items() for code in codes]
    schemes = [
        Mcs(f"MCS {index} ({points.name} {code}/1024)", points, rate, points.bits * rate)
        for index, (points, code) in enumerate(rows)
        for rate in [code / 1024]
    ]
    # The gap is the mean over the MCSs that `bench/ldpc_chain.py calibration` measures.
    return LdpcStandard(name, schemes, 1000, 30_000, _blocks, gap_db=0.8)


NR_64QAM = _standard(
    "nr-64qam",
    {
        2: (120, 157, 193, 251, 308, 379, 449, 526, 602, 679),
        4: (340, 378, 434, 490, 553, 616, 658),
        6: (438, 466, 517, 567, 616, 666, 719, 772, 822, 873, 910, 948),
    },
)
NR_256QAM = _standard(
    "nr-256qam",
    {
        2: (120, 193, 308, 449, 602),
        4: (378, 434, 490, 553, 616, 658),
        6: (466, 517, 567, 616, 666, 719, 772, 822, 873),
        8: (682.5, 711, 754, 797, 841, 885, 916.5, 948),
    },
)
