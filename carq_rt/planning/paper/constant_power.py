"""Scheme ``paper-constant``: section 5, with constant power and only the mode fed back."""

import numpy as np

from carq_rt.deferred import Floats
from carq_rt.plan.plan import Plan
from carq_rt.planning.assembly import constant_power_policy, draft, staircase, with_prediction
from carq_rt.planning.paper import closed_form
from carq_rt.scenario.scenario import Scenario


def eta(scenario: Scenario, target_per: float) -> float:
    """Equation (2) with the thresholds of (18) and (19)."""

    def link(marginal: closed_form.Marginal, per: float) -> tuple[Floats, Floats, Floats]:
        steps = staircase(scenario, per)
        modes = [scenario.modes.modes[number - 1] for number, _ in steps]
        thresholds = np.array([10 ** (snr_db / 10) for _, snr_db in steps])
        rates = np.array([mode.rate for mode in modes])
        return rates, marginal.probability(thresholds), marginal.failure(modes, thresholds)

    sd, rd = closed_form.marginals(scenario)
    rates, share, failure = link(rd, scenario.plr / target_per)
    return closed_form.spectral_efficiency(*link(sd, target_per), rates, share - failure)


def plan(scenario: Scenario) -> Plan:
    target_per = closed_form.best_target_per(lambda per: eta(scenario, per), scenario.plr)
    source = constant_power_policy(scenario, target_per)
    relay = constant_power_policy(scenario, scenario.plr / target_per)
    plan = draft("paper-constant", scenario, source, relay, csi="mode", target_per=target_per)
    return with_prediction(plan)
