"""Searches for the links on which the controller does worst against its best rival.

It starts from broken links, changes one thing at a time, and keeps a change that lowers our ratio.
A low ratio can also be sampling noise, so each final link is run again with other random draws.
"""

from __future__ import annotations

import argparse
import sys
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from judge import links, play, scores

# Only two rivals, to keep each step quick. The final score is against all of them.
QUICK_RIVALS = ("OLLA", "Minstrel")


def changed(link: links.Link, rng: np.random.Generator) -> links.Link:
    """The link with one flaw drawn again or removed, or with another channel or host."""
    kind = rng.random()
    flaws = list(link.flaws().keys() - {"table", "mean_db", "seed"})
    if kind < 0.35:
        breaks = links.BREAKS + links.OTHER_BREAKS
        return replace(link, **breaks[rng.integers(len(breaks))](rng))
    if kind < 0.5:
        name = list(links.FLAWS)[rng.integers(len(links.FLAWS))]
        return replace(link, **{name: links.FLAWS[name][1](rng)})
    if kind < 0.75 and flaws:
        name = sorted(flaws)[rng.integers(len(flaws))]
        return replace(link, **{name: getattr(links.Link(), name)})
    other = links.broken_link(int(rng.integers(1 << 30)))
    names = [("table", "mean_db"), ("doppler",), ("one_packet",), ("broken_from",)][rng.integers(4)]
    return replace(link, **{name: getattr(other, name) for name in names})


def ratio(link: links.Link, planned: bool, least: float, names=tuple(scores.RIVALS)) -> float:
    """Infinite where the best rival gets under `least`, so the search avoids dead links."""
    world = play.World(link)
    theirs = scores.rival_goodputs(world, names)
    best = theirs[scores.best_rival(theirs, planned)]
    return play.goodput(world.play(scores.ours(link, planned))) / best if best > least else np.inf


def search(options: argparse.Namespace, seed: int) -> tuple[float, float, bool, links.Link]:
    rng = np.random.default_rng([seed, 4])
    planned = seed % 2 == 0
    judge = partial(ratio, planned=planned, least=options.least_goodput)
    link = links.broken_link(seed)
    worst = judge(link, names=QUICK_RIVALS)
    for _ in range(options.steps):
        other = changed(link, rng)
        # A link with fewer flaws is easier to understand, so it may score a little higher.
        slack = 0.02 * (len(link.flaws()) - len(other.flaws()))
        found = judge(other, names=QUICK_RIVALS)
        if found < worst + slack:
            link = other
            worst = found
    again = [judge(replace(link, seed=link.seed + (draw << 20))) for draw in (1, 2, 3)]
    return float(np.median(again)), judge(link), planned, link


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--first-seed", type=int, default=10_000)
    parser.add_argument("--searches", type=int, default=24)
    parser.add_argument("--steps", type=int, default=60)
    parser.add_argument("--least-goodput", type=float, default=0.1, help="of the best rival")
    options = parser.parse_args()
    seeds = range(options.first_seed, options.first_seed + options.searches)
    with ProcessPoolExecutor() as pool:
        found = sorted(pool.map(partial(search, options), seeds), key=lambda each: each[0])
    print("Our share of the best rival's goodput: the median on other draws, and as found.")
    for again, first, planned, link in found:
        print(f"{again:.2f} {first:.2f}, with {'a' if planned else 'no'} plan: {link.describe()}")


if __name__ == "__main__":
    main()
