"""An audit over time, and each mode's measured delivery."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from carq_rt.audit.estimate import Audit
from carq_rt.audit.frame_log import FrameLog
from carq_rt.deferred import Floats
from carq_rt.files.disk import FilePath
from carq_rt.files.figures import figure_file

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_POINTS = 300
_LOGGED, _OURS = "C1", "C0"
_CHOOSERS = {"table": "0.7", "filter": "C2", "backstop": "C3", "host": "C4"}
_OTHER_CHOOSER = "0.3"


class _Groups:
    """The frames in groups, each of which is one step of a line."""

    def __init__(self, log: FrameLog) -> None:
        self.width = -(-len(log) // _POINTS)
        self._starts = np.arange(0, len(log), self.width)
        times = np.arange(len(log)) if log.slot is None else log.slot
        self.edges = np.append(times[self._starts], times[-1] + 1)

    def means(self, values: NDArray[Any]) -> Floats:
        known = np.isfinite(values)
        counts = np.add.reduceat(known, self._starts, dtype=np.int64)
        sums = np.add.reduceat(np.where(known, values, 0), self._starts, dtype=np.float64)
        return np.where(counts > 0, sums / np.maximum(counts, 1), np.nan)

    def line(self, axes: Axes, values: NDArray[Any], colour: str, label: str = "") -> None:
        # The logged line is wider, so that it shows where both agree.
        width = 2.0 if colour == _LOGGED else 0.9
        means = self.means(values)
        axes.stairs(means, self.edges, baseline=None, color=colour, label=label, linewidth=width)

    def band(self, axes: Axes, values: Floats, colour: str) -> None:
        low, high = (each.reduceat(values, self._starts) for each in (np.fmin, np.fmax))
        axes.bar(self.edges[:-1], high - low, np.diff(self.edges), low, align="edge", color=colour)


def draw_audit(audit: Audit, title: str, path: FilePath) -> None:
    log, groups = audit.log, _Groups(audit.log)
    heights = {"snr": 2.0, "mode": 2.0, "power": 1.3, "chooser": 1.0, "failed": 1.5, "bits": 2.0}
    if not (log.power_db.any() or audit.ours.power_db.any()):
        del heights["power"]
    if log.chosen_by is None:
        del heights["chooser"]
    with figure_file(path, 10, 3 + 0.85 * sum(heights.values())) as figure:
        grouping = f"\nEach step is the mean of {groups.width:,} frames." * (groups.width > 1)
        figure.suptitle(title + grouping)
        grid = figure.add_gridspec(2, height_ratios=[sum(heights.values()), 3.2])
        top, bottom = figure.add_subfigure(grid[0]), figure.add_subfigure(grid[1])
        rows = top.subplots(len(heights), sharex=True, height_ratios=list(heights.values()))
        panels = dict(zip(heights, rows, strict=True))
        _draw_snr(panels["snr"], log, groups)
        for frames, colour, label in ((log, _LOGGED, "logged"), (audit.ours, _OURS, "carq-rt")):
            series = {
                "mode": frames.mode,
                "power": frames.power_db,
                "failed": np.where(log.answered & (frames.mode > 0), 1 - frames.delivery, np.nan),
                "bits": np.where(log.answered, frames.bits, np.nan),
            }
            for name in series.keys() & panels.keys():
                groups.line(panels[name], series[name], colour, label)
        _draw_choosers(panels.get("chooser"), log, groups)
        labels = {
            "mode": "mode, from 1",
            "power": "power over\nmean (dB)",
            "failed": "share of\npackets failed",
            "bits": "goodput\n(bit/symbol)",
        }
        for name in labels.keys() & panels.keys():
            panels[name].set_ylabel(labels[name])
            _legend(panels[name])
        panels["mode"].yaxis.get_major_locator().set_params(integer=True)
        panels["bits"].set(xlabel="frame" if log.slot is None else "slot", ylim=(0, None))
        panels["bits"].set_xlim(groups.edges[0], groups.edges[-1])
        _draw_modes(bottom.subplots(), audit)


def _legend(axes: Axes) -> None:
    axes.legend(loc="upper left", bbox_to_anchor=(1, 1), frameon=False)


def _draw_snr(axes: Axes, log: FrameLog, groups: _Groups) -> None:
    axes.set_ylabel("SNR (dB)")
    if np.isnan(log.snr_db).all():
        axes.text(0.5, 0.5, "the log has no SNRs", ha="center", transform=axes.transAxes)
        axes.set_yticks([])
        return
    groups.band(axes, log.snr_db, "0.85")
    groups.line(axes, log.snr_db, "0.2", "mean and range" if groups.width > 1 else "logged")
    axes.use_sticky_edges = False
    _legend(axes)


def _draw_choosers(axes: Axes | None, log: FrameLog, groups: _Groups) -> None:
    if axes is None or log.chosen_by is None:
        return
    colours = log.chosen_by.map(lambda name: _CHOOSERS.get(name.lower(), _OTHER_CHOOSER), object)
    below = np.zeros(len(groups.edges) - 1)
    for name, colour in (_CHOOSERS | {"other": _OTHER_CHOOSER}).items():
        if (shares := groups.means(colours == colour)).any():
            above = below + shares
            axes.stairs(above, groups.edges, baseline=below, fill=True, color=colour, label=name)
            below = above
    axes.set(ylabel="who chose\nin the log", ylim=(0, 1))
    _legend(axes)


def _draw_modes(axes: Axes, audit: Audit) -> None:
    log, numbers = audit.log, np.arange(1, len(audit.log.table.modes) + 1)
    bars = {
        "measured delivery": (log.delivery_by_mode(), "0.75", 0.0, 0.8),
        "share of logged frames": (log.share_by_mode(), _LOGGED, -0.15, 0.3),
        "share of carq-rt's frames": (audit.ours.share_by_mode(), _OURS, 0.15, 0.3),
    }
    for label, (values, colour, shift, width) in bars.items():
        axes.bar(numbers + shift, values[1:], width, color=colour, label=label)
    for number in numbers[log.sum_by_mode(log.answered)[1:] == 0]:
        axes.text(number, 0.97, "not in the log", rotation=90, ha="center", va="top", color="0.4")
    names = [label[:28] for label in log.mode_labels]
    axes.set_xticks(numbers, names, rotation=30, ha="right", rotation_mode="anchor")
    axes.set(ylabel="share", ylim=(0, 1), xlim=(0.4, len(numbers) + 0.6))
    axes.grid(visible=False, axis="x")
    _legend(axes)
