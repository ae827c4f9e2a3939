"""Scheme ``direct``: the paper's baseline, with constant power and no retransmission."""

from carq_rt.plan.plan import Plan
from carq_rt.planning.assembly import constant_power_policy, draft, with_prediction
from carq_rt.scenario.scenario import Scenario


def plan(scenario: Scenario) -> Plan:
    source = constant_power_policy(scenario, scenario.plr)
    plan = draft("direct", scenario, source, retransmitter="none", target_per=scenario.plr)
    return with_prediction(plan)
