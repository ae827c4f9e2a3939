"""The program's coefficients: the expected PER of every action in every bin of reported SNR."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from carq_rt.planning import relay_wait
from carq_rt.planning.link_law import CELLS_PER_DB, Floats, LinkLaw, link_law
from carq_rt.planning.prediction import error_rates, frame_rates
from carq_rt.scenario.powers import power_levels
from carq_rt.scenario.scenario import Link, Scenario, links

BINS_PER_DB = 4
_CELLS_PER_BIN = CELLS_PER_DB // BINS_PER_DB
_WILLING_SHARES = (1, 0.99, 0.97, 0.94, 0.9, 0.85, 0.8, 0.75, 0.7, 0.6, 0.5, 0.4, 0.3, 0.22, 0.15)
_PATH_SEED = 0


class Actions:
    """Every pair of a mode and a power step."""

    def __init__(self, scenario: Scenario) -> None:
        self._modes = table = scenario.modes
        levels = power_levels(scenario)
        self.mode = np.repeat(np.arange(1, len(table.modes) + 1, dtype=np.int8), len(levels))
        self.power_db = np.tile(levels, len(table.modes))
        self.power = 10 ** (self.power_db / 10)
        self.frame_rate = frame_rates(table)[self.mode]
        self.airtime_per_bit = np.array([1 / mode.rate for mode in table.modes])[self.mode - 1]
        self.deadline = table.most_robust() * len(levels) - 1

    def curves(self, law: LinkLaw) -> Floats:
        """The PER by actual cell and action."""
        return error_rates(self._modes, self.mode, law.actual_db + self.power_db[:, None]).T


class Bins:
    """One link's bins. Bin 0 holds every report below the grid, and is always silent.

    Actions are chosen by `smoothed_per` and accounted for by `per`, both by bin and action.
    """

    def __init__(self, scenario: Scenario, link: Link, actions: Actions) -> None:
        self.law = law = link_law(scenario, link)
        self.curves = actions.curves(law)
        self.from_db = law.edges_db[:-1:_CELLS_PER_BIN]
        self.mass = _binned(law.mass)
        self.per = self._expect(law.given_report)
        same = law.smoothed is law.given_report
        self.smoothed_per = self.per if same else self._expect(law.smoothed)

    def _expect(self, given_report: Floats | None) -> Floats:
        weight = self.law.mass[:, None]
        if given_report is None:
            failures = _binned(weight * self.curves)
        else:
            failures = _binned(weight * given_report) @ self.curves
        return failures / self.mass[:, None]


def _binned(cells: Floats) -> Floats:
    return np.asarray(cells.reshape(-1, _CELLS_PER_BIN, *cells.shape[1:]).sum(axis=1))


@dataclass(frozen=True)
class Gate:
    """The relay's traffic if it is willing from bin `first` on. Arrays start at that bin.

    `share` is the load sent in each bin. The rest is sent at the deadline or dropped, and
    `unplanned_loss` is what those two lose, as a share of the whole load.
    """

    first: int
    share: Floats
    per: Floats
    smoothed_per: Floats
    forced: float
    unplanned_loss: float


def overhearing_failure(scenario: Scenario, actions: Actions) -> Floats:
    """The chance that the relay misses a packet, by source action."""
    link = links(scenario)[2]
    if link is None:
        return np.zeros(actions.mode.size)
    law = link_law(scenario, link)
    return law.actual_mass @ actions.curves(law)


def gate_bins(bins: Bins, actions: Actions) -> list[int]:
    """The silence thresholds to choose from, spread over the quantiles of R-D."""
    above = bins.mass[::-1].cumsum()[::-1]
    firsts = {max(int((above >= share).sum()) - 1, 1) for share in _WILLING_SHARES}
    # Where deadlines and drops are cheap, waiting for a usable report beats any quantile.
    firsts |= {max(int(np.argmax(bins.per[:, actions.deadline] < 0.1)), 1)}
    return sorted(firsts)


def gate_at(scenario: Scenario, bins: Bins, actions: Actions, first: int, arrivals: float) -> Gate:
    silence = min(float(bins.mass[:first].sum()), 1.0)
    path = relay_wait.relay_path(scenario, _PATH_SEED)
    willing = path[0] >= bins.from_db[first] if path else None
    split = relay_wait.departures(scenario, silence, arrivals, willing)
    share = bins.mass[first:] * split.willing_scale
    per, smoothed = bins.per[first:], bins.smoothed_per[first:]
    forced_per = bins.mass[:first] @ bins.per[:first, actions.deadline] / silence
    forced, loss = split.forced, split.forced * forced_per + split.dropped
    if path:
        report, actual = path
        law, cells = bins.law, bins.law.mass.size
        row = law.cell(report[split.resumed_slots]) // _CELLS_PER_BIN - first
        column = law.cell(actual[split.resumed_slots] + scenario.phy_loss_db)
        rows = int(row.max(initial=0)) + 1
        resumed = np.bincount(row * cells + column, split.resumed, rows * cells)
        failures, total = share[:, None] * per, share + np.bincount(row, split.resumed, share.size)
        failures[:rows] += resumed.reshape(rows, cells) @ bins.curves
        per = failures / total[:, None]
        # A recording's waits are as thin as its pairs, so they may only add caution.
        smoothed = per if bins.smoothed_per is bins.per else np.maximum(smoothed, per)
        share = total
        column = law.cell(actual[split.forced_slots] + scenario.phy_loss_db)
        forced += split.forced_on_path.sum()
        loss += split.forced_on_path @ bins.curves[column, actions.deadline]
    return Gate(first, share, per, smoothed, forced, float(loss))
