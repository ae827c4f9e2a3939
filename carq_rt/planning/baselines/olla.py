"""Scheme ``olla``: constant power, repeats by the source, and an SNR offset steered by ACK/NACK.

It has no formula, so it is tuned by simulation: for each step size, the target PER with the most
goodput that keeps the loss target, at the highest power that keeps the budget. The draws for
tuning, for the prediction and for users' runs all differ. A trial ends as soon as its verdict is
clear, and only the best few run to their end.
"""

from __future__ import annotations

import math
from functools import cache
from itertools import pairwise

import numpy as np
from msgspec.structs import replace

from carq_rt.emulator._slot_loop import SlotLoop
from carq_rt.emulator.driver import LOG_ROW
from carq_rt.emulator.gaussian import BLOCK_SLOTS
from carq_rt.errors import InfeasibleError
from carq_rt.plan.plan import Plan
from carq_rt.plan.policy import Policy, Segment, Steering
from carq_rt.planning.assembly import draft, staircase
from carq_rt.planning.sample_paths import PLANNER_SEED, sample_channel
from carq_rt.planning.trial import LOOKS, Trial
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
# The most mean power, allowing for chance.
_BUDGET = 1.003
# A tuning this far behind the best on the same draws will not catch up.
_CONTENDING = 0.998
_TUNING_SEED, _PREDICTION_SEED = 2, 3


class _Tuning:
    """One candidate, and what its trial has shown so far."""

    def __init__(self, plan: Plan, blocks: int) -> None:
        self.plan, self._trial = plan, Trial(plan, blocks, _TUNING_SEED)
        self._goal = goal = goal_of(plan.scenario)
        # Over the same first slots for every candidate, so that chance treats them alike.
        self.early_goodput = self._trial.run_to(LOOKS[0]).prediction.goodput
        for share in (*LOOKS, 1):
            outcome = self._trial.run_to(share)
            self.figures = figures = outcome.prediction
            excess_power = figures.mean_power - _BUDGET
            if excess_power > 3 * outcome.power_error or (
                -excess_power > 2 * outcome.power_error
                and abs(goal.of(figures) - goal.target) > 3 * outcome.plr_error
            ):
                break

    def finish(self) -> None:
        self.figures = self._trial.run_to(1).prediction

    @property
    def error_rate(self) -> float:
        return self._goal.of(self.figures)

    @property
    def is_active(self) -> bool:
        scenario = self.plan.scenario
        packet = scenario.modes.packet_bits / scenario.modes.slot_symbols
        return self.figures.goodput > 0.01 * min(scenario.load or 1, 1) * packet

    @property
    def keeps_target(self) -> bool:
        return self.error_rate <= self._goal.target


def plan(scenario: Scenario) -> Plan:
    goal = goal_of(scenario)
    blocks = min(max(round(_WANTED_LOSSES / goal.target / BLOCK_SLOTS), 4), 48)
    powers_db = _power_settings(scenario)
    starts: dict[float, tuple[int, float]] = {}
    tried: list[_Tuning] = []

    def tune(per: float, step_db: float) -> _Tuning:
        if per not in starts:
            nearest = min(starts, key=lambda other: abs(math.log(other / per)), default=None)
            starts[per] = _start(scenario, per, powers_db, starts[nearest][0] if nearest else 0)
        highest, offset_db = starts[per]
        for level in range(highest, -1, -1):
            tuning = _Tuning(
                _candidate(scenario, per, step_db, offset_db, powers_db[level]), blocks
            )
            if tuning.figures.mean_power <= _BUDGET:
                break
        tried.append(tuning)
        return tuning

    for step_db in STEPS_WITHOUT_REPORTS_DB if scenario.csi == "none" else STEPS_DB:
        low, high = math.log(goal.target / 2), math.log(0.7)
        for per in _FREE_PERS:
            if not tune(per, step_db).keeps_target:
                high = math.log(per)
                break
            low = math.log(per)
        for _ in range(_SEARCH_STEPS):
            if high - low < 0.06 or low == math.log(_FREE_PERS[-1]):
                break
            # Up to the first of the free PERs, goodput rises with the PER.
            last, fit = tried[-1], [t.early_goodput for t in tried if t.keeps_target]
            beaten = last.early_goodput < 0.98 * max(fit, default=0)
            if beaten and not last.keeps_target and high <= math.log(_FREE_PERS[0]):
                break
            middle = (low + high) / 2
            kept = tune(math.exp(middle), step_db).keeps_target
            low, high = (middle, high) if kept else (low, middle)
    best = _best(scenario, tried)
    return replace(best, predicted=Trial(best, blocks, _PREDICTION_SEED).run_to(1).prediction)


def _start(
    scenario: Scenario, per: float, powers_db: list[tuple[float, ...]], guess: int
) -> tuple[int, float]:
    """The highest power setting that silent slots pay for, and the offset that it settles at."""
    block, log = next(sample_channel(scenario, 0, _TUNING_SEED)), np.empty(BLOCK_SLOTS, LOG_ROW)

    @cache
    def settled(level: int) -> tuple[float, float]:
        quick = _candidate(scenario, per, 0.1, 0.0, powers_db[level])
        loop = SlotLoop(quick, scenario.modes, PLANNER_SEED + _TUNING_SEED, True)
        loop.run(block, log)
        offset_db = float(log["offset_db"][BLOCK_SLOTS // 2 :].mean())
        return round(offset_db, 2), loop.source.energy / BLOCK_SLOTS

    # Bisection, whose first steps stay near `guess`.
    low, high, level, stride = 0, len(powers_db), max(guess, 1), 1
    while high - low > 1:
        if not low < level < high:
            level = (low + high) // 2
        paid = settled(level)[1] <= 1
        low, high = (level, high) if paid else (low, level)
        level, stride = level + (stride if paid else -stride), 2 * stride
    return low, settled(low)[0]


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


def _best(scenario: Scenario, tried: list[_Tuning]) -> Plan:
    goal = goal_of(scenario)
    active = [tuning for tuning in tried if tuning.is_active]
    fit: list[_Tuning] = []
    for tuning in sorted(active, key=lambda tuning: -tuning.early_goodput):
        if fit and tuning.early_goodput < _CONTENDING * fit[0].early_goodput:
            break
        if tuning.keeps_target:
            # The radio's least power may be over the budget, which the plan then warns of.
            most_power = _BUDGET if tuning.figures.mean_power <= _BUDGET else math.inf
            tuning.finish()
            if tuning.keeps_target and tuning.figures.mean_power <= most_power:
                fit.append(tuning)
    if not fit:
        lowest = min((tuning.error_rate for tuning in active), default=None)
        reach = "it stays silent" if lowest is None else f"the lowest rate found is {lowest:.1e}"
        raise InfeasibleError(
            f"no tuning of olla meets a {goal.words} of {goal.target:g} here: {reach}; "
            "raise the target, allow more transmissions or use scheme optimal",
            None if scenario.bler else lowest,
        )
    return max(fit, key=lambda tuning: tuning.figures.goodput).plan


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
