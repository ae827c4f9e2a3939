"""The figure of a mode table's error curves, with the measurements behind them."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING

from carq_rt.deferred import np, special
from carq_rt.files.disk import FilePath
from carq_rt.files.figures import figure_file
from carq_rt.modes.measurements import MeasuredMode
from carq_rt.modes.table import ModeTable
from carq_rt.modes.wifi import shown_name

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MODES_PER_COLUMN = 20


def draw_modes(table: ModeTable, path: FilePath, measured: Sequence[MeasuredMode] = ()) -> None:
    """Draw each curve, dashed outside its `measured_db`. `measured` is in the table's order."""
    lowest = min([1e-4, *(0.1 / data.sent.max() for data in measured)]) if measured else 1e-6
    columns = math.ceil(len(table.modes) / _MODES_PER_COLUMN)
    ends = [mode.required_snr_db(per) for mode in table.modes for per in (0.99, 0.1, lowest)]
    ends = [end for end in ends if -40 < end < 80]
    ends += [end for mode in table.modes for end in mode.snr_db[:1]]
    ends += [float(end) for data in measured for end in data.snr_db[data.failed > 0][-1:]]
    snr_db = np.linspace(min(ends, default=0) - 1, max(ends, default=30) + 1, 2000)
    with figure_file(path, 7 + 1.8 * columns, 4.8) as figure:
        axes = figure.subplots()
        for index, mode in enumerate(table.modes):
            colour = f"C{index % 10}"
            per = mode.error_rate(snr_db)
            low, high = mode.measured_db or (-math.inf, math.inf)
            known = np.where((snr_db >= low) & (snr_db <= high), per, np.nan)
            # The flat tops of all curves coincide, and would hide one another.
            per[:-1][per[1:] >= 1] = known[:-1][per[1:] >= 1] = np.nan
            axes.plot(snr_db, per, "--", color=colour, linewidth=0.9)
            label = f"{index + 1}: {shown_name(table, mode)[:48]}"
            axes.plot(snr_db, known, color=colour, label=label)
            if measured:
                _draw_points(axes, measured[index], colour)
        if measured:
            axes.plot([], [], "o", color="grey", markersize=3, label="measured, 95% interval")
            axes.plot([], [], "v", color="grey", fillstyle="none", label="no errors, 95% bound")
        if any(mode.measured_db for mode in table.modes):
            axes.plot([], [], "--", color="grey", linewidth=0.9, label="extrapolated")
        axes.set(yscale="log", ylim=(lowest, 1.3), xlim=(snr_db[0], snr_db[-1]))
        axes.set(xlabel="received SNR, dB", ylabel="packet error rate")
        axes.set_title(f"{table.name[:60]}, {table.packet_bits}-bit packets")
        figure.legend(loc="outside right upper", frameon=False, ncols=columns)


def _draw_points(axes: Axes, data: MeasuredMode, colour: str) -> None:
    # Clopper-Pearson intervals.
    some = data.on_waterfall
    clean = data.failed == 0
    failed, passed = data.failed[some], (data.sent - data.failed)[some]
    low, high = special.betaincinv([failed, failed + 1], [passed + 1, passed], [[0.025], [0.975]])
    axes.vlines(data.snr_db[some], low, high, color=colour, linewidth=0.7)
    axes.plot(data.snr_db[~clean], data.per[~clean], "o", color=colour, markersize=3)
    bound = 1 - 0.05 ** (1 / data.sent[clean])
    axes.plot(data.snr_db[clean], bound, "v", color=colour, markersize=4, fillstyle="none")
