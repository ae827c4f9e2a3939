"""What a user should know about a mode table before planning with it."""

import math
from operator import le

from carq_rt.modes.table import ModeTable

REFERENCE_PERS = (0.1, 0.01, 0.001)
# 4096-QAM carries 12 bits, so a higher rate is more likely in Mbit/s.
_PLAUSIBLE_RATE = 12


def review(table: ModeTable) -> list[str]:
    """Warnings about modes that never work, or that another mode beats in every respect."""
    costs = [(-mode.rate, *map(mode.required_snr_db, REFERENCE_PERS)) for mode in table.modes]
    warnings = []
    labels = [f"mode {number} (`{mode.name}`)" for number, mode in enumerate(table.modes, start=1)]
    for label, own in zip(labels, costs, strict=True):
        better = [at for at, cost in enumerate(costs) if cost != own and all(map(le, cost, own))]
        if math.isinf(own[1]):
            warnings.append(f"{label} never gets below a PER of {REFERENCE_PERS[0]:g}")
        elif better:
            rival = labels[better[0]]
            warnings.append(f"{label} is of no use: {rival} is as fast and needs no more SNR")
    if (fastest := max(mode.rate for mode in table.modes)) > _PLAUSIBLE_RATE:
        warnings.append(f"{fastest:g} bits per symbol is unusual; divide Mbit/s by the symbol rate")
    return warnings
