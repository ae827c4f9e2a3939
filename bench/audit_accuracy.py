"""How close `carq-rt audit` comes to the true gain, on logs of simple rivals on random links.

Prints the tables of docs/audit.md. The audit was tuned on seeds below 10,000.
"""

from __future__ import annotations

import argparse
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import NamedTuple

import numpy as np

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from judge import links
from judge_logs import logged_run, write_log

import carq_rt
from carq_rt.audit.estimate import audit
from carq_rt.audit.reading import read_log

# The systems that write the logs. Successive links use each system's settings in turn.
SYSTEMS = {"OLLA": ("OLLA",), "Thompson": ("Thompson, 3000 frames", "Thompson, 300 frames")}
HEADINGS = (
    *("Logs of", "Logs", "True gain at or over the low end", "Inside the interval"),
    *("Median width", "Median error", "Logs with 80% support", "Their median error"),
    "Their 90th percentile",
)


class Score(NamedTuple):
    true_gain: float
    gain: float
    low: float
    high: float
    supported_share: float
    logged_goodput_error: float


def score(seed: int, rival: str, frames: int, rates_only: bool, path: Path) -> Score:
    link = links.random_link(seed)
    table = carq_rt.load_modes(link.table)
    rows, true_gain = logged_run(link, rival, frames)
    rates = np.array([mode.rate for mode in table.modes])
    given = ",".join(f"{rate:.12f}" for rate in rates) if rates_only else table
    found = audit(read_log(write_log(path, rows), given)[0])
    _, modes, sent, failed = rows.T
    logged = np.nanmean(rates[modes.astype(int) - 1] * (1 - failed / sent))
    error = abs(found.log.goodput - logged)
    return Score(true_gain, found.gain, *found.gain_interval, found.supported_share, error)


def summary(name: str, scores: list[Score]) -> list[str]:
    true, gain, low, high, supported, _ = np.array(scores).T
    errors = 100 * np.abs(gain - true)
    enough = supported >= 0.8
    return [
        name,
        str(len(scores)),
        f"{np.mean(true >= low):.1%}",
        f"{np.mean((true >= low) & (true <= high)):.0%}",
        f"{100 * np.nanmedian(high - low):.0f}",
        f"{np.nanmedian(errors):.1f}",
        str(enough.sum()),
        *(f"{np.nanpercentile(errors[enough], share):.1f}" for share in (50, 90)),
    ]


def print_accuracy(options: argparse.Namespace, path: Path) -> None:
    scores: dict[str, list[Score]] = {name: [] for name in SYSTEMS}
    for seed in range(options.first_seed, options.first_seed + options.links):
        for name, rivals in SYSTEMS.items():
            one = score(seed, rivals[seed % len(rivals)], options.frames, options.rates_only, path)
            scores[name].append(one)
            print(seed, name, *(f"{value:.4g}" for value in one), file=sys.stderr)
    both = [one for each in scores.values() for one in each]
    rows = [summary(name, each) for name, each in (scores | {"both": both}).items()]
    for row in (HEADINGS, ["---"] * len(HEADINGS), *rows):
        print(f"| {' | '.join(row)} |")
    promised = [one.true_gain < 0 for one in both if one.low > 0]
    print(f"\nLow end over 0: {len(promised)} logs, of which {sum(promised)} had a true loss")
    print(f"Worst error of logged_goodput: {max(one.logged_goodput_error for one in both):.1g}")


def print_speed(path: Path) -> None:
    """The time and memory of the whole command, on copies of one link's log."""
    link = links.Link(doppler=0.005, noise_db=1.0)
    rows = logged_run(link, "OLLA", 50_000)[0]
    print("| Frames | Seconds | Peak memory, MB |\n|--:|--:|--:|")
    for repeats in (1, 10, 20):
        write_log(path, np.tile(rows, (repeats, 1)))
        command = [sys.executable, "-m", "carq_rt", "audit", str(path), "--modes", link.table]
        start = time.perf_counter()
        child = subprocess.Popen(command, stdout=subprocess.DEVNULL)
        _, status, usage = os.wait4(child.pid, 0)
        if status:
            sys.exit("the audit failed")
        seconds = time.perf_counter() - start
        megabytes = usage.ru_maxrss / 1024
        print(f"| {repeats * len(rows):,} | {seconds:.0f} | {megabytes:.0f} |")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--links", type=int, default=100)
    parser.add_argument("--first-seed", type=int, default=10_000)
    parser.add_argument("--frames", type=int, default=20_000)
    parser.add_argument("--rates-only", action="store_true", help="give the audit no curves")
    parser.add_argument("--speed", action="store_true", help="time long logs instead")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        if options.speed:
            print_speed(Path(folder) / "frames.csv")
        else:
            print_accuracy(options, Path(folder) / "frames.csv")


if __name__ == "__main__":
    main()
