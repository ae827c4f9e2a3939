"""One untuned controller beside an outer loop, on seeded random links with several flaws each.

Prints the table of docs/closed-loop.md. The learner was tuned on seeds 0 to 399 and 5000 to 5599.
"""

from __future__ import annotations

import argparse
import sys
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

import carq_rt

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
import random_links as judge

# An outer loop's step in dB, and its target.
SETTINGS = [(0.3, 0.15), (0.1, 0.1), (1.0, 0.1), (1.0, 0.3), (0.3, 0.5)]
SKIPPED = np.nan, np.nan
ROWS = (
    "the links",
    "the same with no plan, at 0 dB",
    "those with idle slots, when the host passes `elapsed`",
    "over the best of five outer loops for each link",
    "with an amplifier that distorts",
    "with late ACKs of lone packets that name no frame",
)


def scores(seed: int) -> list[tuple[float, float]]:
    """For each of ROWS, the ratio of goodputs and our mean power. The last take every fifth."""
    link = judge.random_link(seed)
    ratio, power = judge.score(link)
    unplanned = carq_rt.Controller.from_modes(carq_rt.load_modes(link.table))
    found = [(ratio, power), judge.score(link, unplanned)]
    found.append(judge.score(link, says_elapsed=True) if link.busy_share < 1 else SKIPPED)
    if seed % 5:
        return found + [SKIPPED] * 3
    loops = [judge.goodput(judge.play(link, judge.Olla(link.table, *each))) for each in SETTINGS]
    found.append((ratio * max(loops[0], 1e-3) / max(*loops, 1e-3), power))
    late = {"one_packet": True, "never_names_frames": True, "ack_delay": 1 + seed // 5 % 16}
    changes = {"distorts_from_db": -3}, late
    return found + [judge.score(replace(link, **change)) for change in changes]


def cells(ratios: np.ndarray, powers: np.ndarray) -> list[str]:
    logs = np.log(ratios)
    half = 1.96 * logs.std(ddof=1) / np.sqrt(logs.size)
    low, mean, high = np.exp(logs.mean() + half * np.array([-1, 0, 1]))
    return [
        str(ratios.size),
        f"{mean:.2f} ({low:.2f} to {high:.2f})",
        f"{np.median(ratios):.2f}",
        f"{(ratios < 1).mean():.1%}",
        f"{(ratios < 0.9).mean():.1%}",
        f"{ratios.min():.2f}",
        f"{powers.max():.3f}",
    ]


def draw(ratios: np.ndarray, path: str) -> None:
    figure, axes = plt.subplots(figsize=(8, 3.6), layout="constrained")
    ratios = np.sort(ratios)
    percent = 100 * (np.arange(ratios.size) + 0.5) / ratios.size
    for shown, colour, verb in (ratios < 1, "#e6550d", "behind"), (ratios >= 1, "#08519c", "ahead"):
        label = f"{verb} on {shown.sum()} links"
        axes.vlines(percent[shown], 1, ratios[shown].clip(max=8), color=colour, label=label)
    axes.axhline(1, color="black", linewidth=0.7)
    axes.set(yscale="log", xlim=(-1, 101), ylabel="goodput over OLLA's")
    axes.set_xlabel(f"{ratios.size} random flawed links, from our worst to our best (%)")
    axes.set_yticks([0.5, 0.7, 1, 1.5, 2, 4, 8], ["0.5", "0.7", "1", "1.5", "2", "4", "≥ 8"])
    axes.minorticks_off()
    axes.spines[["top", "right"]].set_visible(False)
    axes.legend(frameon=False, loc="upper left")
    figure.savefig(path, dpi=110)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--first-seed", type=int, default=10_000)
    parser.add_argument("--links", type=int, default=500)
    parser.add_argument("--plot", metavar="FILE", help="draw the first row's distribution")
    options = parser.parse_args()
    seeds = range(options.first_seed, options.first_seed + options.links)
    with ProcessPoolExecutor() as pool:
        results = np.array(list(pool.map(scores, seeds, chunksize=5)))
    print("| | Links | Geometric mean | Median | Under 1 | Under 0.9 | Worst | Highest power |")
    print("|---" * 8 + "|")
    for name, row in zip(ROWS, results.transpose(1, 2, 0), strict=True):
        print(f"| {' | '.join([name, *cells(*row[:, ~np.isnan(row[0])])])} |")
    if options.plot:
        draw(results[:, 0, 0], options.plot)
    plain = judge.Link()
    for at in np.argsort(results[:, 0, 0])[:5]:
        flaws = vars(judge.random_link(seeds[at])).items()
        print(f"\n{results[at, 0, 0]:.2f}:", {k: v for k, v in flaws if v != getattr(plain, k)})


if __name__ == "__main__":
    main()
