"""Compares a controller with no plan with two samplers, on outcomes from real Wi-Fi radios.

Prints the table of docs/closed-loop.md. The learner was tuned on every third trace, from the first.
"""

from __future__ import annotations

import sys
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from judge import measured, scores


def main() -> None:
    if not measured.FOLDER.is_dir():
        sys.exit("skipped: the measured outcomes are not in ../shared/outcomes")
    print("| Set | Traces | Over Thompson sampling | Worst | Over Minstrel | Worst", end="")
    print(" | Over the best fixed mode |\n|---" + "|--:" * 6 + "|")
    for name in measured.SETS:
        with ProcessPoolExecutor() as pool:
            found = list(pool.map(measured.throughputs, measured.paths_of(name)))
        series = {key: np.array([each[key] for each in found]) for key in found[0]}
        # Thompson sampling gets the one memory that does best on the whole set.
        memories = (series[key] for key in series if key.startswith("Thompson"))
        rivals = max(memories, key=scores.geometric_mean), series["Minstrel"]
        unseen = np.arange(len(found)) % 3 > 0
        for label, kept in (name, np.ones_like(unseen)), (f"{name}, not tuned on", unseen):
            row = [label, str(kept.sum())]
            for ratios in (series["ours"][kept] / rival[kept] for rival in rivals):
                row += [f"{scores.geometric_mean(ratios):.3f}", f"{ratios.min():.2f}"]
            row.append(f"{scores.geometric_mean((series['ours'] / series['fixed'])[kept]):.3f}")
            print(f"| {' | '.join(row)} |", flush=True)


if __name__ == "__main__":
    main()
