"""From a solution to each node's tables, and to the point from which its learner starts."""

import math
from functools import lru_cache
from typing import Any

import numpy as np
from msgspec.structs import replace

from carq_rt.deferred import Floats, Indices
from carq_rt.plan.learning import ForecastError, Learning, LinkModel, RelayCosts
from carq_rt.plan.plan import Plan, Retransmitter
from carq_rt.plan.policy import Policy, Segment, Table
from carq_rt.planning.assembly import draft
from carq_rt.planning.optimal.costs import Bins
from carq_rt.planning.optimal.prices import Prices
from carq_rt.planning.optimal.program import Program, Solution
from carq_rt.planning.optimal.relay import RelayModel, SilenceThreshold
from carq_rt.planning.optimal.shape import SILENCE, Split, for_unlikely_reports
from carq_rt.planning.snr_distribution import SnrDistribution, marginal_distribution
from carq_rt.scenario.scenario import Link, Scenario, links

_LEVEL_DB = 3


def plan_of(program: Program, solution: Solution, scenario: Scenario) -> Plan:
    """A plan that can run on `scenario`. The program may be of a simpler scenario."""
    alone: Retransmitter = "source" if program.protocol.source_repeats else "none"
    retransmitter: Retransmitter = "relay" if program.protocol.relays else alone
    source = _source_policy(program, solution)
    relays = relay_policies(program, solution, scenario)
    plan = draft("optimal", scenario, source, *relays, retransmitter=retransmitter)
    return replace(plan, predicted=replace(plan.predicted, closed_loop=solution.time_shared))


def _source_policy(program: Program, solution: Solution) -> Policy:
    scenario, prices, cost = program.scenario, solution.prices, solution.relay_cost

    def table(last_try: bool, via_relay: bool) -> Table:
        bins, chosen = program.bins[via_relay], solution.tables[via_relay]
        if last_try:
            chosen = program.table(prices, cost, last_try, via_relay)
        values = program.payoff(prices, prices.worth(cost), last_try, via_relay).at(bins.smoothed)
        shaped = for_unlikely_reports(bins, chosen.actions, values, prices.power)
        if not (scenario.silence or via_relay):
            shaped[shaped == SILENCE] = program.actions.fallback
        return _table(bins, shaped, values if two_hops else None, chosen.split)

    repeats, two_hops = program.tries > 1, program.has_two_hops
    sr = links(scenario, program.relay.index)[2] if program.relay else None
    learning = _learning(
        prices,
        link=_link_model(scenario, links(scenario)[0], program.bins[0].distribution),
        sr_link=sr
        and _link_model(scenario, sr, program.bins[1].distribution if two_hops else None),
        relay_costs=program.relay and RelayCosts(min(cost.loss, 1), *map(float, cost[1:])),
    )
    return Policy(
        table(False, False),
        last_try=table(True, False) if repeats else None,
        via_relay=table(False, True) if two_hops else None,
        via_relay_last_try=table(True, True) if two_hops and repeats else None,
        learning=learning,
    )


def relay_policies(program: Program, solution: Solution, scenario: Scenario) -> list[Policy]:
    """Each relay's policy; one serves all if their links are alike."""
    model, prices = program.relay, solution.prices._replace(bler=0)
    if model is None or solution.threshold is None:
        return []
    # With no reports, a relay cannot wait for a good one.
    may_wait = scenario.relay_outage == "wait" and scenario.csi != "none"
    duty_cycle = model.bins.mass[solution.threshold.first :].sum()

    def policy(relay: RelayModel, threshold: SilenceThreshold) -> Policy:
        first, bins, _ = threshold

        def table(last_try: bool) -> Table:
            chosen = relay.table(prices, bins, last_try)
            chosen[:first] = SILENCE
            return _table(bins, chosen)

        active = min(round(float(relay.bins.mass[first:].sum()), 4), 1)
        waits = may_wait and first > relay.first_bin(1)
        link = _link_model(relay.scenario, relay.link, relay.bins.distribution)
        learning = _learning(prices, link=link, duty_cycle=active if waits else 1.0)
        last_try = table(True) if relay.tries > 1 else None
        return Policy(table(False), last_try=last_try, learning=learning)

    hops = [links(scenario, index)[1][1:3] for index in range(scenario.relays)]
    by_hop = {hops[model.index]: policy(model, solution.threshold)}
    for index, hop in enumerate(hops):
        if hop not in by_hop:
            other = RelayModel(model.scenario, model.actions, index, quick=True)
            first = max(other.first_bin(duty_cycle), other.first_bin(1))
            by_hop[hop] = policy(other, other.threshold_at(first))
    if len(by_hop) == 1:
        return list(by_hop.values())
    return [by_hop[hop] for hop in hops]


