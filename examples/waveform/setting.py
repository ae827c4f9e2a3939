"""What the radio takes from a plan file: the channel to play, and which mode is which."""

from __future__ import annotations

import json
import math
from pathlib import Path
from typing import Any, NamedTuple

from chains import MODES, PACKET_BITS


class Setting(NamedTuple):
    scheme: str
    predicted: dict[str, float]
    mean_db: dict[str, float]
    """By link: ``sd``, ``rd`` and ``sr``. An S-R link that never fails has ``inf``."""
    doppler: float
    feedback_delay: int
    slot_symbols: int
    modem_modes: dict[int, int]
    """The modem's number for each mode of the plan, whose table may leave some out."""


def read_setting(path: Path) -> Setting:
    try:
        plan = json.loads(path.read_bytes())
        scenario = plan["scenario"]
        unplayable = _unplayable(scenario)
        setting = _setting(plan, scenario)
    except (ValueError, LookupError, TypeError):
        raise ValueError(f"{path} is not a plan; `carq-rt plan -o FILE` writes one") from None
    if unplayable:
        raise ValueError(f"{path} {unplayable}")
    return setting


def _setting(plan: dict[str, Any], scenario: dict[str, Any]) -> Setting:
    sd, rd, sr = (scenario[key] for key in ("snr_db", "rd_snr_db", "sr_snr_db"))
    table = scenario["modes"]
    return Setting(
        scheme=plan["scheme"],
        predicted={key: float(plan["predicted"][key]) for key in ("goodput", "plr", "mean_power")},
        mean_db={
            "sd": float(sd),
            "rd": float(sd if rd is None else rd),
            "sr": float(math.inf if sr is None else sr),
        },
        doppler=float(scenario["doppler"]),
        feedback_delay=int(scenario["feedback_delay"]),
        slot_symbols=int(table["slot_symbols"]),
        modem_modes={
            planned: own
            for planned, entry in enumerate(table["modes"], 1)
            for own, mode in enumerate(MODES, 1)
            if mode.rate == entry["rate"]
        },
    )


def _unplayable(scenario: dict[str, Any]) -> str | None:
    table = scenario["modes"]
    remedy = "plan with --modes and a table fitted to measure.py's output"
    if table["packet_bits"] != PACKET_BITS:
        return f"has packets of {table['packet_bits']} bits, not {PACKET_BITS}; {remedy}"
    for entry in table["modes"]:
        if entry["rate"] not in [mode.rate for mode in MODES]:
            return f"has the mode {entry['name']}, which this modem lacks; {remedy}"
    fadings = [scenario[key] for key in ("fading", "rd_fading", "sr_fading")]
    if any(fading and fading["law"] != "rayleigh" for fading in fadings):
        return "has a fading distribution that this radio lacks; plan for Rayleigh fading"
    if scenario["shadowing_db"] or scenario["steps"]:
        return "has shadowing or steps, which this radio lacks; plan without them"
    return None
