"""Scheme ``optimal``: the most goodput under the loss target and the power budget."""

from carq_rt.errors import InputError
from carq_rt.plan.plan import Plan, protocol_for
from carq_rt.planning.optimal.best_plan import best_plan
from carq_rt.planning.optimal.infeasibility import refuse
from carq_rt.planning.optimal.policies import plan_of
from carq_rt.planning.optimal.price_search import solve
from carq_rt.planning.optimal.program import Program
from carq_rt.planning.search import check, limits_of
from carq_rt.scenario.scenario import Scenario, links

# With no reports, prices are found for reports with this noise: about the error of the learner.
_STAND_IN_NOISE_DB = 1.5


def plan(scenario: Scenario) -> Plan:
    if scenario.sr_reports and not all(links(scenario, r)[2] for r in range(scenario.relays)):
        raise InputError("`sr_reports` needs `sr_snr_db`, the mean SNR of S-R")
    if scenario.bler and scenario.bler < 1 and protocol_for(scenario).sr_reports:
        raise InputError(
            "with `sr_reports` a first transmission may be meant for a relay alone, so `bler` "
            "cannot limit how often D misses it; set `bler` to 1, or use `plr`"
        )
    if scenario.bler and scenario.bler <= scenario.interference:
        refuse(scenario)
    if scenario.csi == "none":
        return _plan_without_reports(scenario)
    return best_plan(scenario) or refuse(scenario)


def _plan_without_reports(scenario: Scenario) -> Plan:
    """The controller follows the SNR from ACK/NACK, so its closed loop is what is checked."""
    stand_in = scenario.replace(
        csi="snr", predict=False, feedback_delay=0, estimation_noise_db=_STAND_IN_NOISE_DB
    )
    program, limits = Program(stand_in, quick=True), limits_of(scenario)
    plan = plan_of(program, solve(program, limits)._replace(time_shared=True), scenario)
    verdict = check(plan, limits)
    return verdict.plan if verdict.safe else refuse(scenario, verdict.plan.predicted.plr)
