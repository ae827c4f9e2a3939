"""From a solution to each node's tables, and to the point from which its learner starts."""

from __future__ import annotations

import math
from functools import lru_cache
from typing import Any

import numpy as np

from carq_rt.plan.learning import ForecastError, Learning, LinkModel, RelayCosts
from carq_rt.plan.policy import Policy, Segment, Table
from carq_rt.planning.link_law import Floats, Indices, LinkLaw, marginal_law
from carq_rt.planning.optimal.costs import Actions, Bins
from carq_rt.planning.optimal.prices import Limits, Prices
from carq_rt.planning.optimal.program import Program, Solution
from carq_rt.planning.optimal.relay import RelayModel, SilenceThreshold, worth
from carq_rt.planning.optimal.rounding import two_hop_tables
from carq_rt.planning.optimal.shape import SILENCE, for_unlikely_reports
from carq_rt.scenario.scenario import Link, Scenario, links

_LEVEL_DB = 3


def policies(program: Program, solution: Solution, limits: Limits) -> list[Policy]:
    """The source's policy, then each relay's; one serves all if their links are alike."""
    scenario, model, threshold = program.scenario, program.relay, solution.threshold
    found = [_source_policy(program, solution, limits)]
    if model is None or threshold is None:
        return found
    hops = [links(scenario, index)[1][1:3] for index in range(scenario.relays)]
    by_hop = {hops[model.index]: _relay_policy(model, threshold, solution, limits)}
    for index, hop in enumerate(hops):
        if hop not in by_hop:
            other = RelayModel(scenario, program.actions, index, quick=True)
            first = max(other.first_bin(_duty_cycle(model, threshold)), other.first_bin(1))
            by_hop[hop] = _relay_policy(other, other.threshold_at(first), solution, limits)
    return found + [by_hop[hop] for hop in hops[: 1 if len(by_hop) == 1 else None]]


def _source_policy(program: Program, solution: Solution, limits: Limits) -> Policy:
    scenario, prices, cost = program.scenario, solution.prices, solution.fate.relay

    def table(last_try: bool, via_relay: bool) -> Table:
        bins = program.via if via_relay and program.via else program.source
        chosen = solution.source
        if via_relay and solution.boosted_bins and not last_try:
            chosen = two_hop_tables(program, solution, limits, False)(solution.boosted_bins)[0]
        elif last_try or via_relay:
            chosen = program.table(prices, cost, limits, last_try, via_relay)[0]
        per = bins.options.per
        values = program.payoff(prices, worth(prices, cost), limits, last_try, via_relay).at(per)
        aimed = np.where(bins.options.hopeless, -np.inf, values)
        shaped = for_unlikely_reports(program.actions, bins, chosen, aimed, prices.power)
        if not (scenario.silence or via_relay):
            shaped[shaped == SILENCE] = program.actions.fallback
        return _table(program.actions, bins, shaped, per, values if program.via else None)

    repeats, sr = program.tries > 1, program.relay and links(scenario, program.relay.index)[2]
    learning = _learning(
        prices,
        limits,
        _link_model(scenario, links(scenario)[0], program.source.law),
        sr_link=(sr and _link_model(scenario, sr, program.via.law if program.via else None))
        or None,
        relay_costs=program.relay and RelayCosts(min(cost.loss, 1), *map(float, cost[1:])),
    )
    return Policy(
        table(False, False),
        last_try=table(True, False) if repeats else None,
        via_relay=table(False, True) if program.via else None,
        via_relay_last_try=table(True, True) if program.via and repeats else None,
        learning=learning,
    )


def _relay_policy(
    model: RelayModel, threshold: SilenceThreshold, solution: Solution, limits: Limits
) -> Policy:
    usual, last_try = (
        _table(
            model.actions,
            model.bins,
            model.table(solution.prices, threshold, last_try),
            threshold.options.per,
            first=threshold.first,
        )
        for last_try in (False, True)
    )
    waits = model.scenario.relay_outage == "wait" and threshold.first > model.first_bin(1)
    learning = _learning(
        solution.prices._replace(bler=0),
        limits,
        _link_model(model.scenario, model.link, model.bins.law),
        duty_cycle=_duty_cycle(model, threshold) if waits else 1.0,
    )
    return Policy(usual, last_try=last_try if model.tries > 1 else None, learning=learning)


