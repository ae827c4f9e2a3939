"""Latency tails: for each path, the share of calls that took longer than each time."""

import numpy as np

from carq_rt.benchmark.latency import Latency
from carq_rt.files.disk import FilePath
from carq_rt.files.figures import figure_file


def draw_latencies(latencies: list[Latency], deadline_us: float, path: FilePath) -> None:
    paths = list(dict.fromkeys(latency.path for latency in latencies))
    with figure_file(path, 10, 4.4) as figure:
        warm, cold = figure.subplots(1, 2, sharex=True, sharey=True)
        for latency in latencies:
            times_us, counts = np.unique(latency.samples_ns.clip(1) / 1000, return_counts=True)
            at_least = counts[::-1].cumsum()[::-1] / counts.sum()
            index = paths.index(latency.path)
            axes = warm if latency.cache == "warm" else cold
            style = {"color": f"C{index % 10}", "linestyle": "-" if index < 10 else ":"}
            axes.step(times_us, at_least, where="pre", label=latency.path, **style)
        for axes, title in ((warm, "Warm cache"), (cold, "Cold cache")):
            axes.axvline(deadline_us, color="0.2", linestyle="--", linewidth=1, label="deadline")
            axes.set(xscale="log", yscale="log", title=title, xlabel="latency, µs (timer included)")
        warm.set_ylabel("share of calls at least this slow")
        figure.legend(*warm.get_legend_handles_labels(), loc="outside right center", frameon=False)