def _learning(prices: Prices, **more: Any) -> Learning:
    """Prices are rescaled, because the learner gives a sent bit the value 1."""
    return Learning(
        power_price=round(prices.power / prices.bit, 4),
        loss_price=round(prices.of_errors / prices.bit, 3),
        airtime_price=round(prices.airtime, 4),
        **more,
    )


@lru_cache(maxsize=4)
def _link_model(scenario: Scenario, link: Link, distribution: SnrDistribution | None) -> LinkModel:
    """What the learner would measure on this link. Without a distribution, it has no reports."""
    # A later report, which the learner measures forecasts against, has noise of its own.
    noise = scenario.estimation_noise_db**2
    if distribution is None:
        prior = marginal_distribution(scenario, link)
        errors, extra = [_error(link.mean_db, prior.mass, prior.report_db - link.mean_db)], 0.0
    elif distribution.smoothed is None or not scenario.feedback_delay:
        errors, extra = [ForecastError(0, 0, 0)], noise
    else:
        errors, extra = [], -noise
        level = np.round(distribution.report_db / _LEVEL_DB)
        for value in sorted(set(level[distribution.mass > 1e-7].tolist())):
            rows = level == value
            error_db = (distribution.report_db - distribution.report_db[rows, None]).clip(-30, 30)
            weight = distribution.mass[rows, None] * distribution.smoothed[rows]
            errors.append(_error(value * _LEVEL_DB, weight, error_db, noise))
    return LinkModel(
        mean_db=link.mean_db,
        forecast_errors=tuple(errors),
        extra_variance=extra,
        predictor=distribution.predictor if distribution else None,
        receiver_loss_db=scenario.phy_loss_db,
        interference=scenario.interference,
    )


def _error(level_db: float, weight: Floats, error_db: Floats, noise: float = 0.0) -> ForecastError:
    bias_db = float(np.average(error_db, weights=weight))
    variance = float(np.average((error_db - bias_db) ** 2, weights=weight))
    return ForecastError(float(level_db), round(bias_db, 2), round(math.sqrt(variance + noise), 2))


def _table(
    bins: Bins, chosen: Indices, values: Floats | None = None, split: Split | None = None
) -> Table:
    """Merge the bins into segments of one action each."""
    actions, from_db, rows = bins.actions, bins.from_db, np.arange(chosen.size)
    if split and split.row + 1 < rows.size:
        cut_db = np.interp(split.row + 1 - split.share, rows, from_db)
        from_db = np.insert(from_db, split.row + 1, cut_db)
        chosen = np.insert(chosen, split.row + 1, split.action)
        rows = np.insert(rows, split.row, split.row)
    starts = np.flatnonzero(np.diff(chosen, prepend=SILENCE))

    def means(by_action: Floats) -> list[float]:
        sums = np.add.reduceat(bins.mass[rows] * by_action[rows, chosen], starts)
        return list((sums / np.add.reduceat(bins.mass[rows], starts)).tolist())

    pers = means(bins.smoothed)
    worths = None if values is None else means(values)

    def segment(at: int, start_db: float, action: int) -> Segment:
        if action == SILENCE:
            return Segment(start_db, 0)
        mode, power_db = int(actions.mode[action]), float(actions.power_db[action])
        per = float(f"{min(pers[at], 1):.3g}") if pers[at] > 1e-9 else 0.0
        return Segment(
            start_db, mode, power_db, per=per, value=round(worths[at], 4) if worths else None
        )

    return tuple(
        map(segment, range(starts.size), from_db[starts].tolist(), chosen[starts].tolist())
    )
