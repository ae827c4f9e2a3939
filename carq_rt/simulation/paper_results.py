"""The paper's Table I and Figures 2 and 3, computed afresh from its closed forms."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from itertools import islice

import numpy as np

from carq_rt.files.disk import FilePath
from carq_rt.files.figures import figure_file
from carq_rt.planning.paper.inversion import Problem
from carq_rt.planning.schemes import make_plan
from carq_rt.scenario.scenario import Scenario

_TRIALS, _STEPS = 4, 4


@dataclass(frozen=True)
class Curves:
    """Spectral efficiency against `x`, for each of some series."""

    title: str
    x_key: str
    x_label: str
    x: list[float]
    series: dict[str, list[float]]


def convergence(scenario: Scenario, seed: int) -> Curves:
    problem = Problem(scenario, make_plan(scenario, "paper").target_per or scenario.plr)
    rng = np.random.default_rng(seed)
    series = {}
    for trial in range(1, _TRIALS + 1):
        # Anywhere from each threshold's floor to 20 dB above it.
        start = problem.evaluate(
            *(
                np.sort(link.floors * 10 ** rng.uniform(0, 2, link.floors.size))
                for link in (problem.source, problem.relay)
            )
        )
        series[f"trial {trial}"] = [s.eta for s in (start, *islice(problem.iterate(start), _STEPS))]
    title = "Table I: the iteration from random thresholds"
    return Curves(title, "step", "step", list(range(_STEPS + 1)), series)


def against_snr(scenario: Scenario, seed: int) -> Curves:
    snrs_db = [2.5 * step for step in range(11)]
    series = {
        scheme: [
            make_plan(scenario.replace(snr_db=snr_db), scheme).predicted.spectral_efficiency
            for snr_db in snrs_db
        ]
        for scheme in ("paper", "paper-constant", "direct")
    }
    title = "Figure 2: with and without power control, and without the relay"
    return Curves(title, "snr_db", "mean SNR, dB", snrs_db, series)


def against_target_per(scenario: Scenario, seed: int) -> Curves:
    targets = np.geomspace(1.001 * scenario.plr, 0.9, 25).tolist()
    series = {
        f"{snr_db} dB": [
            Problem(scenario.replace(snr_db=snr_db), per).solve().eta for per in targets
        ]
        for snr_db in (5, 10, 15, 20)
    }
    title = "Figure 3: the choice of the S-D target PER"
    return Curves(title, "target_per", "S-D target PER", targets, series)


RESULTS: dict[str, Callable[[Scenario, int], Curves]] = {
    "table1": convergence,
    "figure2": against_snr,
    "figure3": against_target_per,
}


def draw_curves(curves: Curves, path: FilePath) -> None:
    with figure_file(path, 6, 4.2) as figure:
        axes = figure.subplots()
        for label, eta in curves.series.items():
            axes.plot(curves.x, eta, "o-", markersize=3, label=label)
        if curves.x_key == "target_per":
            axes.set_xscale("log")
        elif curves.x_key == "step":
            axes.set_xticks(curves.x)
        axes.set(
            title=curves.title, xlabel=curves.x_label, ylabel="spectral efficiency, bit/symbol"
        )
        axes.legend(frameon=False)
