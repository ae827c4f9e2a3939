"""The controller under hosts that override it, call `preview`, or set a BLER target with no plan.

Prints the tables of docs/hosts.md. The learner was tuned on seeds below 10,000.
"""

from __future__ import annotations

import argparse
import sys
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

import numpy as np

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from judge import host_scores, links, scores

PLANS = {"a plan": True, "no plan": False}


def print_overrides(pool: ProcessPoolExecutor, seeds: range) -> None:
    drawn = [links.random_link(seed) for seed in seeds]
    judges = {host: partial(host_scores.over_olla_under, host) for host in host_scores.HOSTS}
    judges["after the shadow of an OLLA"] = host_scores.after_shadow
    print("| Host | With a plan | Under 0.9 | With no plan | Under 0.9 |\n|---" + "|--:" * 4 + "|")
    for name, judge in judges.items():
        row = [name]
        for planned in PLANS.values():
            ratios = np.array(list(pool.map(partial(judge, planned=planned), drawn, chunksize=5)))
            row += [f"{scores.geometric_mean(ratios):.2f}", f"{(ratios < 0.9).mean():.0%}"]
        print(f"| {' | '.join(row)} |", flush=True)


def print_previews(pool: ProcessPoolExecutor, seeds: range) -> None:
    drawn = [host_scores.well_behaved_link(seed) for seed in seeds]
    print("\n| With | As previewed | Expected 0.02 | 0.1 | 0.3 |\n|---" + "|--:" * 4 + "|")
    for name, planned in PLANS.items():
        found = pool.map(partial(host_scores.previewed_pers, planned=planned), drawn)
        expected, failed = np.concatenate(list(found), axis=1)
        row = [name, f"{np.isfinite(expected).mean():.1%}"]
        row += [f"{failed[abs(expected / per - 1) < 0.2].mean():.3f}" for per in (0.02, 0.1, 0.3)]
        print(f"| {' | '.join(row)} |", flush=True)


def print_bler_target(pool: ProcessPoolExecutor, seeds: range) -> None:
    print("\n| SINR | Throughput over SALAD's | Our BLER | SALAD's |\n|---" + "|--:" * 3 + "|")
    for shape in "steps", "drift", "sine":
        found = list(pool.map(partial(host_scores.beside_salad, shape), seeds, chunksize=10))
        (ours, our_bler), (theirs, their_bler) = np.mean(found, axis=0)
        print(f"| {shape} | {ours / theirs:.3f} | {our_bler:.3f} | {their_bler:.3f} |", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--first-seed", type=int, default=10_000)
    parser.add_argument("--links", type=int, default=100)
    options = parser.parse_args()
    seeds = range(options.first_seed, options.first_seed + options.links)
    with ProcessPoolExecutor() as pool:
        print_overrides(pool, seeds)
        print_previews(pool, seeds)
        print_bler_target(pool, seeds)


if __name__ == "__main__":
    main()
