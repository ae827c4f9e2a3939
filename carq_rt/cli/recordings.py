"""From the trace and scenario options to a playback, for ``replay`` and ``run``."""

from __future__ import annotations

import dataclasses
import math
from typing import TYPE_CHECKING, Any

from carq_rt.cli.output import progress, warn
from carq_rt.cli.scenario_options import ScenarioOptions
from carq_rt.cli.trace_options import LINK_NAMES, TraceOptions, describe
from carq_rt.errors import InputError
from carq_rt.plan.plan import Plan

if TYPE_CHECKING:
    from carq_rt.simulation.playback import Playback


def open_playback(
    path: str,
    reading: TraceOptions,
    scenario: ScenarioOptions,
    plan: Plan | None,
    plan_on: float | None,
) -> tuple[Playback, dict[str, str]]:
    """The playback, and a description of each link that it supplies.

    A mean SNR among the options moves that link's recording to it.
    """
    from carq_rt.simulation.playback import Playback, moved_to, stand_in

    settings = scenario.build(plan.scenario if plan else None)
    with progress("Reading") as advance:
        recording, traces = reading.load(path, advance)
    words = {"R-D": "stand-in, derived from S-D"}
    for link, trace in traces.items():
        words[LINK_NAMES[link]] = describe(trace)
        for text in trace.warnings:
            warn(f"{trace.origin}: {text}")
    del traces
    means = {"sd": scenario.snr_db, "rd": scenario.rd_snr_db, "sr": scenario.sr_snr_db}
    if recording.rd_db is None and scenario.rd_snr_db is not None:
        recording = dataclasses.replace(recording, rd_db=stand_in(recording.sd_db))
    elif scenario.rd_snr_db is None:
        means["rd"] = scenario.snr_db
    for link, mean_db in means.items():
        if mean_db is not None and (snr_db := getattr(recording, f"{link}_db")) is not None:
            if mean_db == math.inf:
                raise InputError("--sr-snr-db inf says that S-R never fails; drop its recording")
            moved: dict[str, Any] = {f"{link}_db": moved_to(snr_db, mean_db)}
            recording = dataclasses.replace(recording, **moved)
            words[LINK_NAMES[link]] += f"; moved to a mean of {mean_db:g} dB"
    return Playback(recording, settings, plan_on), words
