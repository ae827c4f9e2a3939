"""From the value of every action in every bin to a table whose rate never falls as the SNR rises.

Taking each bin's best action separately would switch between nearly equal actions, for no gain.
"""

from typing import NamedTuple

import numpy as np

from carq_rt.deferred import Floats, Indices
from carq_rt.planning.optimal.costs import Bins, taken

SILENCE = -1
# Stands in for minus infinity in sums.
_BARRED = -1e6
# Reports in tails of less than this probability are ones that the scenario does not expect.
_UNLIKELY = 1e-4
# For such a report, more power is better than an action that fails more often than this.
_SAFE_PER = 0.25


class Payoff(NamedTuple):
    """By action: its value in a bin is ``gain - risk * per``."""

    gain: Floats
    risk: Floats

    def at(self, per: Floats, actions: Indices | slice | int = slice(None)) -> Floats:
        """The values of `actions`, where they fail at the rates `per`."""
        return np.asarray(self.gain[actions] - self.risk[actions] * per)


class Split(NamedTuple):
    """The top `share` of the bin `row` takes another `action` than the rest of it."""

    row: int
    share: float
    action: int


class Choice(NamedTuple):
    """A table: the action in each bin, and its value."""

    actions: Indices
    values: Floats
    split: Split | None = None


def best_table(bins: Bins, payoff: Payoff, lowest: Indices | int) -> Choice:
    """The table with the most value. Below its slowest mode it takes the actions `lowest`."""

    def valued(chosen: Indices) -> Choice:
        return Choice(chosen, payoff.at(taken(bins.smoothed, chosen), chosen) * (chosen != SILENCE))

    stacked, by_rate = bins.stacked, bins.actions.by_rate
    lowest = np.full(bins.mass.size, lowest)
    steps, modes, _ = stacked.shape
    # A risk above 0 keeps hopeless actions at minus infinity.
    gain, risk = payoff.gain.reshape(modes, -1), payoff.risk.clip(1e-12).reshape(modes, -1)
    values = stacked * -risk.T.astype(np.float32, order="C")[..., None]
    values += gain.T.astype(np.float32, order="C")[..., None]
    level = _rising_levels(valued(lowest).values, values.max(axis=0)[by_rate], bins.mass)
    # Where power is nearly free, only double precision tells a mode's steps apart.
    mode = by_rate[level - 1]
    per = stacked.reshape(steps, -1).take(mode * mode.size + np.arange(mode.size), axis=1)
    step = (gain.take(mode, axis=0) - risk.take(mode, axis=0) * per.T).argmax(axis=1)
    return valued(np.where(level > 0, mode * steps + step, lowest))


def _rising_levels(lowest: Floats, values: Floats, mass: Floats) -> Indices:
    """The level for each column, never falling, with the highest sum of values by mass.

    Level 0 has the values `lowest`, and each row of `values` is one more.
    """
    sums = np.zeros((len(values) + 1, mass.size + 1))
    sums[0, 1:], sums[1:, 1:] = lowest, values
    np.maximum(sums, _BARRED, out=sums)
    sums[:, 1:] *= np.maximum(mass / max(mass.max(), 1e-300), 1e-4)
    sums = sums.cumsum(axis=1)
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
    bins: Bins, chosen: Indices, values: Floats, power_price: float
) -> Indices:
    """`chosen`, with other actions for the reports that the scenario does not expect.

    Such a report means that the scenario is wrong, and the link may stay at that SNR. The price of
    power is then not valid, so each such report gets the best mode whose power is within the
    budget.
    """
    actions, below = bins.actions, bins.mass.cumsum()
    values = np.where(bins.hopeless, -np.inf, values)
    likely = (below > _UNLIKELY) & (below - bins.mass < 1 - _UNLIKELY)
    first, last = np.flatnonzero(likely)[[0, -1]]
    within_budget = (actions.power <= max(actions.power.min(), 1)) & (bins.smoothed < _SAFE_PER)
    # Higher powers stay allowed, at a large penalty, so that the mode need not fall below that of
    # the likely reports.
    options = np.where(within_budget, values, values - 100)
    # The price of loss is not valid for these reports either, so failures get an extra cost.
    options = options - 0.5 * actions.frame_rate * bins.smoothed
    free = options + 0.95 * power_price * actions.power
    table = chosen.copy()
    rank = np.argsort(actions.by_rate)[actions.mode - 1]
    for edge, side in (first, -1), (last, 1):
        rows = np.flatnonzero(side * (np.arange(chosen.size) - edge) > 0)
        aimed = chosen[edge] != SILENCE and not bins.hopeless[edge, chosen[edge]]
        if rows.size == 0 or not (aimed or side > 0):
            continue
        allowed = side * (rank - rank[chosen[edge]]) >= 0 if aimed else True
        silence = np.full(rows.size, -np.inf if aimed and side > 0 else 0)
        by_step = np.where(allowed, free[rows], -np.inf).reshape(rows.size, rank.max() + 1, -1)
        level = _rising_levels(silence, by_step.max(axis=2).T[actions.by_rate], np.ones(rows.size))
        same_mode = rank == level[:, None] - 1
        # Above the likely reports, power goes on falling as it did.
        action = np.where(same_mode, (options if side > 0 else free)[rows], -np.inf).argmax(axis=1)
        table[rows] = np.where(level == 0, SILENCE, action)
    return table
