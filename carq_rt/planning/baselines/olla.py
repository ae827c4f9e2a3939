"""Scheme ``olla``: constant power, repeats by the source, and an SNR offset steered by ACK/NACK.

It has no formula, so it is tuned by simulation: for each step size, the target PER with the most
goodput that keeps the loss target, at the highest power that keeps the budget. The draws for
tuning, for the prediction and for users' runs all differ.
"""

from __future__ import annotations

import math
from functools import cache
from itertools import pairwise

import numpy as np
from msgspec.structs import replace
from numpy.typing import NDArray

from carq_rt.emulator.driver import Observer, drive
from carq_rt.emulator.gaussian import BLOCK_SLOTS
from carq_rt.emulator.result import FIGURES, Result
from carq_rt.errors import InfeasibleError
from carq_rt.plan.plan import Plan, Prediction
from carq_rt.plan.policy import Policy, Segment, Steering
from carq_rt.planning.assembly import draft, staircase
from carq_rt.planning.sample_paths import PLANNER_SEED, sample_channel
from carq_rt.scenario.goal import goal_of
from carq_rt.scenario.powers import nominal_power_db, power_levels
from carq_rt.scenario.scenario import Scenario, links

STEPS_DB = (0.003, 0.02, 0.1, 0.5)
# With no reports the offset must follow the fading itself.
STEPS_WITHOUT_REPORTS_DB = (0.02, 0.1, 0.3, 0.6)
_SEARCH_STEPS = 7
# Where the loss target does not bind, the best PER is among these.
_FREE_PERS = (0.03, 0.06, 0.1, 0.15, 0.22)
_WANTED_LOSSES = 1000
_TUNING_SEED, _PREDICTION_SEED = 2, 3


def plan(scenario: Scenario) -> Plan:
    goal = goal_of(scenario)
    blocks = min(max(round(_WANTED_LOSSES / goal.target / BLOCK_SLOTS), 4), 48)
    powers_db = _power_settings(scenario)

    def run(
        candidate: Plan,
        seed: int = _TUNING_SEED,
        slots: int = blocks * BLOCK_SLOTS,
        observer: Observer | None = None,
    ) -> Result:
        channel = sample_channel(scenario, 0, blocks, seed)
        run = {"slots": slots, "seed": PLANNER_SEED + seed, "observer": observer}
        return drive(candidate, scenario, channel, closed_loop=True, **run)  # type: ignore[arg-type]

    def settled(per: float, level: int) -> tuple[float, float]:
        """The offset that the loop settles at, so that a plan starts there, and the mean power."""
        offsets: list[NDArray[np.float32]] = []
        quick = _candidate(scenario, per, 0.1, 0.0, powers_db[level])
        result = run(
            quick, slots=BLOCK_SLOTS, observer=lambda _, log: offsets.append(log["offset_db"])
        )
        offset_db = float(np.concatenate(offsets)[BLOCK_SLOTS // 2 :].mean())
        return round(offset_db, 2), result.mean_power

    @cache
    def start(per: float) -> tuple[int, float]:
        """The highest power setting that silent slots pay for, and the offset there."""
        low, high = 0, len(powers_db)
        while high - low > 1:
            middle = (low + high) // 2
            low, high = (middle, high) if settled(per, middle)[1] <= 1 else (low, middle)
        return low, settled(per, low)[0]

    tried: list[tuple[Plan, Result]] = []

    def keeps_target(per: float, step_db: float) -> bool:
        highest, offset_db = start(per)
        for level in range(highest, -1, -1):
            candidate = _candidate(scenario, per, step_db, offset_db, powers_db[level])
            if (result := run(candidate)).mean_power <= 1.003:
                break
        tried.append((candidate, result))
        return goal.of(result) <= goal.target

    for step_db in STEPS_WITHOUT_REPORTS_DB if scenario.csi == "none" else STEPS_DB:
        low, high = math.log(goal.target / 2), math.log(0.7)
        for per in _FREE_PERS:
            if not keeps_target(per, step_db):
                high = math.log(per)
                break
            low = math.log(per)
        for _ in range(_SEARCH_STEPS):
            if high - low < 0.06 or low == math.log(_FREE_PERS[-1]):
                break
            middle = (low + high) / 2
            low, high = (middle, high) if keeps_target(math.exp(middle), step_db) else (low, middle)
    best = _best(scenario, tried)
    held_out = run(best, _PREDICTION_SEED)
    figures = {name: getattr(held_out, name) for name in (*FIGURES, goal.figure)}
    return replace(best, predicted=Prediction(**figures))


def _power_settings(scenario: Scenario) -> list[tuple[float, ...]]:
    """Each mode's power, for settings that rise from the budget's.

    A radio's power step is a tenth of the budget or more, so the modes take it one at a time.
    """
    nominal_db, count = nominal_power_db(scenario), len(scenario.modes.modes)
    levels = [nominal_db, *(db for db in power_levels(scenario) if db > nominal_db)]
    return [
        (low,) * (count - raised) + (high,) * raised
        for low, high in pairwise(levels)
        for raised in range(count)
    ] + [(levels[-1],) * count]


def _best(scenario: Scenario, tried: list[tuple[Plan, Result]]) -> Plan:
    goal = goal_of(scenario)
    least = 0.01 * min(scenario.load or 1, 1)
    active = [pair for pair in tried if pair[1].delivered > least * pair[1].slots]
    fit = [pair for pair in active if goal.of(pair[1]) <= goal.target]
    if not fit:
        lowest = min((goal.of(result) for _, result in active), default=None)
        reach = "it stays silent" if lowest is None else f"the lowest rate found is {lowest:.1e}"
        raise InfeasibleError(
            f"no tuning of olla meets a {goal.words} of {goal.target:g} here: {reach}; "
            "raise the target, allow more transmissions or use scheme optimal",
            None if scenario.bler else lowest,
        )
    return max(fit, key=lambda pair: pair[1].goodput)[0]


def _candidate(
    scenario: Scenario, per: float, step_db: float, offset_db: float, powers_db: tuple[float, ...]
) -> Plan:
    """The plan whose margins fail `per` of the packets that interference spares."""
    target_per = scenario.interference + (1 - scenario.interference) * per
    needs = [
        (mode, snr - powers_db[mode - 1] - offset_db) for mode, snr in staircase(scenario, per)
    ]
    # With a step more power, a mode may start below the one before it.
    steps = [
        step for at, step in enumerate(needs) if all(step[1] < db for _, db in needs[at + 1 :])
    ]
    if steps and scenario.csi == "none":
        # Silence would bring no ACK to lift the offset again.
        steps[0] = steps[0][0], min(steps[0][1], links(scenario)[0].mean_db - 21)
    # A NACK lowers the offset by the step, and an ACK raises it by step * t / (1 - t).
    steering = Steering(offset_gain_db=step_db / (1 - target_per)) if steps else None
    table = tuple(Segment(db, mode, powers_db[mode - 1], per=target_per) for mode, db in steps)
    source = Policy(table, steering)
    return draft("olla", scenario, source, retransmitter="source", target_per=target_per)
