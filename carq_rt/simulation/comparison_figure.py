"""A comparison as a figure: goodput, the limited error rate and power, with misses crossed out."""

import numpy as np

from carq_rt.emulator.result import FIGURES
from carq_rt.files.disk import FilePath
from carq_rt.files.figures import figure_file
from carq_rt.planning.schemes import SCHEMES
from carq_rt.simulation.comparison import Point


def draw_comparison(
    points: list[Point], vary: str, title: str, x_label: str, path: FilePath
) -> None:
    goal = "bler" if points[0].target_bler else "plr"
    # A BLER target of 1 limits nothing.
    targets = {p.value: p.target_bler or p.target_plr for p in points if p.target_bler != 1}
    with figure_file(path, 10, 3.9) as figure:
        panels = figure.subplots(1, 3, sharex=True, width_ratios=[1.4, 1, 1])
        crossed = {"goodput": {"loss", "power"}, goal: {"loss"}, "mean_power": {"power"}}
        for axes, (name, marked) in zip(panels, crossed.items(), strict=True):
            crosses = []
            for scheme in dict.fromkeys(point.scheme for point in points if point.result):
                ran = [(p, p.result) for p in points if p.scheme == scheme and p.result]
                x = np.array([point.value for point, _ in ran])
                y = np.array([getattr(result, name) or np.nan for _, result in ran])
                ends = np.array([result.intervals[name] for _, result in ran]).reshape(-1, 2).T
                # On a logarithmic axis, an interval that reaches zero is cut off at a tenth.
                reach = np.minimum(y - ends[0], 0.9 * y), ends[1] - y
                colour = f"C{list(SCHEMES).index(scheme)}"
                axes.errorbar(x, y, reach, fmt="o-", color=colour, markersize=3.5, label=scheme)
                crosses += [(p.value, getattr(r, name)) for p, r in ran if marked & set(p.misses)]
            if crosses:
                axes.plot(*zip(*crosses, strict=True), "kx", markersize=7, label="misses a limit")
            axes.set(ylabel=FIGURES[name], xscale="log" if vary in ("plr", "bler") else "linear")
            if vary in ("relays", "max_transmissions", "feedback_delay"):
                axes.xaxis.get_major_locator().set_params(integer=True)
        limit = {"color": "0.3", "linestyle": "--", "linewidth": 1, "zorder": 3, "markersize": 20}
        panels[1].plot(sorted(targets), [targets[x] for x in sorted(targets)], marker="_", **limit)
        panels[2].axhline(1, **limit)
        for axes in panels[: 1 if goal == "plr" else 2]:
            axes.set_ylim(0, 1.05 * axes.get_ylim()[1])
        if goal == "plr":
            panels[1].set_yscale("log")
            # Room for labelled ticks even where every scheme sits on the target.
            panels[1].set_ylim(*np.multiply(panels[1].get_ylim(), (0.5, 2)))
            panels[1].yaxis.get_major_locator().set_params(subs=(1, 2, 5))
        if any(point.result for point in points):
            panels[0].legend(frameon=False)
        figure.supxlabel(x_label, fontsize="medium")
        figure.suptitle(f"{title}. Dashed lines are the limits; bars are 95% intervals.")
