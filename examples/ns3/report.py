"""A study's results as Markdown tables, and all studies as one figure."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
from contenders import Study
from matplotlib.figure import Figure
from numpy.typing import NDArray
from scipy import stats
from simulator import Cell

Array = NDArray[np.float64]

_OURS, _THEIRS = ("#08519c", "#3182bd", "#9ecae1"), ("#525252", "#e6550d", "#fdae6b")


class Results(NamedTuple):
    """Each contender's figures, by cell and then by seed."""

    study: Study
    cells: Sequence[Cell]
    mbps: dict[str, Array]
    milliwatts: dict[str, Array]


def _margin(by_seed: Array) -> float:
    """Half the width of the mean's 95% interval."""
    if by_seed.size < 2:
        return 0.0
    return float(stats.t.ppf(0.975, by_seed.size - 1) * stats.sem(by_seed))


def _with_margin(by_seed: Array) -> str:
    return f"{by_seed.mean():.1f}" + f" ± {_margin(by_seed):.1f}" * (by_seed.size > 1)


def _with_geometric_mean(mbps: Array) -> Array:
    # The floor keeps one run that delivers nothing from zeroing the mean.
    return np.vstack([mbps, stats.gmean(np.maximum(mbps, 0.01))])


def _percentage(ours: Array, theirs: Array) -> Array:
    """By seed, with the ratio of the means as their mean and the paired differences' spread."""
    theirs_mean = max(theirs.mean(), 0.01)
    ratio = ours.mean() / theirs_mean
    return np.asarray(100 * (ratio + (ours - ratio * theirs) / theirs_mean))


def _table(header: Sequence[str], rows: Sequence[Sequence[str]]) -> str:
    lines = (f"| {' | '.join(row)} |" for row in (header, *rows))
    return "\n".join([next(lines), "|---" * len(header) + "|", *lines])


def tables(results: Results) -> str:
    labels = [*map(str, results.cells), "geometric mean"]
    mbps = {name: _with_geometric_mean(values) for name, values in results.mbps.items()}
    rows = [
        [label, *(_with_margin(v[at]) for v in mbps.values())] for at, label in enumerate(labels)
    ]
    if results.study.power_control:
        dbm = (10 * np.log10(power.mean(axis=0)) for power in results.milliwatts.values())
        rows.append(["mean power, dBm", *map(_with_margin, dbm)])
    shares = [[label] for label in labels]
    for ours, rivals in results.study.claims.items():
        for at, row in enumerate(shares):
            best = max((mbps[name][at] for name in rivals), key=lambda by_seed: by_seed.mean())
            row.append(_with_margin(_percentage(mbps[ours][at], best)))
    pairs = (f"{ours} / {' or '.join(rivals)}" for ours, rivals in results.study.claims.items())
    return "\n\n".join(
        (
            f"### {results.study.title}",
            _table(["Mbit/s", *mbps], rows),
            _table(["% of the best rival", *pairs], shares),
        )
    )


def draw(studies: Sequence[Results], path: Path) -> None:
    figure = Figure(figsize=(11, 2.9 * len(studies)), layout="constrained")
    for number, results in enumerate(studies, start=1):
        axes = figure.add_subplot(len(studies), 1, number)
        colours = {True: iter(_OURS), False: iter(_THEIRS)}
        places, width = np.arange(len(results.cells)), 0.84 / len(results.mbps)
        for index, (name, mbps) in enumerate(results.mbps.items()):
            dbm = 10 * np.log10(results.milliwatts[name].mean())
            axes.bar(
                places - 0.42 + (index + 0.5) * width,
                mbps.mean(axis=1),
                width,
                yerr=[_margin(by_seed) for by_seed in mbps],
                error_kw={"linewidth": 0.7},
                color=next(colours[name in results.study.claims]),
                label=name + f" ({dbm:.1f} dBm)" * results.study.power_control,
            )
        labels = [str(cell).replace(", hidden", "\nhidden node") for cell in results.cells]
        axes.set_xticks(places, labels, fontsize=8)
        axes.set(title=results.study.title, ylabel="Mbit/s", ylim=(0, None))
        axes.spines[["top", "right"]].set_visible(False)
        axes.legend(fontsize=8, frameon=False, loc="upper left", bbox_to_anchor=(1, 1))
    figure.savefig(path, dpi=100)
