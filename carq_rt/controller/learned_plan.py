"""What controllers have learned, as a plan to start from next time or to export."""

from msgspec.structs import replace

from carq_rt.plan.plan import Plan, policy_of
from carq_rt.plan.policy import Policy

_STALE_PREDICTION = (
    "these tables were learned on a running link, so `predicted` is that of the plan they "
    "started from"
)


def with_policy(plan: Plan, role: str, index: int, policy: Policy) -> Plan:
    """`plan` with one node's policy replaced by one that it learned."""
    plan = replace(plan, warnings=tuple(dict.fromkeys((*plan.warnings, _STALE_PREDICTION))))
    if role == "source":
        return replace(plan, source=policy)
    relays = [policy_of(plan, role, relay) for relay in range(max(plan.scenario.relays, 1))]
    relays[index] = policy
    return replace(plan, relay=relays[0], other_relays=tuple(relays[1:]))
