"""A plan as the true scenario's radio would carry it out."""

import math

from msgspec.structs import replace

from carq_rt.errors import InputError
from carq_rt.plan.plan import Plan
from carq_rt.plan.policy import Policy, Segment
from carq_rt.scenario.scenario import Scenario

_POWER_KEYS = ("min_power_db", "max_power_db", "power_step_db")
_PROTOCOL_KEYS = (
    *("max_wait", "relay_outage", "relays", "max_transmissions", "source_repeats"),
    *("load", "max_delay", "predict", "csi", "silence", "combining"),
)


def on_true_radio(plan: Plan, truth: Scenario) -> Plan:
    """`plan` with the protocol, traffic and powers of `truth`. Frame sizes must match."""
    ours, theirs = plan.scenario.modes, truth.modes
    frames = {(t.packet_bits, t.slot_symbols, *(m.rate for m in t.modes)) for t in (ours, theirs)}
    if len(frames) > 1:
        raise InputError(
            f"the plan was made for mode table `{ours.name}`, and `{theirs.name}` "
            "has other rates or packet sizes; make a new plan for it"
        )
    changes = {key: getattr(truth, key) for key in (*_PROTOCOL_KEYS, *_POWER_KEYS)}
    if truth.sr_reports and truth.relays and plan.relay.segments and not plan.scenario.sr_reports:
        raise InputError("the plan has no table for S-R reports; make one with --sr-reports")
    changes["sr_reports"] = plan.scenario.sr_reports and truth.sr_reports
    scenario = plan.scenario.replace(**changes)
    if plan.retransmitter == "relay" and not truth.relays:
        plan = replace(plan, retransmitter="source")
    if all(getattr(plan.scenario, key) == getattr(truth, key) for key in _POWER_KEYS):
        return replace(plan, scenario=scenario)
    source, relay, *others = (
        _policy_on(policy, truth) for policy in (plan.source, plan.relay, *plan.other_relays)
    )
    return replace(plan, scenario=scenario, source=source, relay=relay, other_relays=tuple(others))


def _policy_on(policy: Policy, radio: Scenario) -> Policy:
    tables = {
        name: tuple(_at_nearest_power(segment, radio) for segment in table)
        for name, table in policy._tables().items()
    }
    # No controller reads the tables of a version 1 plan's steering.
    steering = policy.steering and replace(policy.steering, below_gate=(), ladder=(), home_rung=0)
    return replace(policy, steering=steering, **tables)


def _at_nearest_power(segment: Segment, radio: Scenario) -> Segment:
    if (power_db := segment.power_db) is None:
        return segment
    low, high, step = radio.min_power_db, radio.max_power_db, radio.power_step_db
    if step:
        steps_down = min(round((high - power_db) / step), math.floor((high - low) / step + 1e-9))
        power_db = round(high - step * steps_down, 9)
    return replace(segment, power_db=min(max(power_db, low), high))
