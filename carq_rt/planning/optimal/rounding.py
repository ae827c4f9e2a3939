"""Spending what a priced table leaves of both limits.

The program's optimum mixes two actions in a few bins. A table cannot, so the priced one stops
short of the limits. Moving its thresholds by a bin, two at a time, takes up nearly all the slack.
"""

from __future__ import annotations

import numpy as np

from carq_rt.planning.link_law import Floats
from carq_rt.planning.optimal.prices import Limits, Totals
from carq_rt.planning.optimal.program import Program, Solution

_ROUNDS = 12


def tighten(program: Program, solution: Solution, limits: Limits) -> Solution:
    if solution.time_shared or program.via:
        return solution
    bins, fate, chosen = program.source, solution.fate, solution.source.copy()
    # Neighbours among the bins that reports really fall in, which for a recording may be few.
    used = np.flatnonzero(bins.mass[1:] > 1e-4 * bins.mass[1:].max()) + 1
    for _ in range(_ROUNDS):
        steps = np.flatnonzero(np.diff(chosen[used]))
        rows = np.concatenate([used[steps], used[steps + 1]])
        if rows.size == 0:
            break
        donors = np.roll(rows, steps.size)
        totals = program.totals(chosen, fate)
        new, old = (program.contributions(rows, chosen[which], fate) for which in (donors, rows))
        change = Totals(*(after - before for after, before in zip(new, old, strict=True)))
        gain = _in_pairs(
            change.offered - change.lost - solution.prices.airtime * change.relay_airtime
        )
        fits = _in_pairs(change.overspend(limits) + limits.power) <= -totals.overspend(limits)
        fits &= _in_pairs(change.excess_loss(limits)) <= -totals.excess_loss(limits)
        # Two moves that touch the same bin would not add up, or would swap two actions' order.
        clash = (rows[:, None] == rows) | (rows[:, None] == donors) | (donors[:, None] == rows)
        np.fill_diagonal(clash, False)
        gain[clash | ~fits] = -np.inf
        if gain.max() <= (1e-6 if solution._replace(totals=totals).keeps(limits) else -np.inf):
            break
        for move in np.unravel_index(gain.argmax(), gain.shape):
            low, high = sorted((rows[move], donors[move]))
            chosen[low : high + 1] = chosen[donors[move]]
    return solution._replace(source=chosen, totals=program.totals(chosen, fate))


def _in_pairs(change: Floats) -> Floats:
    """The change from each two moves together, with single moves on the diagonal."""
    pairs = change[:, None] + change
    np.fill_diagonal(pairs, change)
    return pairs
