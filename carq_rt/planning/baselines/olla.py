"""Scheme ``olla``: constant power, one retransmission by the source, and a steered SNR offset.

It has no formula, so it is tuned by simulation: for each step size, the highest target PER that
keeps the loss target. The draws for tuning, for the prediction and for users' runs all differ.
"""

from __future__ import annotations

import math
from itertools import islice

import numpy as np
from msgspec.structs import replace
from numpy.typing import NDArray

from carq_rt.emulator.channel import ChannelBlock, generated_channel
from carq_rt.emulator.driver import Observer, drive
from carq_rt.emulator.gaussian import BLOCK_SLOTS
from carq_rt.emulator.result import FIGURES, Result
from carq_rt.errors import InfeasibleError
from carq_rt.plan.plan import Plan, Prediction
from carq_rt.plan.policy import Policy, Steering
from carq_rt.planning.assembly import constant_power_table, draft, staircase
from carq_rt.planning.relay_wait import PLANNER_SEED
from carq_rt.scenario.powers import nominal_power_db
from carq_rt.scenario.scenario import Scenario

STEPS_DB = (0.003, 0.02, 0.1, 0.5)
_SEARCH_STEPS = 8
_WANTED_LOSSES = 1000


def plan(scenario: Scenario) -> Plan:
    truth = scenario.replace(steps=())
    blocks = min(max(round(_WANTED_LOSSES / scenario.plr / BLOCK_SLOTS), 4), 48)
    channel = list(islice(generated_channel(truth, PLANNER_SEED + 2), blocks))

    def run(
        candidate: Plan, draws: list[ChannelBlock], seed: int, observer: Observer | None = None
    ) -> Result:
        slots = len(draws) * BLOCK_SLOTS
        return drive(
            candidate, truth, draws, slots=slots, seed=seed, closed_loop=True, observer=observer
        )

    def settled(target_per: float, step_db: float) -> Plan:
        """The plan with its usual offset built into the table, so that it starts converged."""
        offsets: list[NDArray[np.float32]] = []
        quick = _candidate(scenario, target_per, 0.1, 0.0)
        run(quick, channel[:1], PLANNER_SEED, lambda _, log: offsets.append(log["offset_db"]))
        offset_db = float(np.concatenate(offsets)[BLOCK_SLOTS // 2 :].mean())
        return _candidate(scenario, target_per, step_db, round(offset_db, 2))

    tried: list[tuple[Plan, Result]] = []
    for step_db in STEPS_DB:
        low, high = math.log(scenario.plr / 2), math.log(0.7)
        for _ in range(_SEARCH_STEPS):
            candidate = settled(math.exp((low + high) / 2), step_db)
            tried.append((candidate, result := run(candidate, channel, PLANNER_SEED + 2)))
            if result.plr <= scenario.plr:
                low = (low + high) / 2
            else:
                high = (low + high) / 2
    active = [pair for pair in tried if pair[1].offered > 0.01 * pair[1].slots]
    fit = [pair for pair in active if pair[1].plr <= scenario.plr]
    if not fit:
        lowest = min((result.plr for _, result in active), default=None)
        reach = "it stays silent" if lowest is None else f"the lowest loss found is {lowest:.1e}"
        raise InfeasibleError(
            f"no tuning of olla meets a loss target of {scenario.plr:g} here: {reach}; "
            "raise the target or use scheme optimal",
            lowest,
        )
    best = max(fit, key=lambda pair: pair[1].goodput)[0]
    channel = list(islice(generated_channel(truth, PLANNER_SEED + 3), blocks))
    held_out = run(best, channel, PLANNER_SEED + 3)
    return replace(
        best, predicted=Prediction(**{name: getattr(held_out, name) for name in FIGURES})
    )


def _candidate(scenario: Scenario, target_per: float, step_db: float, offset_db: float) -> Plan:
    power_db = nominal_power_db(scenario)
    steps = [(mode, snr - power_db - offset_db) for mode, snr in staircase(scenario, target_per)]
    # A NACK lowers the offset by the step, and an ACK raises it by step * t / (1 - t).
    steering = Steering(offset_gain_db=step_db / (1 - target_per)) if steps else None
    source = Policy(constant_power_table(steps, power_db, target_per), steering)
    return draft("olla", scenario, source, retransmitter="source", target_per=target_per)
