"""A plan made for `field`, on channels that are not `field`. Prints the tables of the docs.

Exits with 1 if the closed loop misses a limit.
"""

from __future__ import annotations

import sys
from typing import Any

import numpy as np

import carq_rt
from carq_rt.emulator.channel import generated_channel
from carq_rt.emulator.driver import drive
from carq_rt.simulation.slot_log import SlotLog

SLOTS, SEED = 2_000_000, 1
CASES: dict[str, dict[str, Any]] = {
    "as planned": {},
    "receiver 2 dB better": {"phy_loss_db": -2},
    "receiver 1 dB worse": {"phy_loss_db": 1},
    "receiver 3 dB worse": {"phy_loss_db": 3},
    "mean SNR 5 dB": {"snr_db": 5},
    "mean SNR 18 dB": {"snr_db": 18},
    "Doppler 0.04": {"doppler": 0.04},
    "S-R at 15 dB": {"sr_snr_db": 15},
    "6 dB of shadowing": {"shadowing_db": 6},
}
RUNS, BEFORE, OUTAGE, WINDOW, WINDOWS = 300, 5000, 10_000, 500, 6
SHOCKS = {
    "3 dB of receiver loss": (carq_rt.Step(slot=BEFORE, phy_loss_db=3),),
    "end of an outage that the reports show": (
        carq_rt.Step(slot=BEFORE, gain_db=-100),
        carq_rt.Step(slot=BEFORE + OUTAGE),
    ),
    "end of an outage that they do not": (
        carq_rt.Step(slot=BEFORE, phy_loss_db=100),
        carq_rt.Step(slot=BEFORE + OUTAGE),
    ),
}


def row(*cells: str) -> None:
    print(f"| {' | '.join(cells)} |", flush=True)


def mismatch(plan: carq_rt.Plan) -> bool:
    olla = carq_rt.make_plan(plan.scenario, "olla")
    row("Truth", "Open loop", "Closed loop", "`olla`", "Informed plan", "Closed / informed")
    row(*["---"] * 6)
    passed = True
    for name, changes in CASES.items():
        truth = plan.scenario.replace(**changes)
        runs = ((plan, True), (plan, False), (olla, False), (carq_rt.make_plan(truth), True))
        results = [
            carq_rt.simulate(ran, slots=SLOTS, seed=SEED, scenario=truth, open_loop=open_loop)
            for ran, open_loop in runs
        ]
        closed = results[1]
        share = closed.goodput / results[3].goodput
        kept = closed.plr <= 1.15e-3 and closed.mean_power <= 1.02
        kept &= share >= (0.95 if changes else 0.99)
        passed &= kept
        cells = (f"{r.goodput:.3f}, {r.plr * 1e3:.2f}, {r.mean_power:.2f}" for r in results)
        row(name, *cells, f"{share:.1%}" + " MISSED" * (not kept))
    return passed


def recovery(plan: carq_rt.Plan) -> bool:
    ends = WINDOW * np.arange(1, WINDOWS + 1)
    row("Slots after", *(f"{end - WINDOW} to {end}" for end in ends), "Goodput in the last")
    row(*["---"] * (WINDOWS + 2))
    passed = True
    for name, steps in SHOCKS.items():
        truth, slots = plan.scenario.replace(steps=steps), steps[-1].slot + ends[-1]
        lost, offered = np.zeros(WINDOWS), np.zeros(WINDOWS)
        for seed in range(RUNS):
            log, channel = SlotLog(slots), generated_channel(truth, seed)
            drive(plan, truth, channel, slots=slots, seed=seed, closed_loop=True, observer=log)
            for total, column in ((lost, "lost"), (offered, "offered")):
                total += log.columns[column][-ends[-1] :].reshape(WINDOWS, WINDOW).sum(axis=1)
        plr = lost / offered
        kept = bool((plr[ends >= 2000] < 2 * truth.plr).all())
        passed &= kept
        per_slot = (offered - lost)[-1] / (4 * RUNS * WINDOW)
        row(
            name, *(f"{rate * 1e3:.2f}" for rate in plr), f"{per_slot:.2f}" + " MISSED" * (not kept)
        )
    return passed


if __name__ == "__main__":
    field = carq_rt.make_plan(carq_rt.load_scenario("field"))
    print("Goodput, losses per 1000 packets, mean power\n")
    steady = mismatch(field)
    print(f"\nLosses per 1000 packets, over {RUNS} runs\n")
    sys.exit(0 if recovery(field) and steady else 1)
