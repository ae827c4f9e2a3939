"""The managers that are compared: ours with their plans, and ns-3's at their best settings."""

from __future__ import annotations

from typing import Any, NamedTuple

import carq_rt

# An 802.11a packet also costs about 175 us of DIFS, back-off, preamble, headers, SIFS and ACK, and
# a microsecond holds 12 data symbols. An 802.11n aggregate is 5.5 ms long in every mode, so its
# overhead does not change which mode is best.
_OVERHEAD_SYMBOLS = 175 * 12
# Highest Doppler frequency times the time from one frame to the next: about 6 Hz, and 15 Hz.
_DOPPLER = {"a": 0.004, "n": 0.08}
_INTERFERENCE = {"a": 0.2, "n": 0.05}


class Contender(NamedTuple):
    """`changes` to the standard's scenario give our plan. For ns-3's managers it is None."""

    name: str
    manager: str
    attributes: tuple[str, ...] = ()
    changes: dict[str, Any] | None = None


class Study(NamedTuple):
    """Each of `claims` is one of our contenders, and those that it is set against."""

    title: str
    standard: str
    contenders: tuple[Contender, ...]
    claims: dict[str, tuple[str, ...]]
    power_control: bool = False
    seconds: float = 3


def scenario(standard: str) -> carq_rt.Scenario:
    """The one scenario that a standard's plans are made for, whatever the cell."""
    modes = carq_rt.load_modes(f"80211{standard}", packet_bits=12_000)
    return carq_rt.Scenario(
        modes=modes.with_overhead(_OVERHEAD_SYMBOLS) if standard == "a" else modes,
        snr_db=20,
        doppler=_DOPPLER[standard],
        feedback_delay=1,
        predict=True,
        interference=_INTERFERENCE[standard],
        relays=0,
        max_transmissions=7,
        # So loose that only throughput counts.
        plr=0.2,
        silence=False,
        min_power_db=0,
        max_power_db=0,
    )


def _equal_power(standard: str, minstrel: Contender) -> Study:
    blind = {"csi": "none", "predict": False, "interference": 0.2, "interference_slots": 2}
    contenders = (
        Contender("Ideal", "Ideal"),
        Contender("carq, data SNR", "Carq", ("Report=DataSnr",), {}),
        Contender("carq, ACK SNR", "Carq", ("Report=AckSnr",), {}),
        Contender("carq, no SNR", "Carq", (), blind),
        minstrel,
        Contender("Thompson", "ThompsonSampling", ("Decay=10",)),
    )
    samplers = (minstrel.name, "Thompson")
    claims = {"carq, data SNR": ("Ideal",), "carq, ACK SNR": samplers, "carq, no SNR": samplers}
    return Study(f"802.11{standard} at 17 dBm", standard, contenders, claims)


_UNDER_BUDGET = {"snr_db": 17, "min_power_db": -14, "max_power_db": 3, "power_step_db": 1}

STUDIES = {
    "a": _equal_power("a", Contender("Minstrel", "Minstrel", ("UpdateStatistics=5ms",))),
    "n": _equal_power("n", Contender("Minstrel-HT", "MinstrelHt")),
    "power": Study(
        "802.11a at 0 to 17 dBm",
        "a",
        (
            Contender("carq, ACK SNR", "Carq", ("Report=AckSnr", "BudgetDbm=14"), _UNDER_BUDGET),
            Contender("Parf", "Parf", ("SuccessThreshold=3", "AttemptThreshold=5")),
            Contender("Aparf", "Aparf", ("PowerThreshold=3",)),
            Contender("Rrpaa", "Rrpaa", ("Tau=0.05",)),
        ),
        {"carq, ACK SNR": ("Parf", "Aparf", "Rrpaa")},
        power_control=True,
        seconds=1,
    ),
}
