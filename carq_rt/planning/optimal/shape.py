"""From the value of every action in every bin to a table whose rate never falls as the SNR rises.

Taking each bin's best action by itself flips among near-ties, which gains nothing.
"""

from __future__ import annotations

import numpy as np

from carq_rt.planning.link_law import Floats, Indices
from carq_rt.planning.optimal.costs import MAX_PER, Actions, Bins

SILENCE = -1
# Stands in for minus infinity in sums.
_BARRED = -1e6
# Reports in tails of less than this probability are ones that the scenario does not expect.
_UNLIKELY = 1e-4


def best_table(
    actions: Actions, values: Floats, mass: Floats, lowest: Indices, lowest_value: Floats
) -> Indices:
    """The table with the most value. Below its slowest mode it takes the actions `lowest`."""
    by_mode = values.reshape(len(values), actions.by_rate.size, -1)
    step = by_mode.argmax(axis=2)
    best = np.take_along_axis(by_mode, step[..., None], axis=2)[..., 0]
    level = _rising_levels(np.vstack([lowest_value, best.T[actions.by_rate]]), mass)
    mode = actions.by_rate[level - 1]
    chosen = mode * by_mode.shape[2] + step[np.arange(len(step)), mode]
    return np.where(level > 0, chosen, lowest)


def _rising_levels(values: Floats, mass: Floats) -> Indices:
    """The row for each column, never falling, with the highest sum of values by mass."""
    weight = (mass / max(mass.max(), 1e-300)).clip(1e-4)
    sums = np.zeros((len(values), mass.size + 1))
    np.cumsum(values.clip(_BARRED) * weight, axis=1, out=sums[:, 1:])
    # leads[k][b]: how far the best table under row k, up to column b, is ahead of row k alone.
    best, leads = sums[0], []
    for row in sums[1:]:
        leads.append(best - row)
        best = row + np.maximum.accumulate(leads[-1])
    levels, end = np.zeros(mass.size, np.intp), mass.size
    for level in range(len(leads), 0, -1):
        start = end - int(leads[level - 1][end::-1].argmax())
        levels[start:end], end = level, start
    return levels


def for_unlikely_reports(
    actions: Actions, bins: Bins, chosen: Indices, values: Floats, power_price: float
) -> Indices:
    """`chosen`, with other actions for the reports that the scenario does not expect.

    Such a report means that the scenario is off, and the link may well stay there. The price of
    power then says nothing, so each takes the best mode that keeps the budget by itself.
    """
    below = bins.mass.cumsum()
    likely = (below > _UNLIKELY) & (below - bins.mass < 1 - _UNLIKELY)
    first, last = np.flatnonzero(likely)[[0, -1]]
    within_budget = np.where(actions.power <= max(actions.power.min(), 1), values, -np.inf)
    # Dearer actions stay open, far behind, for a mode that the likely reports have already reached.
    options = np.maximum(within_budget, values - 100)
    # Nor does the price of loss know how often the link will be there, so failures count more.
    options = options - 0.5 * actions.frame_rate * bins.smoothed_per
    free = options + 0.95 * power_price * actions.power
    table, rank = chosen.copy(), np.argsort(actions.by_rate)[actions.mode - 1]
    for span, edge, side in ((slice(first), first, -1), (slice(last + 1, None), last, 1)):
        rows = np.arange(chosen.size)[span]
        aimed = chosen[edge] != SILENCE and bins.smoothed_per[edge, chosen[edge]] <= MAX_PER
        if rows.size == 0 or not (aimed or side > 0):
            continue
        allowed = side * (rank - rank[chosen[edge]]) >= 0 if aimed else True
        may_rest = side < 0 or not aimed
        mode = best_table(
            actions,
            np.where(allowed, free[rows], -np.inf),
            np.ones(rows.size),
            np.full(rows.size, SILENCE),
            np.full(rows.size, 0 if may_rest else -np.inf),
        )
        same_mode = actions.mode == actions.mode[mode][:, None]
        # Above the likely reports, power goes on falling as it did.
        action = np.where(same_mode, (options if side > 0 else free)[rows], -np.inf).argmax(axis=1)
        table[rows] = np.where(mode == SILENCE, SILENCE, action)
    return table
