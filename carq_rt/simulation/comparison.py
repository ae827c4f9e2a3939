"""Schemes side by side over a range of one scenario value, on the same draws."""

import math
from collections.abc import Sequence
from concurrent.futures import Executor
from dataclasses import dataclass
from functools import partial

from carq_rt.emulator.channel import require_seed
from carq_rt.emulator.driver import Progress, require_slots
from carq_rt.emulator.result import Result
from carq_rt.errors import InfeasibleError, InputError, require_choice, require_number, require_type
from carq_rt.plan.plan import Prediction
from carq_rt.planning.schemes import SCHEMES, make_plan
from carq_rt.scenario.goal import goal_of
from carq_rt.scenario.scenario import Scenario, links
from carq_rt.simulation.generated import simulate
from carq_rt.simulation.verdict import loss_verdict, over_budget

VARIABLES = (*Scenario._numeric_fields(), "relay_position")
# The value, the scheme, what the planner is told, and the true scenario.
_Job = tuple[float, str, Scenario, Scenario]


@dataclass(frozen=True)
class Point:
    """One scheme at one value.

    Attributes
    ----------
    predicted, result
        The plan's prediction and what the simulation measured. None if there is no plan.
    misses
        Which of ``"loss"`` and ``"power"`` were over their limits beyond sampling error, or
        ``"plan"`` if the scheme has none here. `reason` then says why.
    target_plr, target_bler
        The limit that ``"loss"`` refers to: `target_bler` unless that is None.
    """

    value: float
    scheme: str
    target_plr: float
    predicted: Prediction | None
    result: Result | None
    misses: tuple[str, ...]
    reason: str = ""
    target_bler: float | None = None


def compare(
    scenario: Scenario | None = None,
    schemes: Sequence[str] = tuple(SCHEMES),
    *,
    vary: str = "snr_db",
    values: Sequence[float] = (0, 5, 10, 15, 20, 25),
    slots: int = 1_000_000,
    seed: int = 0,
    open_loop: bool = False,
    executor: Executor | None = None,
    progress: Progress | None = None,
    path_loss_exponent: float = 3.0,
) -> list[Point]:
    """Plan and simulate each scheme at each value. The points are in order of value, then scheme.

    Parameters
    ----------
    vary, values
        A numeric key of `Scenario`, and what to set it to. Planners are told each value, except
        that of `phy_loss_db`. ``"relay_position"`` puts the relays at that share of the way from
        the source to the destination, and `path_loss_exponent` sets how much stronger S-R and R-D
        are than S-D.
    open_loop
        Withhold ACK/NACK from ``optimal``. ``olla`` keeps it, because it cannot work without it.
    executor
        Any `concurrent.futures.Executor` to spread the points over; by default they run here.

    Examples
    --------
    >>> points = compare(schemes=["paper", "direct"], values=[10], slots=100_000)
    >>> [(point.scheme, round(point.result.goodput, 1)) for point in points]
    [('paper', 1.8), ('direct', 1.2)]
    """
    require_choice("value to vary", vary, VARIABLES)
    schemes = [schemes] if isinstance(schemes, str) else schemes
    schemes = [require_choice("scheme", scheme, SCHEMES) for scheme in schemes]
    if not schemes or len(values) == 0:
        raise InputError("there is nothing to compare; give at least one scheme and one value")
    base = require_type("scenario", scenario or Scenario(), Scenario)
    jobs = []
    for value in values:
        if vary == "relay_position":
            truth = base.replace(**_hops(base, value, path_loss_exponent))
        else:
            truth = base.replace(**{vary: value})
        known = base if vary == "phy_loss_db" else truth
        jobs += [(float(value), scheme, known, truth) for scheme in schemes]
    run = partial(_point, require_slots(slots), require_seed(seed), open_loop)
    points = []
    report = progress or (lambda done, total: None)
    report(0, len(jobs))
    for point in executor.map(run, jobs) if executor else map(run, jobs):
        points.append(point)
        report(len(points), len(jobs))
    return points


def _hops(scenario: Scenario, position: float, exponent: float) -> dict[str, object]:
    """Received power falls as distance to the power `exponent`."""
    require_number("relay_position", position, 0.01, 0.99)
    slope_db = 10 * require_number("path_loss_exponent", exponent, 1, 8)
    if not scenario.relays:
        raise InputError("the scenario has no relay to place; give it one, as with --relays 1")
    sr_db, rd_db = (
        round(links(scenario)[0].mean_db - slope_db * math.log10(distance), 2)
        for distance in (position, 1 - position)
    )
    return {"sr_snr_db": sr_db, "rd_snr_db": rd_db, "relay_links": ()}


def _point(slots: int, seed: int, open_loop: bool, job: _Job) -> Point:
    value, scheme, known, truth = job
    try:
        plan = make_plan(known, scheme)
    except InfeasibleError as error:
        return Point(value, scheme, truth.plr, None, None, ("plan",), str(error), truth.bler)
    open_loop = open_loop and scheme != "olla"
    result = simulate(plan, slots=slots, seed=seed, scenario=truth, open_loop=open_loop)
    failed = {
        "loss": loss_verdict(result, goal_of(truth)) == "missed",
        "power": over_budget(result),
    }
    misses = tuple(limit for limit in failed if failed[limit])
    return Point(value, scheme, truth.plr, plan.predicted, result, misses, target_bler=truth.bler)
