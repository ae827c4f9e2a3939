"""Spending what a priced table leaves of both limits.

The program's optimum mixes two actions in a few bins. A table cannot, so the priced one stops
short of the limits. Moving its thresholds by a bin, two at a time, takes up nearly all the slack.
With two-hop frames, it goes to more power in the highest bins of S-R.
"""

from __future__ import annotations

from bisect import bisect_left
from collections.abc import Callable

import numpy as np

from carq_rt.planning.link_law import Floats
from carq_rt.planning.optimal.prices import Limits, Totals
from carq_rt.planning.optimal.program import Program, Solution, ValuedTable
from carq_rt.planning.optimal.shape import SILENCE

_ROUNDS = 12
# A factor on the price of power that gives most bins about half a dB more.
_BOOST = 0.9


def tighten(program: Program, solution: Solution, limits: Limits) -> Solution:
    if solution.time_shared:
        return solution
    if program.via:
        return _boosted(program, solution, limits)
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


def two_hop_tables(
    program: Program, solution: Solution, limits: Limits, last_try: bool
) -> Callable[[int], ValuedTable]:
    """The table of two-hop frames, given how many of its highest bins are boosted."""
    prices, cost = solution.prices, solution.fate.relay
    (plain, value), (boosted, boosted_value) = (
        program.table(prices._replace(power=prices.power * factor), cost, limits, last_try, True)
        for factor in (1, _BOOST)
    )
    actions = program.actions
    discount = (1 - _BOOST) * prices.power * actions.power[boosted]
    # A change of mode in a single bin can take more power than is left.
    eligible = (actions.mode[boosted] == actions.mode[plain]) & (
        np.minimum(plain, boosted) != SILENCE
    )

    def table(boosted_bins: int) -> ValuedTable:
        taken = eligible & (np.arange(plain.size) >= plain.size - boosted_bins)
        return np.where(taken, boosted, plain), np.where(taken, boosted_value - discount, value)

    return table


def _boosted(program: Program, solution: Solution, limits: Limits) -> Solution:
    """Spend on power steps what the priced tables leave of the budget, which is up to 3%."""
    direct = program.table(solution.prices, solution.fate.relay, limits)
    table = two_hop_tables(program, solution, limits, program.tries == 2)

    def totals(bins: int) -> Totals:
        return program.totals_with_two_hops(direct, table(bins), solution.fate)

    counts = range(1, table(0)[0].size)
    most = bisect_left(counts, True, key=lambda bins: bool(totals(bins).overspend(limits) > 0))
    boosted = solution._replace(totals=totals(most), boosted_bins=most)
    return boosted if boosted.totals.goodput > solution.totals.goodput else solution


def _in_pairs(change: Floats) -> Floats:
    """The change from each two moves together, with single moves on the diagonal."""
    pairs = change[:, None] + change
    np.fill_diagonal(pairs, change)
    return pairs
