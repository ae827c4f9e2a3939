"""One plan on links that it was not made for. Prints the tables of docs/closed-loop.md.

Give `link`, `field` or `shocks` for one table only. Exits with 1 if the closed loop misses a limit.
"""

from __future__ import annotations

import sys
from pathlib import Path

import numpy as np

import carq_rt

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
import mismatches
import plain_link

SLOTS, SEED = 2_000_000, 1
STARTS = range(100, 124)
LEAD_IN = 20_000
RUNS, BEFORE, OUTAGE, WINDOW, WINDOWS = 100, 5000, 10_000, 500, 6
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


def heading(*cells: str) -> None:
    print()
    row(*cells)
    row(*["---"] * len(cells))


def figures(result) -> str:
    return f"{result.goodput:.3f}, {result.plr * 1e3:.2f}, {result.mean_power:.2f}"


def keeps_limits(result) -> bool:
    return result.plr <= 1.15e-3 and result.mean_power <= 1.01


def run(plan: carq_rt.Plan, truth: carq_rt.Scenario, open_loop: bool = False):
    return carq_rt.simulate(plan, slots=SLOTS, seed=SEED, scenario=truth, open_loop=open_loop)


def link() -> bool:
    plan = carq_rt.make_plan(carq_rt.load_scenario("link"))
    passed = True
    times = "By slot 3,000", "4,500 after a change", "Highest power"
    heading("Truth", "Closed loop", "Informed plan", "Closed / informed", *times)
    for name, changes in mismatches.OF_LINK.items():
        informed = carq_rt.make_plan(truth := plan.scenario.replace(**changes))
        closed = run(plan, truth)
        best = run(informed, truth, open_loop=True)
        early, power = mismatches.share_by(plan, informed, 3000, STARTS)
        changed = mismatches.share_by(plan, informed, 4500, STARTS, LEAD_IN)[0]
        shares = (f"{share:.1%}" for share in (closed.goodput / best.goodput, early, changed))
        passed &= keeps_limits(closed)
        row(name, figures(closed), figures(best), *shares, f"{power:.3f}")
    late, prompt = (plain_link.two_radios(plan, SLOTS, ack_delay=delay) for delay in (8, 0))
    share = f"{late.goodput / prompt.goodput:.1%}"
    row("ACKs 8 slots late, against prompt ones", figures(late), figures(prompt), share, "", "", "")
    return passed and keeps_limits(late)


def field() -> bool:
    plan = carq_rt.make_plan(carq_rt.load_scenario("field"))
    passed = True
    olla = carq_rt.make_plan(plan.scenario, "olla")
    heading("Truth", "Open loop", "Closed loop", "`olla`", "Informed plan", "Closed / informed")
    for name, changes in mismatches.OF_FIELD.items():
        informed = carq_rt.make_plan(truth := plan.scenario.replace(**changes))
        results = (
            run(plan, truth, True),
            run(plan, truth),
            run(olla, truth),
            run(informed, truth, True),
        )
        passed &= keeps_limits(results[1])
        row(name, *map(figures, results), f"{results[1].goodput / results[3].goodput:.1%}")
    return passed


def shocks() -> bool:
    plan = carq_rt.make_plan(carq_rt.load_scenario("field"))
    passed = True
    ends = WINDOW * np.arange(WINDOWS + 1)
    heading("Slots after", *(f"{end - WINDOW} to {end}" for end in ends[1:]), "Goodput in the last")
    for name, steps in SHOCKS.items():
        truth = plan.scenario.replace(steps=steps)
        marks = steps[-1].slot + ends
        totals = sum(mismatches.running_totals(plan, truth, marks, seed) for seed in range(RUNS))
        bits, airtime, _, lost, offered = np.diff(totals, axis=0).T
        passed &= bool((lost < 2 * truth.plr * offered)[ends[1:] >= 2000].all())
        row(name, *(f"{plr * 1e3:.2f}" for plr in lost / offered), f"{bits[-1] / airtime[-1]:.2f}")
    return passed


if __name__ == "__main__":
    tables = {"link": link, "field": field, "shocks": shocks}
    print("Cells give goodput, losses per 1000 packets, and mean power.")
    outcomes = [tables[name]() for name in sys.argv[1:] or tables]
    sys.exit(0 if all(outcomes) else 1)
