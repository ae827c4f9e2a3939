"""Scheme ``paper``: channel inversion and the iterative algorithm of sections 3 and 4."""

import math
from collections.abc import Iterator
from itertools import compress, islice
from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq

from carq_rt.deferred import Floats
from carq_rt.plan.plan import Plan
from carq_rt.plan.policy import Policy, Segment
from carq_rt.planning.assembly import draft, staircase, with_prediction
from carq_rt.planning.paper import closed_form
from carq_rt.planning.paper.closed_form import Marginal
from carq_rt.scenario.scenario import Scenario

_MAX_STEPS = 50


class Solution(NamedTuple):
    """Linear thresholds, one for each of a link's useful modes, and their eta."""

    source: Floats
    relay: Floats
    eta: float


class _Inversion:
    """One link's modes when power holds the PER at a target: equations (5) and (6)."""

    def __init__(self, scenario: Scenario, marginal: Marginal, per: float) -> None:
        steps = staircase(scenario, per)
        modes = [scenario.modes.modes[number - 1] for number, _ in steps]
        self.marginal = marginal
        self.numbers = [number for number, _ in steps]
        self.rates = np.array([mode.rate for mode in modes])
        self.levels = np.array([10 ** (level_db / 10) for _, level_db in steps])
        self.floors = np.array([10 ** (mode.required_snr_db(1.0) / 10) for mode in modes])

    def power(self, thresholds: Floats) -> float:
        return float(self.levels @ self.marginal.inverse_moment(thresholds))

    def thresholds(self, worth: Floats, price: float) -> Floats:
        """Equations (15) and (16), as price * (step in h) / (step in eta per unit probability).

        A mode that would start above the next is off the convex hull. It is dropped, which shows
        as an empty interval, and the next is weighed against the one before it.
        """
        kept: list[tuple[int, float]] = []
        for mode in range(self.rates.size):
            while True:
                below = (self.levels[kept[-1][0]], worth[kept[-1][0]]) if kept else (0.0, 0.0)
                slope = (self.levels[mode] - below[0]) / max(worth[mode] - below[1], 1e-200)
                start = max(price * slope, self.floors[mode])
                if not kept or start > kept[-1][1]:
                    break
                kept.pop()
            kept.append((mode, start))
        starts = np.full(self.rates.size, np.inf)
        for mode, start in kept:
            starts[mode] = start
        return np.minimum.accumulate(starts[::-1])[::-1]

    def policy(self, thresholds: Floats) -> Policy:
        starts_db = 10 * np.log10(thresholds)
        used = starts_db < np.append(starts_db[1:], np.inf).clip(max=200)
        steps = compress(zip(starts_db, self.numbers, self.levels, strict=True), used)
        segments = (Segment(db, mode, level_db=10 * math.log10(level)) for db, mode, level in steps)
        return Policy(tuple(segments))


class Problem:
    """Problem (9) for one S-D target PER, P_t1."""

    def __init__(self, scenario: Scenario, target_per: float) -> None:
        sd, rd = closed_form.marginals(scenario)
        self.target_per, self._plr = target_per, scenario.plr
        self.source = _Inversion(scenario, sd, target_per)
        self.relay = _Inversion(scenario, rd, scenario.plr / target_per)

    def evaluate(self, source: Floats, relay: Floats) -> Solution:
        share = self.source.marginal.probability(source)
        success = self.relay.marginal.probability(relay) * (1 - self._plr / self.target_per)
        eta = closed_form.spectral_efficiency(
            self.source.rates, share, share * self.target_per, self.relay.rates, success
        )
        return Solution(source, relay, eta)

    def iterate(self, start: Solution) -> Iterator[Solution]:
        """The steps of the iterative algorithm, without end."""
        while True:
            start = self._step(start)
            yield start

    def solve(self) -> Solution:
        previous = self.evaluate(
            self.source.thresholds(self.source.rates, 0), self.relay.thresholds(self.relay.rates, 0)
        )
        for solution in islice(self.iterate(previous), _MAX_STEPS):
            if abs(solution.eta - previous.eta) < 1e-8:
                break
            previous = solution
        return solution

    def _step(self, previous: Solution) -> Solution:
        source, relay = self.source, self.relay
        source_share = source.marginal.probability(previous.source)
        relay_share = relay.marginal.probability(previous.relay)
        omega = float((source.rates @ source_share) * (relay_share @ (1 / relay.rates)))
        relayed = (self.target_per - self._plr) * closed_form.relayed_rate(
            source.rates, relay.rates
        )
        source_worth = (1 - self.target_per) * source.rates + relayed @ relay_share
        relay_worth = source_share @ relayed

        def thresholds(price: float) -> tuple[Floats, Floats]:
            return (
                source.thresholds(source_worth, price),
                relay.thresholds(relay_worth, price * omega * self.target_per),
            )

        def overspend(price: float) -> float:
            at_source, at_relay = thresholds(price)
            powers = source.power(at_source), relay.power(at_relay)
            return closed_form.mean_power(*powers, self.target_per, omega) - 1

        # If the lowest thresholds already keep the budget, lambda is 0 and (11) has no root.
        price = 0.0
        if overspend(0.0) > 0:
            highest = 1.0
            while overspend(highest) > 0:
                highest *= 8
            price = brentq(overspend, 0.0, highest, xtol=1e-12, rtol=1e-9)
        return self.evaluate(*thresholds(price))


def plan(scenario: Scenario) -> Plan:
    target_per = closed_form.best_target_per(
        lambda per: Problem(scenario, per).solve().eta, scenario.plr
    )
    problem = Problem(scenario, target_per)
    solution = problem.solve()
    source, relay = problem.source.policy(solution.source), problem.relay.policy(solution.relay)
    return with_prediction(draft("paper", scenario, source, relay, target_per=target_per))
