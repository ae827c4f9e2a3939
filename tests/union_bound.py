"""How the tables `80211a` and `80211n` are computed. Run this file to print their rows.

The code's distance spectrum comes from a search of its punctured trellis. Each error event is
weighed by its pairwise error probability under soft decisions and ideal bit interleaving, where a
coded bit competes only with the nearest constellation point that has the opposite bit.
"""

import re
from collections import Counter
from functools import cache

import numpy as np
from scipy.optimize import brentq

GENERATORS = (0o133, 0o171)
# For each input bit of a period, which of the encoder's two outputs are sent.
PUNCTURING = {
    "1/2": ((1, 1),),
    "2/3": ((1, 1), (1, 0)),
    "3/4": ((1, 1), (1, 0), (0, 1)),
    "5/6": ((1, 1), (1, 0), (0, 1), (1, 0), (0, 1)),
}
BITS_PER_SYMBOL = {"BPSK": 1, "QPSK": 2, "16-QAM": 4, "64-QAM": 6}
# The series diverges at low SNR, so it is cut this far past the free distance.
EXTRA_DISTANCES = 4


@cache
def distance_spectrum(code: str) -> dict[int, int]:
    """Error events by Hamming distance, summed over the starting places in a period."""
    pattern = PUNCTURING[code]
    events: Counter[int] = Counter()
    for start in range(len(pattern)):
        paths, time = Counter({(0, 0): 1}), start
        while paths:
            sent = pattern[time % len(pattern)]
            onward: Counter[tuple[int, int]] = Counter()
            for (state, distance), count in paths.items():
                for bit in (0, 1) if state else (1,):
                    register = bit << 6 | state
                    outputs = [(register & taps).bit_count() & 1 for taps in GENERATORS]
                    total = distance + outputs[0] * sent[0] + outputs[1] * sent[1]
                    if total <= 10 + EXTRA_DISTANCES:
                        if register >> 1:
                            onward[register >> 1, total] += count
                        else:
                            events[total] += count
            paths, time = onward, time + 1
    return {d: events[d] for d in sorted(events) if d <= min(events) + EXTRA_DISTANCES}


def rival_distances(modulation: str) -> np.ndarray:
    """For each bit of each Gray-coded level: the squared distance to its rival, over Es."""
    bits = BITS_PER_SYMBOL[modulation]
    axes = min(bits, 2)
    index = np.arange(2 ** (bits // axes))
    levels = index - index.mean()
    levels /= np.sqrt(axes * np.mean(levels**2))
    labels = index ^ index >> 1
    return np.array(
        [
            np.min((level - levels[(labels ^ label) >> bit & 1 == 1]) ** 2)
            for level, label in zip(levels, labels, strict=True)
            for bit in range(bits // axes)
        ]
    )


def modulation_and_code(mode: str) -> tuple[str, str]:
    """From a name such as `QPSK 3/4` or `MCS 2 (QPSK 3/4)`."""
    return re.search(r"([\w-]+) (\d/\d)", mode).groups()


def packet_error_rate(mode: str, snr_db: float, packet_bits: int) -> float:
    modulation, code = modulation_and_code(mode)
    # Craig's form of the Q function turns the mean over all the bits' distances into a power.
    angles = (np.arange(256) + 0.5) * np.pi / 512
    exponents = np.outer(rival_distances(modulation), 10 ** (snr_db / 10) / 4 / np.sin(angles) ** 2)
    per_bit = np.exp(-exponents).mean(axis=0)
    events = sum(n * np.mean(per_bit**d) / 2 for d, n in distance_spectrum(code).items())
    return float(-np.expm1(-packet_bits * events / len(PUNCTURING[code])))


def required_snr_db(mode: str, per: float, packet_bits: int) -> float:
    return brentq(lambda snr_db: packet_error_rate(mode, snr_db, packet_bits) - per, -10, 40)


if __name__ == "__main__":
    from carq_rt.modes.built_in.ieee80211 import IEEE_80211A, IEEE_80211N

    for table in (IEEE_80211A, IEEE_80211N):
        for mode in table.modes:
            row = [required_snr_db(mode.name, per, table.packet_bits) for per in mode.per]
            print(mode.name, [round(snr_db, 2) for snr_db in row])
