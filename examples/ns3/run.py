"""Builds an ns-3 rate manager over libcarq, and compares it with ns-3's own on random networks.

Needs a C++ compiler, ns-3.37 or later, and Matplotlib. docs/ns3.md has the method.
"""

from __future__ import annotations

import argparse
import os
import sys
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path

from report import Results, aborts, draw, light_losses, table, worst
from scenarios import CROWD, IDEAL, MANAGERS, WITH_SNR, random_scenario
from simulator import Simulator


def parse_arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.ArgumentDefaultsHelpFormatter
    )
    parser.add_argument("--first-seed", type=int, default=1000, help="the first scenario's seed")
    parser.add_argument("--scenarios", type=int, default=150, help="how many networks")
    parser.add_argument("--crowd", action="store_true", help="only time 100 stations")
    parser.add_argument("--jobs", type=int, default=os.cpu_count(), help="runs at a time")
    parser.add_argument("--folder", type=Path, default="build/ns3", help="where output goes")
    parser.add_argument(
        "--ns3", type=Path, help="a folder with ns-3's include and lib, in place of the system's"
    )
    arguments = parser.parse_args()
    if min(arguments.jobs, arguments.scenarios) < 1 or arguments.first_seed < 0:
        parser.error("--jobs and --scenarios must be positive, and --first-seed at least 0")
    return arguments


def time_crowd(simulator: Simulator) -> None:
    costs: dict[str, list[tuple[float, float]]] = {WITH_SNR: [], IDEAL: []}
    for _ in range(3):
        for name, runs in costs.items():
            runs.append(simulator.cost(CROWD, MANAGERS[name]))
    for name, runs in costs.items():
        print("{}: {:.1f} s and {:.0f} MB, the best of three runs".format(name, *min(runs)))


def main() -> None:
    arguments = parse_arguments()
    simulator = Simulator(arguments.folder, arguments.ns3)
    if arguments.crowd:
        return time_crowd(simulator)
    seeds = range(arguments.first_seed, arguments.first_seed + arguments.scenarios)
    scenarios = [random_scenario(seed) for seed in seeds]
    results = Results(seeds, scenarios, {})
    for name, manager in MANAGERS.items():
        print(f"Running {name}.", file=sys.stderr)
        with ThreadPoolExecutor(arguments.jobs) as pool:
            run = partial(simulator.run, manager=manager)
            results.outcomes[name] = list(pool.map(run, scenarios))
    parts = (part(results) for part in (table, worst, light_losses, aborts))
    print(*filter(None, parts), sep="\n\n")
    draw(results, figure := arguments.folder / "ns3.png")
    print(f"Saved {figure}.", file=sys.stderr)


if __name__ == "__main__":
    main()
