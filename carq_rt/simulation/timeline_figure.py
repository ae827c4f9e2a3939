"""A run over time: SNR, mode, power, the queue and the losses."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from carq_rt.files.disk import FilePath
from carq_rt.files.figures import figure_file
from carq_rt.plan.plan import Plan
from carq_rt.simulation.slot_log import Columns

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_POINTS = 700
_SOURCE, _RELAY, _OVERHEARING = "C0", "C1", "C2"


def draw_timeline(columns: Columns, plan: Plan, title: str, path: FilePath) -> None:
    slots = columns["slot"].size
    width = -(-slots // _POINTS)
    starts = np.arange(0, slots, width)

    def trace(
        axes: Axes, values: NDArray[Any], colour: str, label: str, dots: bool = False
    ) -> None:
        """The mean of each group of slots, inside its range. Silence is left blank."""
        finite = np.isfinite(values)
        known = np.where(finite, values, np.nan).astype(np.float32)
        counts = np.add.reduceat(finite, starts, dtype=np.int64)
        sums = np.add.reduceat(np.nan_to_num(known), starts, dtype=np.float64)
        mean = np.where(counts > 0, sums / counts.clip(1), np.nan)
        if dots:
            axes.plot(starts, mean, ".", color=colour, markersize=3, label=label)
            return
        axes.plot(starts, mean, color=colour, linewidth=0.8, drawstyle="steps-post", label=label)
        if width > 1:
            low, high = np.fmin.reduceat(known, starts), np.fmax.reduceat(known, starts)
            axes.fill_between(starts, low, high, color=colour, alpha=0.2, linewidth=0, step="post")

    with figure_file(path, 10, 8) as figure:
        snr, mode, power, queue, lost = figure.subplots(
            5, sharex=True, height_ratios=[3, 2, 2, 1.3, 1.7]
        )
        grouping = f"\nLines are means over {width:,} slots, and bands their range." * (width > 1)
        figure.suptitle(title + grouping)
        for link, colour in (("S-R", _OVERHEARING), ("R-D", _RELAY), ("S-D", _SOURCE)):
            if (name := f"{link.replace('-', '').lower()}_snr_db") in columns:
                trace(snr, columns[name], colour, link)
        trace(mode, columns["mode"], _SOURCE, "source")
        trace(power, columns["power_db"], _SOURCE, "source")
        if plan.retransmitter == "relay":
            sending = np.where(columns["relayed"] > 0, columns["relay_mode"], np.nan)
            trace(mode, sending, _RELAY, "relay", dots=True)
            trace(power, columns["relay_power_db"], _RELAY, "relay", dots=True)
        longest = np.maximum.reduceat(columns["queue"], starts)
        queue.fill_between(starts, longest, color="0.6", step="post")
        totals = {n: np.add.reduceat(columns[n], starts).cumsum() for n in ("lost", "offered")}
        lost.step(starts, totals["lost"], "C3", where="post", label="lost")
        if not plan.scenario.bler:
            allowed = totals["offered"] * plan.scenario.plr
            lost.step(starts, allowed, "--", color="0.4", where="post", label="target")
        snr.set_ylabel("SNR (dB)")
        mode.set(ylabel="mode (0 is silence)", ylim=(-0.3, len(plan.scenario.modes.modes) + 0.3))
        mode.yaxis.get_major_locator().set_params(integer=True)
        power.set_ylabel("power (dB)")
        queue.set(ylabel="queue\n(packets)", ylim=(0, None))
        lost.set(ylabel="packets lost\nso far", xlabel="slot", xlim=(0, max(slots - 1, 1)))
        for axes in (snr, mode, power, lost):
            axes.legend(loc="upper left", bbox_to_anchor=(1, 1), frameon=False)
