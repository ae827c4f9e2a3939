"""What a user should know about a mode table before planning with it."""

from __future__ import annotations

import math

from carq_rt.modes.table import ModeTable

REFERENCE_PERS = (0.1, 0.01, 0.001)
# 4096-QAM carries 12 bits, so a higher rate is more likely in Mbit/s.
_PLAUSIBLE_RATE = 12


def review(table: ModeTable) -> list[str]:
    """Warnings about modes that never work, or that another mode beats in every respect."""
    needs = [[mode.required_snr_db(per) for per in REFERENCE_PERS] for mode in table.modes]
    warnings = []
    for index, mode in enumerate(table.modes):
        label = f"mode {index + 1} (`{mode.name}`)"
        better = [
            rival
            for rival, other in enumerate(table.modes)
            if other.rate >= mode.rate
            and all(theirs <= ours for theirs, ours in zip(needs[rival], needs[index], strict=True))
            and (other.rate, needs[rival]) != (mode.rate, needs[index])
        ]
        if math.isinf(needs[index][0]):
            warnings.append(f"{label} never gets below a PER of {REFERENCE_PERS[0]:g}")
        elif better:
            warnings.append(
                f"{label} is of no use: mode {better[0] + 1} (`{table.modes[better[0]].name}`) "
                "is at least as fast and needs no more SNR"
            )
    if (fastest := max(mode.rate for mode in table.modes)) > _PLAUSIBLE_RATE:
        warnings.append(
            f"a rate of {fastest:g} bits per symbol is unusual; if rates are in Mbit/s, divide "
            "them by the symbol rate"
        )
    return warnings
