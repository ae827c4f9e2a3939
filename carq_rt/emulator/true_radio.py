"""A plan as the true scenario's radio would carry it out."""

from __future__ import annotations

import math

from msgspec.structs import replace

from carq_rt.errors import InputError
from carq_rt.plan.plan import Plan
from carq_rt.plan.policy import Policy, Table
from carq_rt.scenario.scenario import Scenario

_POWER_KEYS = ("min_power_db", "max_power_db", "power_step_db")


def on_true_radio(plan: Plan, truth: Scenario) -> Plan:
    """`plan` with the relay's patience and the powers of `truth`. Other frames are refused."""
    ours, theirs = plan.scenario.modes, truth.modes
    if [mode.rate for mode in ours.modes] != [mode.rate for mode in theirs.modes] or (
        (ours.packet_bits, ours.slot_symbols) != (theirs.packet_bits, theirs.slot_symbols)
    ):
        raise InputError(
            f"the plan was made for mode table `{ours.name}`, and `{theirs.name}` "
            "has other rates or packet sizes; make a new plan for it"
        )
    keys = ("max_wait", "relay_outage", *_POWER_KEYS)
    scenario = plan.scenario.replace(**{key: getattr(truth, key) for key in keys})
    if all(getattr(plan.scenario, key) == getattr(truth, key) for key in _POWER_KEYS):
        return replace(plan, scenario=scenario)
    source, relay = _policy_on(plan.source, truth), _policy_on(plan.relay, truth)
    return replace(plan, scenario=scenario, source=source, relay=relay)


def _policy_on(policy: Policy, radio: Scenario) -> Policy:
    def table(segments: Table) -> Table:
        return tuple(
            s if s.power_db is None else replace(s, power_db=_nearest_power(s.power_db, radio))
            for s in segments
        )

    steering = policy.steering and replace(
        policy.steering,
        below_gate=table(policy.steering.below_gate),
        ladder=tuple(map(table, policy.steering.ladder)),
    )
    return Policy(table(policy.segments), steering)


def _nearest_power(power_db: float, radio: Scenario) -> float:
    low, high, step = radio.min_power_db, radio.max_power_db, radio.power_step_db
    if step:
        steps_down = min(round((high - power_db) / step), math.floor((high - low) / step + 1e-9))
        power_db = round(high - step * steps_down, 9)
    return min(max(power_db, low), high)
