"""The gain of each feature over a tuned `olla`. Prints the table and draws its figure.

Every plan has `field`'s channel, 4 transmissions, the same loss target and the same budget.
Each adds one feature to the last. The relay is halfway, at a path-loss exponent of 3.
"""

from __future__ import annotations

import sys

import matplotlib.pyplot as plt
import numpy as np
from same_clock import plan_by_the_clock

import carq_rt

SNRS_DB = (0, 5, 10, 15, 20)
SLOTS = 2_000_000
HOP_GAIN_DB = round(30 * np.log10(2), 2)


def plans_at(snr_db: float) -> dict[str, carq_rt.Plan]:
    alone = carq_rt.load_scenario("field").replace(snr_db=snr_db, relays=0, max_transmissions=4)
    hop_db = snr_db + HOP_GAIN_DB
    relayed = {"relays": 1, "source_repeats": True, "sr_reports": True}
    scenarios = {
        "+ power control": alone,
        "+ prediction": alone.replace(predict=True),
        "+ a relay halfway": alone.replace(
            predict=True, sr_snr_db=hop_db, rd_snr_db=hop_db, **relayed
        ),
    }
    return {"olla": carq_rt.make_plan(alone, "olla")} | {
        name: plan_by_the_clock(link) for name, link in scenarios.items()
    }


def main(path: str) -> None:
    goodputs: dict[str, list[float]] = {}
    for snr_db in SNRS_DB:
        for name, plan in plans_at(snr_db).items():
            result = carq_rt.simulate(plan, slots=SLOTS, seed=1)
            goodputs.setdefault(name, []).append(result.goodput)
            figures = f"{result.goodput:.3f}, loss {result.plr:.2e}, power {result.mean_power:.3f}"
            print(f"{snr_db:2} dB  {name:20} {figures}", flush=True)
    figure, axes = plt.subplots(figsize=(9, 3.8), layout="constrained")
    baseline = np.array(goodputs["olla"])
    colours = "0.6", "#6baed6", "#08519c", "#e6550d"
    for at, ((name, values), colour) in enumerate(zip(goodputs.items(), colours, strict=True)):
        bars = axes.bar(
            np.array(SNRS_DB) + 1.05 * (at - 1.5), values, 1.0, label=name, color=colour
        )
        if at:
            axes.bar_label(bars, [f"{gain:+.0%}" for gain in values / baseline - 1], fontsize=8)
    axes.set(xlabel="mean S-D SNR, dB", ylabel="goodput, bit/symbol", xticks=SNRS_DB)
    axes.set_title("Gain over tuned outer-loop link adaptation, at the same loss target and budget")
    axes.spines[["top", "right"]].set_visible(False)
    axes.legend(frameon=False)
    figure.savefig(path, dpi=110)


if __name__ == "__main__":
    main(sys.argv[1] if len(sys.argv) > 1 else "gains.png")
