"""Builds an ns-3 rate manager over libcarq, compares it with ns-3's own, and draws the result.

Needs a C++ compiler, ns-3.37 (Debian's libns3-dev) and Matplotlib. docs/ns3.md has the method.
"""

from __future__ import annotations

import argparse
import itertools
import os
import sys
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path

import numpy as np
from contenders import STUDIES, Study
from report import Results, draw, tables
from simulator import Cell, Simulator


def measure(
    simulator: Simulator, study: Study, cells: Sequence[Cell], seeds: Sequence[int], jobs: int
) -> Results:
    results = Results(study, cells, {}, {})
    for contender in study.contenders:
        print(f"{study.title}: {contender.name}", file=sys.stderr)
        run = partial(simulator.run, study, contender, simulator.plan(study, contender))
        with ThreadPoolExecutor(jobs) as pool:
            outcomes = list(pool.map(run, *zip(*itertools.product(cells, seeds), strict=True)))
        figures = np.array(outcomes).T.reshape(2, len(cells), len(seeds))
        results.mbps[contender.name], results.milliwatts[contender.name] = figures
    return results


def parse_arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.ArgumentDefaultsHelpFormatter
    )
    several = partial(parser.add_argument, nargs="+")
    several("--studies", choices=STUDIES, default=list(STUDIES), help="which comparisons")
    several("--snr-db", type=float, default=[15, 25], help="mean SNRs at 17 dBm")
    several("--doppler-hz", type=float, default=[5, 50], help="highest Doppler frequencies")
    several("--hidden", choices=["no", "yes"], default=["no", "yes"], help="a hidden node")
    several("--seeds", type=int, default=[1, 2, 3, 4, 5], help="ns-3's run numbers")
    parser.add_argument("--jobs", type=int, default=os.cpu_count(), help="runs at a time")
    parser.add_argument("--folder", type=Path, default="build/ns3", help="for all that is made")
    arguments = parser.parse_args()
    if min(arguments.jobs, *arguments.seeds) < 1 or not min(arguments.doppler_hz) > 0:
        parser.error("--jobs, --seeds and --doppler-hz must be positive")
    return arguments


def main() -> None:
    arguments = parse_arguments()
    hidden = [answer == "yes" for answer in arguments.hidden]
    grid = itertools.product(hidden, arguments.snr_db, arguments.doppler_hz)
    cells = list(dict.fromkeys(Cell(snr_db, hz, hides) for hides, snr_db, hz in grid))
    seeds = sorted(set(arguments.seeds))
    simulator = Simulator(arguments.folder)
    simulator.build()
    studies = []
    for name in arguments.studies:
        studies.append(measure(simulator, STUDIES[name], cells, seeds, arguments.jobs))
        print(tables(studies[-1]), end="\n\n", flush=True)
    draw(studies, figure := arguments.folder / "ns3.png")
    print(f"Saved {figure}.", file=sys.stderr)


if __name__ == "__main__":
    main()
