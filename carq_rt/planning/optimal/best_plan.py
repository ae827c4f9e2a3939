"""From the model's solutions to the best plan whose final tables keep the limits."""

import numpy as np
from msgspec.structs import replace

from carq_rt.deferred import Floats
from carq_rt.plan.plan import Plan
from carq_rt.planning.optimal.policies import plan_of, relay_policies
from carq_rt.planning.optimal.price_search import solve
from carq_rt.planning.optimal.program import Program, Solution
from carq_rt.planning.search import Proposal, best_of, limits_of, search
from carq_rt.planning.trial import first_estimate, has_formula
from carq_rt.scenario.powers import nominal_power_db
from carq_rt.scenario.scenario import Scenario

# A limit counts as fully used if using the rest would add under this share of the goodput.
_NEGLIGIBLE = 0.001
# The first aim, as shares of the limits. Rounding must not exclude a table at exactly the budget.
_FIRST_AIM = 0.99, 1 + 1e-9


def best_plan(
    scenario: Scenario, stand_in: Scenario | None = None, least: float = 0
) -> Plan | None:
    """The best plan that keeps both limits, or None if no usable plan does.

    If `stand_in` is given, the model is built for it. The result is None, without any trial run, if
    the model's goodput is no more than `least`.
    """
    program = Program(stand_in or scenario)
    limits = limits_of(scenario)
    solution = solve(program, limits * _FIRST_AIM)
    if solution.totals.goodput <= least:
        return None
    if program.has_two_hops:
        solution = _with_threshold_by_trial(program, solution)

    def propose(aim: Floats) -> Proposal:
        nonlocal solution
        if scenario.max_delay and not program.has_two_hops:
            # Only trials show the packets that expire while a relay waits, so it may wait less now.
            solution = solution._replace(threshold=None)
        solution = solve(program, aim, solution)
        prices, totals = solution.prices, solution.totals
        worths = np.array([prices.of_errors * totals.counted, prices.power * totals.airtime]) * aim
        slack = 1 - totals.used / aim + _NEGLIGIBLE * totals.delivered / worths
        plan = plan_of(program, solution, scenario)
        return Proposal(plan, totals.used, slack.clip(solution.time_shared, 1))

    plan = best_of(search(propose, limits, limits * _FIRST_AIM))
    if plan is None:
        return None
    # The dual is a bound only where the formula holds. Elsewhere, add the value of unused power.
    goodput, prices = plan.predicted.goodput, solution.prices
    unused = max(1 - plan.predicted.mean_power, 0) * (1 - scenario.interference)
    bound = min(goodput + unused * prices.power / prices.bit, scenario.load or np.inf)
    bound = program.bound(prices) if has_formula(plan) else bound
    # On a nearly constant link, no price may select the best action within the budget. So a table
    # at constant power is tried too.
    if goodput < 0.995 * bound and program.actions.levels_db.size > 1 and not program.has_two_hops:
        power_db = nominal_power_db(scenario)
        constant = scenario.replace(min_power_db=power_db, max_power_db=power_db)
        rival = best_plan(scenario, constant, 0.98 * min(goodput, solution.totals.goodput))
        plan = rival if rival and rival.predicted.goodput > goodput else plan
    bound = max(bound, plan.predicted.goodput)
    return replace(plan, predicted=replace(plan.predicted, goodput_bound=bound))


def _with_threshold_by_trial(program: Program, solution: Solution) -> Solution:
    """Give the relays the silence threshold that does best in short trials at these prices."""
    relay, prices, target = program.relay, solution.prices, program.scenario.plr
    assert relay is not None
    plan = plan_of(program, solution, program.scenario)

    def net_value(candidate: Solution) -> float:
        first, *others = relay_policies(program, candidate, program.scenario)
        seen = first_estimate(replace(plan, relay=first, other_relays=tuple(others)))
        missed = seen.plr > target and not program.scenario.bler
        loss_price = max(prices.loss, 0.05 / target * missed)
        excess = max(seen.plr, target / 2) - target
        return seen.goodput * (1 - loss_price * excess) - prices.power * seen.mean_power

    return max((solution._replace(threshold=at) for at in relay.thresholds), key=net_value)
