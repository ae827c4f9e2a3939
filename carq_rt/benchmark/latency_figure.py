"""Latency tails: for each path, the share of calls that took longer than each time."""

import numpy as np

from carq_rt.benchmark.latency import Latency
from carq_rt.deferred import Floats
from carq_rt.files.disk import FilePath
from carq_rt.files.figures import figure_file


def draw_latencies(latencies: list[Latency], deadline_us: float, path: FilePath) -> None:
    groups = list(dict.fromkeys(map(_group_of, latencies)))
    with figure_file(path, 10, 2.7 * len(groups)) as figure:
        rows = figure.subplots(len(groups), 2, sharex=True, sharey=True, squeeze=False)
        for group, (warm, cold) in zip(groups, rows, strict=True):
            for axes, cache in ((warm, "warm"), (cold, "cold")):
                for latency in latencies:
                    if (_group_of(latency), latency.cache) == (group, cache):
                        axes.step(*_tail(latency), where="pre", label=latency.path)
                axes.axvline(deadline_us, color="0.2", linestyle="--", label="deadline")
                axes.set(xscale="log", yscale="log", title=f"{group}, {cache} cache")
            cold.legend(loc="center left", bbox_to_anchor=(1, 0.5), frameon=False)
        for axes in rows[-1]:
            axes.set_xlabel("latency, µs (timer included)")
        figure.supylabel("share of calls at least this slow", fontsize="medium")


def _group_of(latency: Latency) -> str:
    if latency.path.startswith("ZeroMQ"):
        return "Round trip to a node"
    return "Closed loop" if "closed loop" in latency.path else "Open loop"


def _tail(latency: Latency) -> tuple[Floats, Floats]:
    """Each time that occurred, in µs, and the share of calls that took at least that long."""
    times_us, counts = np.unique(latency.samples_ns.clip(1) / 1000, return_counts=True)
    return times_us, counts[::-1].cumsum()[::-1] / counts.sum()
