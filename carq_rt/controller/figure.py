"""A plan's tables: mode and power against reported SNR."""

from __future__ import annotations

import numpy as np

from carq_rt.controller._controller import Controller
from carq_rt.files.disk import FilePath
from carq_rt.files.figures import figure_file
from carq_rt.plan.plan import Plan


def draw_plan(plan: Plan, path: FilePath) -> None:
    starts = [segment.from_db for segment in plan.source.segments + plan.relay.segments]
    snr_db = np.linspace(min(starts, default=0) - 3, max(starts, default=0) + 6, 4000)
    with figure_file(path, 7, 5.5) as figure:
        modes, powers = figure.subplots(2, sharex=True)
        for role in ("source", "relay"):
            if getattr(plan, role).segments:
                mode, power_db = Controller(plan, role).decide_many(snr_db)
                modes.plot(snr_db, mode, label=role)
                powers.plot(snr_db, np.where(mode > 0, power_db, np.nan))
        powers.axhline(0, color="0.4", linestyle="--", linewidth=0.8, label="average budget")
        names = ["silent", *(f"{n}: {m.name}" for n, m in enumerate(plan.scenario.modes.modes, 1))]
        modes.set_yticks(range(len(names)), names)
        modes.legend(loc="lower right")
        powers.legend()
        powers.set(xlabel="reported SNR (dB)", ylabel="transmit power (dB)")
        predicted = plan.predicted
        figure.suptitle(
            f"Scheme {plan.scheme}: goodput {predicted.goodput:.3f} bit/symbol, "
            f"loss {predicted.plr:.1e}, mean power {predicted.mean_power:.3f}"
        )
