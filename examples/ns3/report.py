"""The comparison as a Markdown table, a few lists, and one figure."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
from matplotlib.figure import Figure
from numpy.typing import NDArray
from scenarios import IDEAL, MINSTREL, THOMPSON, WITH_SNR, WITHOUT_SNR, Scenario, describe
from simulator import Outcome

Array = NDArray[np.float64]

# One of our managers, and its rivals. In each scenario it is compared with the best of them.
_COMPARISONS = (
    (WITH_SNR, (IDEAL,)),
    (WITH_SNR, (MINSTREL, THOMPSON)),
    (WITHOUT_SNR, (MINSTREL, THOMPSON)),
)
# Ratios are clipped to this factor, up and down, so that a few stalled runs cannot dominate a mean.
_RATIO_LIMIT = 4
_POOR = 0.85


class Results(NamedTuple):
    seeds: Sequence[int]
    scenarios: Sequence[Scenario]
    # By manager, then by scenario.
    outcomes: dict[str, list[Outcome]]

    def mbps(self, name: str) -> Array:
        return np.array([outcome.mbps for outcome in self.outcomes[name]])

    def ratios(self, ours: str, rivals: Sequence[str]) -> Array:
        """By scenario. NaN where ours or all the rivals aborted, or none delivered anything."""
        with np.errstate(divide="ignore", invalid="ignore"):
            return np.asarray(self.mbps(ours) / np.fmax.reduce([*map(self.mbps, rivals)]))


def _known(values: Array) -> Array:
    return values[~np.isnan(values)]


def _mean_and_interval(values: Array) -> Array:
    """The interval holds 95% of the means of resampled scenarios."""
    means = np.random.default_rng(0).choice(values, (10_000, values.size)).mean(axis=1)
    return np.array([values.mean(), *np.percentile(means, [2.5, 97.5])])


def _counted(results: Results, ours: str, rivals: Sequence[str]) -> Array:
    return np.sort(_known(results.ratios(ours, rivals)).clip(1 / _RATIO_LIMIT, _RATIO_LIMIT))


def table(results: Results) -> str:
    lines = [
        f"| Throughput of | over | Geometric mean | 95% interval | Median | Under {_POOR:.0%} |",
        "|---|---|--:|--:|--:|--:|",
    ]
    for ours, rivals in _COMPARISONS:
        if (ratios := _counted(results, ours, rivals)).size:
            mean, low, high = np.exp(_mean_and_interval(np.log(ratios)))
            lines.append(
                f"| {ours} | {' or '.join(rivals)} | {mean:.2f} | {low:.2f} to {high:.2f} "
                f"| {np.median(ratios):.2f} | {np.sum(ratios < _POOR)} of {ratios.size} |"
            )
    return "\n".join(lines)


def worst(results: Results) -> str:
    lines = []
    samplers = MINSTREL, THOMPSON
    for ours, rivals in (WITH_SNR, (IDEAL, *samplers)), (WITHOUT_SNR, samplers):
        ratios = results.ratios(ours, rivals)
        poor = f"{np.sum(ratios < _POOR)} are under {_POOR:.0%}"
        lines.append(f"{ours}, over its best rival: {poor}. The worst:")
        for at in np.argsort(ratios)[: min(5, _known(ratios).size)]:
            best = max(rivals, key=lambda name, at=at: np.nan_to_num(results.mbps(name)[at]))
            lines.append(
                f"  {ratios[at]:.2f} of {best} at seed {results.seeds[at]}: "
                + describe(results.scenarios[at])
            )
    return "\n".join(lines)


def light_losses(results: Results) -> str:
    light = [scenario["traffic"] == "light" for scenario in results.scenarios]
    percent = {
        name: 100 * np.array([outcome.loss for outcome in outcomes])[light]
        for name, outcomes in results.outcomes.items()
    }
    return "\n".join(
        "{}, in {} light scenarios, loses {:+.1f} points ({:+.1f} to {:+.1f}) on Minstrel's "
        "{:.1f}%.".format(ours, more.size, *_mean_and_interval(more), np.nanmean(percent[MINSTREL]))
        for ours in (WITH_SNR, WITHOUT_SNR)
        if (more := _known(percent[ours] - percent[MINSTREL])).size
    )


def aborts(results: Results) -> str:
    counts = Counter(
        (name, outcome.abort)
        for name, outcomes in results.outcomes.items()
        for outcome in outcomes
        if outcome.abort
    )
    return "\n".join(f"{name} aborted {n} time(s): {why}" for (name, why), n in counts.items())


def draw(results: Results, path: Path) -> None:
    figure = Figure(figsize=(8, 4.2), layout="constrained")
    axes = figure.add_subplot()
    axes.axhline(1, color="black", linewidth=0.7)
    for ours, rivals in _COMPARISONS:
        ratios = _counted(results, ours, rivals)
        percent = 100 * (np.arange(ratios.size) + 0.5) / max(ratios.size, 1)
        axes.plot(percent, ratios, ".-", markersize=3, label=f"{ours} over {' or '.join(rivals)}")
    axes.set(xlabel="Scenarios, from our worst to our best (%)", ylabel="Ratio of throughputs")
    axes.set(yscale="log", xlim=(0, 100))
    ticks = 1 / _RATIO_LIMIT, 0.5, _POOR, 1, 1.5, 2, _RATIO_LIMIT
    labels = [f"≤ {ticks[0]}", *map(str, ticks[1:-1]), f"≥ {ticks[-1]}"]
    axes.set_yticks(ticks, labels)
    axes.minorticks_off()
    axes.grid(alpha=0.3)
    axes.spines[["top", "right"]].set_visible(False)
    axes.legend(frameon=False, loc="upper left")
    figure.savefig(path, dpi=100)
