"""Planning for a radio with only ACK/NACK, whose controller follows the SNR from that."""

from __future__ import annotations

from msgspec.structs import replace

from carq_rt.plan.plan import Plan
from carq_rt.plan.policy import Policy
from carq_rt.planning.optimal.checking import MIN_ACTIVE_SHARE
from carq_rt.planning.optimal.price_search import solve
from carq_rt.planning.optimal.prices import limits_of
from carq_rt.planning.optimal.program import Program
from carq_rt.planning.optimal.search import plan_of
from carq_rt.planning.trial import trial
from carq_rt.scenario.goal import goal_of
from carq_rt.scenario.scenario import Scenario

# The prices start as if reports had this error, which is about that of the controller's belief.
_STAND_IN_NOISE_DB = 1.5


def best_plan_without_reports(scenario: Scenario) -> tuple[Plan | None, float]:
    """The plan, if its closed loop keeps the target in a trial, and the loss seen there."""
    stand_in = scenario.replace(
        csi="snr", predict=False, feedback_delay=0, estimation_noise_db=_STAND_IN_NOISE_DB
    )
    program, limits = Program(stand_in, quick=True), limits_of(scenario)
    plan = plan_of(program, scenario, solve(program, limits)._replace(time_shared=True), limits)
    relay, *others = map(_always_willing, (plan.relay, *plan.other_relays))
    plan = replace(plan, relay=relay, other_relays=tuple(others))
    outcome, goal = trial(plan), goal_of(scenario)
    plr = goal.of(outcome.prediction)
    if plr - 2 * outcome.plr_error > 1.05 * goal.target or outcome.active_share < MIN_ACTIVE_SHARE:
        return None, plr
    return replace(plan, predicted=outcome.prediction), plr


def _always_willing(relay: Policy) -> Policy:
    """With no reports, a relay cannot wait for a good one."""
    return replace(relay, learning=relay.learning and replace(relay.learning, duty_cycle=1.0))
