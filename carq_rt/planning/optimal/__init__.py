"""Scheme ``optimal``: the most goodput under the loss target and the power budget."""

from carq_rt.errors import InputError
from carq_rt.plan.plan import Plan, protocol_for
from carq_rt.planning.optimal.infeasibility import (
    is_hopeless,
    refuse,
    refuse_bler,
    refuse_without_reports,
)
from carq_rt.planning.optimal.program import Program
from carq_rt.planning.optimal.search import best_plan
from carq_rt.planning.optimal.without_reports import best_plan_without_reports
from carq_rt.scenario.scenario import Scenario, links


def plan(scenario: Scenario) -> Plan:
    if scenario.sr_reports and not all(links(scenario, r)[2] for r in range(scenario.relays)):
        raise InputError("`sr_reports` needs `sr_snr_db`, the mean SNR of S-R")
    if scenario.bler is not None:
        return _plan_for_bler(scenario, scenario.bler)
    if scenario.csi == "none":
        found, lowest_plr = best_plan_without_reports(scenario)
        return found or refuse_without_reports(scenario, lowest_plr)
    program = Program(scenario)
    return (not is_hopeless(program) and best_plan(program, scenario.plr)) or refuse(program)


def _plan_for_bler(scenario: Scenario, bler: float) -> Plan:
    if bler < 1 and protocol_for(scenario).sr_reports:
        raise InputError(
            "with `sr_reports` a first transmission may be meant for a relay alone, so `bler` "
            "cannot limit how often D misses it; set `bler` to 1, or use `plr`"
        )
    if bler <= scenario.interference:
        refuse_bler(scenario)
    if scenario.csi == "none":
        return best_plan_without_reports(scenario)[0] or refuse_bler(scenario)
    return best_plan(Program(scenario), scenario.plr) or refuse_bler(scenario)