def _duty_cycle(model: RelayModel, threshold: SilenceThreshold) -> float:
    return min(round(float(model.bins.mass[threshold.first :].sum()), 4), 1)


def _learning(prices: Prices, limits: Limits, link: LinkModel, **more: Any) -> Learning:
    """The learner counts a sent bit as 1, without the share of loss that it earns the right to."""
    scale = 1 + prices.of_errors * limits.plr
    power, loss, airtime = (
        float(f"{price:.4g}") for price in (prices.power, prices.of_errors, prices.airtime)
    )
    return Learning(
        power_price=round(power / scale, 4),
        loss_price=round(loss / scale, 3),
        airtime_price=airtime,
        link=link,
        **more,
    )


@lru_cache(maxsize=4)
def _link_model(scenario: Scenario, link: Link, law: LinkLaw | None) -> LinkModel:
    """What the learner would find of a link with this law, or of one without reports."""
    # A later report, which the learner measures forecasts against, has noise of its own.
    noise = scenario.estimation_noise_db**2
    if law is None:
        marginal = marginal_law(scenario, link)
        errors, extra = (
            [_error(link.mean_db, marginal.mass, marginal.report_db - link.mean_db)],
            0.0,
        )
    elif law.smoothed is None or not scenario.feedback_delay:
        errors, extra = [ForecastError(0, 0, 0)], noise
    else:
        errors, extra = [], -noise
        level = np.round(law.report_db / _LEVEL_DB)
        for value in sorted(set(level[law.mass > 1e-7].tolist())):
            rows = level == value
            error_db = (law.report_db - law.report_db[rows, None]).clip(-30, 30)
            weight = law.mass[rows, None] * law.smoothed[rows]
            errors.append(_error(value * _LEVEL_DB, weight, error_db, noise))
    return LinkModel(
        mean_db=link.mean_db,
        forecast_errors=tuple(errors),
        extra_variance=extra,
        predictor=law.predictor if law else None,
        receiver_loss_db=scenario.phy_loss_db,
        interference=scenario.interference,
    )


def _error(level_db: float, weight: Floats, error_db: Floats, noise: float = 0.0) -> ForecastError:
    bias_db = float(np.average(error_db, weights=weight))
    variance = float(np.average((error_db - bias_db) ** 2, weights=weight))
    return ForecastError(float(level_db), round(bias_db, 2), round(math.sqrt(variance + noise), 2))


def _table(
    actions: Actions,
    bins: Bins,
    chosen: Indices,
    per: Floats,
    values: Floats | None = None,
    first: int = 0,
) -> Table:
    """Merge the bins from `first` on into segments of one action each."""
    starts = np.flatnonzero(np.diff(chosen, prepend=SILENCE))
    if starts.size == 0:
        return ()
    mass = bins.mass[first : first + chosen.size]

    def means(by_action: Floats) -> list[float]:
        weighted = mass * np.nan_to_num(by_action[np.arange(chosen.size), chosen], neginf=0)
        return list((np.add.reduceat(weighted, starts) / np.add.reduceat(mass, starts)).tolist())

    return tuple(
        Segment(from_db, 0)
        if action == SILENCE
        else Segment(
            from_db,
            int(actions.mode[action]),
            power_db=float(actions.power_db[action]),
            per=float(f"{min(expected, 1):.3g}") if expected > 1e-9 else 0.0,
            value=None if values is None else round(float(value), 4),
        )
        for from_db, action, expected, value in zip(
            bins.from_db[first + starts].tolist(),
            chosen[starts].tolist(),
            means(per),
            means(per if values is None else values),
            strict=True,
        )
    )
