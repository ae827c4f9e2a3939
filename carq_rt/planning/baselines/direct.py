"""Scheme ``direct``: the paper's baseline, with constant power and no retransmission."""

from __future__ import annotations

from carq_rt.plan.plan import Plan
from carq_rt.plan.policy import Policy
from carq_rt.planning.assembly import constant_power_table, draft, staircase, with_prediction
from carq_rt.scenario.powers import nominal_power_db
from carq_rt.scenario.scenario import Scenario


def plan(scenario: Scenario) -> Plan:
    table = constant_power_table(staircase(scenario, scenario.plr), nominal_power_db(scenario))
    return with_prediction(
        draft("direct", scenario, Policy(table), retransmitter="none", target_per=scenario.plr)
    )
