"""Scheme ``olla``: constant power, repeats by the source, and an SNR offset steered by ACK/NACK.

It has no formula, so it is tuned by trial runs: for each step size, the target PER with the most
goodput that keeps the loss target, at the highest power that keeps the budget.
"""

from bisect import bisect_left
from functools import cache, partial
from itertools import pairwise

import numpy as np

from carq_rt.deferred import Floats
from carq_rt.emulator.driver import LOG_ROW
from carq_rt.errors import InfeasibleError
from carq_rt.plan.plan import Plan
from carq_rt.plan.policy import Policy, Segment, Steering
from carq_rt.planning.assembly import draft, staircase
from carq_rt.planning.search import Proposal, Verdict, best_of, limits_of, search
from carq_rt.planning.trial import first_estimate, trial_of
from carq_rt.scenario.goal import goal_of
from carq_rt.scenario.powers import nominal_power_db, power_levels
from carq_rt.scenario.scenario import Scenario, links

STEPS_DB = (0.003, 0.02, 0.1, 0.5)
# With no reports the offset must follow the fading itself.
STEPS_WITHOUT_REPORTS_DB = (0.02, 0.1, 0.3, 0.6)
# Where the loss target does not bind, the best PER is among these.
_FREE_PERS = (0.03, 0.06, 0.1, 0.15, 0.22)
# The most mean power, with room for sampling noise.
_BUDGET = 1.003
# The shares of the loss target and of the budget that are small enough to leave unused.
_LOSS_SLACK, _POWER_SLACK = 0.04, 0.005


def plan(scenario: Scenario) -> Plan:
    settings = _power_settings(scenario)
    goal = goal_of(scenario)
    verdicts = _tunings(scenario, settings, _BUDGET)
    if not best_of(verdicts) and nominal_power_db(scenario) > 0:
        # The radio's lowest power exceeds the budget. The plan will warn of that.
        verdicts = _tunings(scenario, settings[:1], 1e11)
    if best := best_of(verdicts):
        return best
    lowest = min((float(verdict.used[0]) for verdict in verdicts if verdict.active), default=None)
    reach = "it stays silent" if lowest is None else f"the lowest rate found is {lowest:.1e}"
    raise InfeasibleError(
        f"no tuning of olla meets a {goal.words} of {goal.target:g} here: {reach}; "
        "raise the target, allow more transmissions or use scheme optimal",
        None if scenario.bler else lowest,
    )


def _tunings(scenario: Scenario, settings: list[tuple[float, ...]], budget: float) -> list[Verdict]:
    """A search for each step size. It adjusts the target PER and the mean power."""
    limits = limits_of(scenario) * (1, budget)

    @cache
    def settled(per: float, powers_db: tuple[float, ...]) -> tuple[float, float]:
        """The mean power and the offset that a fast loop settles at. A slow loop starts there."""
        loop, parts = trial_of(_candidate(scenario, per, 0.1, 0.0, powers_db), closed_loop=True)
        log = np.empty(parts[0].sd_db.size, LOG_ROW)
        for part in parts[:2]:
            loop.run(part, log)
        return loop.source.energy / (2 * log.size), round(float(log["offset_db"].mean()), 2)

    def propose(step_db: float, most_per: float, aim: Floats) -> Proposal:
        per = min(max(aim[0], limits[0] / 2), most_per)
        affordable = bisect_left(
            settings, True, 1, key=lambda setting: settled(per, setting)[0] > aim[1]
        )
        power, offset_db = settled(per, settings[affordable - 1])
        loss_slack = 1 if per == most_per else _LOSS_SLACK
        power_slack = max(1 - power / aim[1], 0) + _POWER_SLACK
        plan = _candidate(scenario, per, step_db, offset_db, settings[affordable - 1])
        return Proposal(plan, np.array([per, power]), np.array([loss_slack, power_slack]))

    starts = []
    for step_db in STEPS_WITHOUT_REPORTS_DB if scenario.csi == "none" else STEPS_DB:
        for per in _FREE_PERS:
            seen = first_estimate(propose(step_db, per, np.array([per, 1])).plan)
            starts.append((seen.goodput, step_db, per))
            if goal_of(scenario).of(seen) > limits[0]:
                break
    verdicts: list[Verdict] = []
    for goodput, step_db, per in sorted(starts, reverse=True):
        # Compare both over the same first slots, so that they see the same random draws.
        best = best_of(verdicts)
        if best and goodput <= first_estimate(best).goodput:
            break
        verdicts += search(partial(propose, step_db, per), limits, np.array([per, 1]))
    return verdicts


def _power_settings(scenario: Scenario) -> list[tuple[float, ...]]:
    """Each mode's power, for settings that rise from the budget's.

    One power step adds a tenth of the budget or more, so it is given to one mode at a time.
    """
    nominal_db, count = nominal_power_db(scenario), len(scenario.modes.modes)
    levels = [nominal_db, *(db for db in power_levels(scenario) if db > nominal_db)]
    return [
        (low,) * (count - raised) + (high,) * raised
        for low, high in pairwise(levels)
        for raised in range(count)
    ] + [(levels[-1],) * count]


def _candidate(
    scenario: Scenario, per: float, step_db: float, offset_db: float, powers_db: tuple[float, ...]
) -> Plan:
    """The plan that aims at a PER of `per` among the packets that meet no interference."""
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
