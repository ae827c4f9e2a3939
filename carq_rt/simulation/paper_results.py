"""The paper's Table I and Figures 2 and 3, computed from its closed forms."""

from collections.abc import Iterator
from itertools import islice

import numpy as np

from carq_rt.files.disk import FilePath
from carq_rt.files.figures import figure_file
from carq_rt.planning.paper import PAPERS_SCHEMES
from carq_rt.planning.paper.inversion import Problem
from carq_rt.planning.schemes import make_plan
from carq_rt.scenario.scenario import Scenario

# Each column's name and values. The first is what is varied, and the others spectral efficiencies.
Columns = Iterator[tuple[str, list[float]]]
_TRIALS, _STEPS = 4, 4


def _convergence(scenario: Scenario, seed: int) -> Columns:
    problem = Problem(scenario, make_plan(scenario, "paper").target_per or scenario.plr)
    rng = np.random.default_rng(seed)
    yield "step", list(range(_STEPS + 1))
    for trial in range(1, _TRIALS + 1):
        # Anywhere from each threshold's floor to 20 dB above it.
        floors = problem.source.floors, problem.relay.floors
        start = problem.evaluate(*(np.sort(f * 10 ** rng.uniform(0, 2, f.size)) for f in floors))
        yield f"trial {trial}", [s.eta for s in (start, *islice(problem.iterate(start), _STEPS))]


def _against_snr(scenario: Scenario, seed: int) -> Columns:
    yield "snr_db", (snrs_db := [2.5 * step for step in range(11)])
    for scheme in PAPERS_SCHEMES:
        plans = (make_plan(scenario.replace(snr_db=snr_db), scheme) for snr_db in snrs_db)
        yield scheme, [plan.predicted.spectral_efficiency for plan in plans]


def _against_target_per(scenario: Scenario, seed: int) -> Columns:
    yield "target_per", (targets := np.geomspace(1.001 * scenario.plr, 0.9, 25).tolist())
    for snr_db in (5, 10, 15, 20):
        moved = scenario.replace(snr_db=snr_db)
        yield f"{snr_db} dB", [Problem(moved, per).solve().eta for per in targets]


RESULTS = {
    "table1": ("Table I: the iteration from random thresholds", _convergence),
    "figure2": ("Figure 2: with and without power control, and without the relay", _against_snr),
    "figure3": ("Figure 3: the choice of the S-D target PER", _against_target_per),
}


def draw_columns(title: str, columns: dict[str, list[float]], path: FilePath) -> None:
    (varied, x), *series = columns.items()
    with figure_file(path, 6, 4.2) as figure:
        axes = figure.subplots()
        for label, eta in series:
            axes.plot(x, eta, "o-", markersize=3, label=label)
        x_axes: dict[str, dict[str, object]] = {
            "step": {"xlabel": "step", "xticks": x},
            "snr_db": {"xlabel": "mean SNR, dB"},
            "target_per": {"xlabel": "S-D target PER", "xscale": "log"},
        }
        axes.set(title=title, ylabel="spectral efficiency, bit/symbol", **x_axes[varied])
        axes.legend(frameon=False)
