"""Compares one untuned controller with simple rivals, on random links with several flaws each.

Prints the tables of docs/closed-loop.md. The learner was tuned on seeds below 10,000.
"""

from __future__ import annotations

import argparse
import sys
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path
from typing import NamedTuple

import matplotlib.pyplot as plt
import numpy as np

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from judge import links, play, scores

# Each kind of link, and how many of it to draw, as a share of --links.
KINDS = {
    "flawed": (links.random_link, 1.0),
    "broken": (links.broken_link, 1.0),
    "both": (partial(links.broken_link, flawed=True), 0.3),
    "other breaks": (partial(links.broken_link, breaks=links.OTHER_BREAKS), 0.3),
}
PLANS = {"a plan": True, "no plan": False}


class Score(NamedTuple):
    over_best: float
    over_olla: float
    mean_power: float
    best_rival: str
    # Whether the loss target is held or `out_of_reach` is set. None if the host passes no `lost`.
    held_or_flagged: bool | None


def score(kind: str, seed: int) -> dict[str, Score]:
    world = play.World(KINDS[kind][0](seed))
    theirs = scores.rival_goodputs(world)
    found = {}
    for name, planned in PLANS.items():
        source = scores.ours(world.link, planned)
        run = world.play(source)
        ours = play.goodput(run)
        best = scores.best_rival(theirs, planned)
        has_target = planned and not world.link.hides_losses
        found[name] = Score(
            scores.ratio(ours, theirs[best]),
            scores.ratio(ours, theirs["OLLA"]),
            run.energy.mean(),
            best.split(",")[0],
            scores.keeps_target_or_says_so(source, run) if has_target else None,
        )
    return found


def with_interval(ratios: np.ndarray) -> str:
    logs = np.log(ratios)
    half = 1.96 * logs.std(ddof=1) / np.sqrt(logs.size)
    low, mean, high = np.exp(logs.mean() + half * np.array([-1, 0, 1]))
    return f"{mean:.2f} ({low:.2f} to {high:.2f})"


def cells(found: list[Score]) -> list[str]:
    ratios = np.array([each.over_best for each in found])
    return [
        str(ratios.size),
        with_interval(ratios),
        f"{np.median(ratios):.2f}",
        f"{(ratios < 0.8).mean():.1%}",
        f"{(ratios < 0.5).mean():.1%}",
        f"{ratios.min():.2f}",
        f"{scores.geometric_mean([each.over_olla for each in found]):.2f}",
        f"{max(each.mean_power for each in found):.3f}",
    ]


def draw(results: dict[str, list[dict[str, Score]]], path: str) -> None:
    figure, axes = plt.subplots(figsize=(8, 3.6), layout="constrained")
    for kind, colour in ("flawed", "#08519c"), ("broken", "#e6550d"):
        for plan, style in zip(PLANS, ("-", "--"), strict=True):
            ratios = np.sort([found[plan].over_best for found in results[kind]])
            percent = 100 * (np.arange(ratios.size) + 0.5) / ratios.size
            label = f"{kind} links, with {plan}"
            axes.plot(percent, ratios.clip(0.25, 4), style, color=colour, label=label)
    axes.axhline(1, color="black", linewidth=0.7)
    axes.set(yscale="log", xlim=(-1, 101), ylabel="goodput over the best rival's")
    axes.set_xlabel("random links, from our worst to our best (%)")
    axes.set_yticks(
        [0.25, 0.5, 0.8, 1, 1.5, 2, 4], ["≤ 0.25", "0.5", "0.8", "1", "1.5", "2", "≥ 4"]
    )
    axes.minorticks_off()
    axes.spines[["top", "right"]].set_visible(False)
    axes.legend(frameon=False, loc="upper left")
    figure.savefig(path, dpi=110)


def print_details(kind: str, seeds: range, results: list[dict[str, Score]]) -> None:
    flags = (found["a plan"].held_or_flagged for found in results)
    held = [flag for flag in flags if flag is not None]
    print(f"\n{kind}: the loss target is held, or flagged, on {sum(held)} of {len(held)} links")
    print("The best rivals:", dict(Counter(found["a plan"].best_rival for found in results)))
    for plan in PLANS:
        ranked = sorted((found[plan].over_best, seeds[at]) for at, found in enumerate(results))
        for ratio, seed in ranked[:3]:
            print(f"  {ratio:.2f} with {plan}: {KINDS[kind][0](seed).describe()}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--first-seed", type=int, default=10_000)
    parser.add_argument("--links", type=int, default=500)
    parser.add_argument("--plot", metavar="FILE", help="draw the ratios' distributions")
    options = parser.parse_args()
    seeds = range(options.first_seed, options.first_seed + options.links)
    results = {}
    print("| Links | With | Count | Over the best rival | Median | Under 0.8 | Under 0.5", end="")
    print(" | Worst | Over OLLA | Highest power |\n|---|---" + "|--:" * 8 + "|")
    with ProcessPoolExecutor() as pool:
        for kind, (_, share) in KINDS.items():
            drawn = seeds[: max(round(share * len(seeds)), 2)]
            results[kind] = list(pool.map(partial(score, kind), drawn, chunksize=5))
            for plan in PLANS:
                row = [kind, plan, *cells([found[plan] for found in results[kind]])]
                print(f"| {' | '.join(row)} |", flush=True)
    for kind, found in results.items():
        print_details(kind, seeds, found)
    if options.plot:
        draw(results, options.plot)


if __name__ == "__main__":
    main()
