"""The program's coefficients: the expected PER of every action in every bin of reported SNR."""

from dataclasses import dataclass, replace
from functools import cached_property, lru_cache

import numpy as np
from numpy.typing import NDArray

from carq_rt.controller._learner import HOPELESS_PER
from carq_rt.deferred import Floats, Indices
from carq_rt.planning.prediction import frame_rates
from carq_rt.planning.snr_distribution import CELLS_PER_DB, SnrDistribution, joint_distribution
from carq_rt.scenario.powers import nominal_power_db, power_levels
from carq_rt.scenario.scenario import Link, Scenario

_CELLS_PER_BIN = CELLS_PER_DB // 4
# A bin with more of the reports than this is cut into its cells, to allow finer thresholds.
_HEAVY_BIN = 0.05


class Actions:
    """Every pair of a mode and a power step.

    `deadline` is the most robust mode at the highest power, and `fallback` at the budget's.
    """

    def __init__(self, scenario: Scenario) -> None:
        table, nominal_db = scenario.modes, nominal_power_db(scenario)
        levels = sorted({*power_levels(scenario), nominal_db})
        self._modes, self.levels_db = table, np.array(levels)
        self.mode = np.repeat(np.arange(1, len(table.modes) + 1, dtype=np.int8), len(levels))
        self.power_db = np.tile(levels, len(table.modes))
        self.power = 10 ** (self.power_db / 10)
        self.frame_rate = frame_rates(table)[self.mode]
        self.airtime_per_bit = np.array([1 / mode.rate for mode in table.modes])[self.mode - 1]
        # The modes' positions in their table, slowest first.
        self.by_rate = np.argsort([mode.rate for mode in table.modes], kind="stable")
        self.deadline = table.most_robust() * len(levels) - 1
        self.fallback = self.deadline + 1 - len(levels) + levels.index(nominal_db)

    def curves(self, distribution: SnrDistribution) -> Floats:
        """The PER by actual cell and action."""
        # Power steps are mostly whole cells, so that few of these SNRs differ.
        received_db = distribution.actual_db + self.levels_db[:, None]
        snr_db, which = np.unique(received_db, return_inverse=True)
        curves = np.array([mode.error_rate(snr_db) for mode in self._modes.modes])
        return curves.take(which.ravel(), axis=1).reshape(self.mode.size, -1).T


@dataclass(frozen=True, eq=False)
class Bins:
    """One link's bins. Bin 0 holds every report below the grid.

    `per` and `smoothed` are PERs by bin and action. Totals use `per`, and actions are chosen by
    `smoothed`. Neither includes interference, which no action avoids. `curves` is the PER by actual
    cell.
    """

    actions: Actions
    distribution: SnrDistribution
    curves: Floats
    from_db: Floats
    mass: Floats
    per: Floats
    smoothed: Floats

    @cached_property
    def hopeless(self) -> NDArray[np.bool_]:
        return np.insert(self.smoothed[1:] > HOPELESS_PER, 0, True, axis=0)

    @cached_property
    def stacked(self) -> NDArray[np.float32]:
        """`smoothed` by power step, mode and bin, and infinite where it exceeds `HOPELESS_PER`.

        In this order and precision, each mode's best step is a few passes of vector instructions.
        """
        # The floor keeps products clear of subnormal numbers, which are slow.
        per = np.where(self.hopeless, np.inf, self.smoothed.clip(1e-20))
        return per.reshape(len(per), self.actions.by_rate.size, -1).T.astype(np.float32, order="C")


def taken(by_action: Floats, chosen: Indices) -> Floats:
    """From an array indexed by bin and action, the entry of each bin's `chosen` action."""
    return by_action[np.arange(chosen.size), chosen]


def best_report_bins(scenario: Scenario, hops: list[Link], actions: Actions) -> Bins:
    """The strongest hop's bins, with the distribution of the highest report among all of `hops`."""
    bins = bins_of(scenario, max(hops, key=lambda hop: hop.mean_db), actions)
    distributions = (joint_distribution(scenario, hop) for hop in hops)
    below = [
        np.interp(bins.from_db[1:], distribution.edges_db[1:], distribution.mass.cumsum())
        for distribution in distributions
    ]
    return replace(bins, mass=np.diff(np.prod(below, axis=0), prepend=0, append=1).clip(1e-14))


def bins_of(scenario: Scenario, link: Link, actions: Actions) -> Bins:
    return _bins(joint_distribution(scenario, link), actions)


@lru_cache(maxsize=4)
def _bins(distribution: SnrDistribution, actions: Actions) -> Bins:
    cells = np.arange(distribution.mass.size)
    bin_mass = distribution.mass.reshape(-1, _CELLS_PER_BIN).sum(axis=1)
    heavy = bin_mass[cells // _CELLS_PER_BIN] > _HEAVY_BIN
    heavy[:_CELLS_PER_BIN] = False
    first_cells = cells[(cells % _CELLS_PER_BIN == 0) | (heavy & (not distribution.discrete))]

    mass, curves = np.add.reduceat(distribution.mass, first_cells), actions.curves(distribution)
    weight = distribution.mass / mass.repeat(np.diff(first_cells, append=cells.size))

    def expected(given: Floats | None) -> Floats:
        means = np.add.reduceat(weight[:, None] * (curves if given is None else given), first_cells)
        return means if given is None else means @ curves

    per = smoothed = expected(distribution.given_report)
    if distribution.smoothed is not distribution.given_report:
        smoothed = expected(distribution.smoothed)
    from_db = distribution.edges_db[first_cells]
    return Bins(actions, distribution, curves, from_db, mass, per, smoothed)
