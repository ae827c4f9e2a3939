"""Scheme ``optimal``: the most goodput under the loss target and the power budget."""

from carq_rt.errors import InputError
from carq_rt.plan.plan import Plan
from carq_rt.planning.optimal.infeasibility import is_hopeless, refuse, refuse_without_reports
from carq_rt.planning.optimal.program import Program
from carq_rt.planning.optimal.search import best_plan
from carq_rt.planning.optimal.without_reports import best_plan_without_reports
from carq_rt.scenario.scenario import Scenario, links


def plan(scenario: Scenario) -> Plan:
    if scenario.sr_reports and not all(links(scenario, r)[2] for r in range(scenario.relays)):
        raise InputError("`sr_reports` needs `sr_snr_db`, the mean SNR of S-R")
    if scenario.csi == "none":
        found, lowest_plr = best_plan_without_reports(scenario)
        return found or refuse_without_reports(scenario, lowest_plr)
    program = Program(scenario)
    return (not is_hopeless(program) and best_plan(program, scenario.plr)) or refuse(program)
