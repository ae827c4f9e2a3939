"""Spending what a priced table leaves of both limits.

The program's optimum mixes two actions in a few bins. A table cannot, so the priced one stops
short of the limits. Swapping near-ties, two at a time, takes up nearly all of the slack.
"""

from __future__ import annotations

import numpy as np

from carq_rt.planning.link_law import Floats
from carq_rt.planning.optimal.program import SILENCE, Program, Solution, worth

_CANDIDATES = 250
_ROUNDS = 12


def tighten(program: Program, solution: Solution, target: float) -> Solution:
    prices, cost, bins = solution.prices, solution.relay_cost, program.source
    values = program.source_values(prices, worth(prices, cost), target, bins.smoothed_per)
    values = np.column_stack([values, np.zeros(len(values))])
    regret = values.max(axis=1, keepdims=True) - values
    regret[bins.mass < 1e-3 * bins.mass[1:].max()] = np.inf
    regret[0] = np.inf
    # An action that nobody can decode is a near-tie with silence in every bin, and of no use.
    regret[:, :-1][bins.smoothed_per * program.unheard > 0.5] = np.inf
    nearest = np.argpartition(regret, min(_CANDIDATES, regret.size - 1), axis=None)[:_CANDIDATES]
    rows, options = np.unravel_index(nearest[np.isfinite(regret.flat[nearest])], regret.shape)
    if rows.size == 0:
        return solution
    options[options == regret.shape[1] - 1] = SILENCE
    chosen = solution.source.copy()
    clash = rows[:, None] == rows

    def in_pairs(change: Floats) -> Floats:
        pairs = change[:, None] + change
        np.fill_diagonal(pairs, change)
        return pairs

    np.fill_diagonal(clash, False)
    for _ in range(_ROUNDS):
        totals = program.totals(chosen, cost)
        new, old = (program.contributions(rows, which, cost) for which in (options, chosen[rows]))
        offered, lost, airtime, energy = (
            after - before for after, before in zip(new, old, strict=True)
        )
        gain = in_pairs(offered - lost - prices.airtime * airtime)
        fits = in_pairs(energy - airtime) <= -totals.overspend
        fits &= in_pairs(lost - target * offered) <= -totals.excess_loss(target)
        gain[clash | ~fits] = -np.inf
        pair = list(np.unravel_index(gain.argmax(), gain.shape))
        within_limits = solution._replace(totals=totals).keeps_limits(target)
        if gain.max() <= (1e-6 if within_limits else -np.inf):
            break
        chosen[rows[pair]] = options[pair]
    return solution._replace(source=chosen, totals=program.totals(chosen, cost))
