"""The program's coefficients: the expected PER of every action in every bin of reported SNR."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from carq_rt.modes.table import ModeTable
from carq_rt.planning.link_law import CELLS_PER_DB, Floats, Indices, LinkLaw, link_law, marginal_law
from carq_rt.planning.prediction import error_rates, frame_rates
from carq_rt.scenario.powers import nominal_power_db, power_levels
from carq_rt.scenario.scenario import Link, Scenario

_CELLS_PER_BIN = CELLS_PER_DB // 4
# A bin with more of the reports than this is cut into its cells, for a threshold to share them.
_HEAVY_BIN = 0.05
# An action that fails more often than this is not aimed at that receiver.
MAX_PER = 0.5


class Actions:
    """Every pair of a mode and a power step.

    `deadline` is the most robust mode at the highest power, and `fallback` at the budget's.
    """

    def __init__(self, table: ModeTable, levels: tuple[float, ...], nominal_db: float) -> None:
        self._modes = table
        self.mode = np.repeat(np.arange(1, len(table.modes) + 1, dtype=np.int8), len(levels))
        self.power_db = np.tile(levels, len(table.modes))
        self.power = 10 ** (self.power_db / 10)
        self.frame_rate = frame_rates(table)[self.mode]
        self.airtime_per_bit = np.array([1 / mode.rate for mode in table.modes])[self.mode - 1]
        # The modes' positions in their table, slowest first.
        self.by_rate = np.argsort([mode.rate for mode in table.modes], kind="stable")
        self.deadline = table.most_robust() * len(levels) - 1
        self.fallback = self.deadline + 1 - len(levels) + levels.index(nominal_db)

    def curves(self, law: LinkLaw) -> Floats:
        """The PER by actual cell and action."""
        return error_rates(self._modes, self.mode, law.actual_db + self.power_db[:, None]).T


_shared_actions = lru_cache(maxsize=4)(Actions)


def actions_of(scenario: Scenario) -> Actions:
    nominal_db = nominal_power_db(scenario)
    levels = tuple(sorted({*power_levels(scenario), nominal_db}))
    return _shared_actions(scenario.modes, levels, nominal_db)


@dataclass(frozen=True, eq=False)
class Bins:
    """One link's bins. Bin 0 holds every report below the grid.

    Actions are chosen by `smoothed_per` and accounted for by `per`, both by bin and action.
    Neither includes interference, which no action avoids.
    """

    law: LinkLaw
    first_cells: Indices
    curves: Floats
    from_db: Floats
    mass: Floats
    per: Floats
    smoothed_per: Floats
    hopeless: NDArray[np.bool_]

    def rows(self, report_db: Floats) -> Indices:
        return np.searchsorted(self.first_cells, self.law.cell(report_db), side="right") - 1

    def quantile_db(self, share: float) -> float:
        return float(self.from_db[np.argmax(self.mass.cumsum() >= share)])

    def best_among(self, scenario: Scenario, others: list[Link]) -> Bins:
        """These bins with the law of the highest report among this link's and those of `others`."""
        below = self.mass.cumsum()
        for link in others:
            law = link_law(scenario, link)
            below[:-1] *= np.interp(self.from_db[1:], law.edges_db[1:], law.mass.cumsum())
        return replace(self, mass=np.diff(below, prepend=0).clip(1e-14))


def bins_of(scenario: Scenario, link: Link, actions: Actions) -> Bins:
    return _bins(link_law(scenario, link), actions)


@lru_cache(maxsize=4)
def _bins(law: LinkLaw, actions: Actions) -> Bins:
    cells = np.arange(law.mass.size)
    heavy = law.mass.reshape(-1, _CELLS_PER_BIN).sum(axis=1)[cells // _CELLS_PER_BIN] > _HEAVY_BIN
    heavy[:_CELLS_PER_BIN] = False
    first_cells = cells[(cells % _CELLS_PER_BIN == 0) | (heavy & (not law.discrete))]

    def binned(by_cell: Floats) -> Floats:
        return np.add.reduceat(by_cell, first_cells)

    curves, weight, mass = actions.curves(law), law.mass[:, None], binned(law.mass)
    per, smoothed = (
        (binned(weight * curves) if given is None else binned(weight * given) @ curves)
        / mass[:, None]
        for given in (law.given_report, law.smoothed)
    )
    hopeless = smoothed > MAX_PER
    hopeless[0] = True
    return Bins(law, first_cells, curves, law.edges_db[first_cells], mass, per, smoothed, hopeless)


def overhearing_failure(scenario: Scenario, link: Link | None, actions: Actions) -> Floats:
    """The chance that a relay misses a packet, by source action."""
    if link is None:
        return np.zeros(actions.mode.size)
    law = marginal_law(scenario, link)
    return law.actual_mass @ _bins(law, actions).curves
