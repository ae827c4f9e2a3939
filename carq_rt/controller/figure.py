"""A plan's tables: mode and power against reported SNR."""

from typing import Any

import numpy as np
from msgspec.structs import replace

from carq_rt.controller._controller import Controller
from carq_rt.files.disk import FilePath
from carq_rt.files.figures import figure_file
from carq_rt.plan.plan import Plan, named_tables
from carq_rt.plan.policy import Policy


def draw_plan(plan: Plan, path: FilePath) -> None:
    tables = {name: table for name, table in named_tables(plan).items() if table}
    starts = [segment.from_db for table in tables.values() for segment in table[1:] or table]
    snr_db = np.linspace(min(starts, default=0) - 8, max(starts, default=0) + 6, 4000)
    names = ["silent", *(f"{n}: {m.name}" for n, m in enumerate(plan.scenario.modes.modes, 1))]
    inches = max(2.75, 0.2 * len(names)), 2.75
    with figure_file(path, 8, sum(inches)) as figure:
        modes, powers = figure.subplots(2, sharex=True, height_ratios=inches)
        colours: dict[str, str] = {}
        for name, table in tables.items():
            alone = replace(plan, source=Policy(table), scenario=plan.scenario.replace(csi="snr"))
            mode, power_db = Controller(alone, "source").decide_many(snr_db)
            family = name.removesuffix(" last try").rstrip(",")
            style: dict[str, Any] = {
                "color": colours.setdefault(family, f"C{len(colours)}"),
                "linestyle": "-" if family == name else ":",
            }
            modes.plot(snr_db, mode, label=name, **style)
            powers.plot(snr_db, np.where(mode > 0, power_db, np.nan), **style)
        powers.axhline(0, color="0.4", linestyle="--", linewidth=0.8, label="average budget")
        modes.set_yticks(range(len(names)), names)
        modes.legend(loc="lower right")
        powers.legend()
        known = "estimated" if plan.scenario.csi == "none" else "reported"
        powers.set(xlabel=f"{known} SNR (dB)", ylabel="transmit power (dB)")
        predicted = plan.predicted
        errors = f"BLER {predicted.bler:.3g}" if predicted.bler else f"loss {predicted.plr:.1e}"
        figure.suptitle(
            f"Scheme {plan.scheme}: goodput {predicted.goodput:.3f} bit/symbol, "
            f"{errors}, mean power {predicted.mean_power:.3f}"
        )
