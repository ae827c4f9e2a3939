"""Seeded random networks, and the managers that are compared on them."""

from __future__ import annotations

import math
import random

WITH_SNR, WITHOUT_SNR = "carq, ACK SNR", "carq, no SNR"
IDEAL, MINSTREL, THOMPSON = "Ideal, ACK SNR", "Minstrel", "Thompson"

# Each entry is a manager and its attributes. The rivals' attributes were tuned on seeds 0 to 39.
MANAGERS = {
    WITH_SNR: ("Carq",),
    WITHOUT_SNR: ("Carq", "CarqWifiManager::Report=NoSnr"),
    IDEAL: ("IdealAck", "IdealWifiManager::BerThreshold=1e-6"),
    MINSTREL: (
        "MinstrelHt",
        "MinstrelHtWifiManager::UpdateStatistics=50ms",
        "MinstrelHtWifiManager::LegacyUpdateStatistics=100ms",
    ),
    THOMPSON: ("ThompsonSampling", "ThompsonSamplingWifiManager::Decay=0.1"),
}

# By standard: its widths in MHz, and its guard intervals in ns.
_STANDARDS = {
    "a": ((20,), (800,)),
    "b": ((22,), (800,)),
    "g": ((20,), (800,)),
    "p": ((10,), (800,)),
    "n": ((20, 40), (400, 800)),
    "ac": ((20, 40, 80, 160), (400, 800)),
    "ax": ((20, 40, 80, 160), (800, 1600, 3200)),
}
_AP_DBM = 16
# The weakest signal that associates: the preamble detector's limit, or else about 4 dB of SNR.
_EDGE_DBM = {True: -82, False: -90}

Scenario = dict[str, float | str]

# The network on which time and memory are measured.
CROWD: Scenario = {"standard": "ac", "width": 80, "streams": 2, "stations": 100, "distance": 15}


def random_scenario(seed: int) -> Scenario:
    """The options of network.cc."""
    rng = random.Random(seed)
    standard = rng.choice(["a", "b", "g", "p", "n", "n", "ac", "ac", "ax", "ax"])
    widths, guards = _STANDARDS[standard]
    width = rng.choice(widths)
    streams = rng.choice([1, 1, 2, 2, 3, 4]) if len(widths) > 1 else 1
    detector = rng.random() < 0.6
    station_dbm = _AP_DBM + rng.choice([0, 0, 0, -6, -3, 3])
    # ns-3's log-distance model loses 46.7 dB in the first metre, and 30 dB in each decade.
    range_m = 10 ** ((min(station_dbm, _AP_DBM) - 46.7 - _EDGE_DBM[detector]) / 30)
    traffic = rng.choice(["saturated"] * 3 + ["tcp", "light"])
    return {
        "RngRun": seed + 1,
        "standard": standard,
        "width": width,
        "guard": rng.choice(guards),
        "streams": streams,
        "stations": int(21 ** rng.random()),
        "uplink": rng.random() < 0.5,
        "distance": round(range_m * rng.uniform(0.1, 0.99), 1),
        "hidden": rng.random() < 0.4,
        "detector": detector,
        "errors": rng.choice(["TableBased", "TableBased", "Nist", "Yans"]),
        "fading": rng.choice(["none", "none", "Jakes", "Jakes", "Nakagami"]),
        "doppler": round(math.exp(rng.uniform(math.log(1), math.log(50))), 1),
        "speed": rng.choice([0, 0, 1.5, 5]),
        "stationDbm": station_dbm,
        "traffic": traffic,
        "seconds": 5 if traffic == "light" else 2 if width * streams <= 40 else 1,
    }


def describe(scenario: Scenario) -> str:
    return (
        "802.11{standard}, {streams} x {width} MHz, {traffic} {way} {stations} at {distance} m, "
        "{errors}, fading {fading}{more}"
    ).format(
        way="from" if scenario["uplink"] else "to",
        more=f" at {scenario['doppler']} Hz" * (scenario["fading"] == "Jakes")
        + ", hidden" * bool(scenario["hidden"])
        + ", no detector" * (not scenario["detector"]),
        **scenario,
    )
