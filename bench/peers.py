"""The time of a frame beside the goodput, for carq-rt and for compiled rivals, from one run.

    python bench/peers.py [--links N] [--first-seed SEED]

Prints the table of docs/speed.md, for the random flawed links of tests/judge. The learner was tuned
on seeds below 10,000.

Goodput is a ratio for each link. It is relative to that link's best rival in hindsight: the best of
all the rivals at all the settings below, and of all fixed modes. The table gives the geometric mean
of these ratios, with its 95% interval. A rival's row is for the one setting with the highest such
mean. "Over OLLA" is the geometric mean relative to OLLA's row. All send at 0 dB, except in the row
with power control, where the mean power is held to 0 dB. Only the plans have a loss target.

A frame's time is the CPU time of all calls over the number of decisions, so it includes feedback
and idle slots. The calls are logged on the link and then repeated from Cython to a new controller,
which must decide the same modes. So the time has no Python and no emulated link in it.
"""

from __future__ import annotations

import argparse
import sys
import tempfile
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
import pyximport
from flawed_links import with_interval
from numpy.typing import NDArray

import carq_rt

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from judge import links, play, rivals, scores

# Makes a new controller for the mode table of that name.
Maker = Callable[[str], Any]


def at_constant_power(table: str) -> carq_rt.Controller:
    return scores.closed_controller(scores.ordinary_plan(table, min_power_db=0, max_power_db=0))


def with_power_control(table: str) -> carq_rt.Controller:
    return scores.closed_controller(scores.ordinary_plan(table))


def rival(kind: type, **settings: float) -> Maker:
    return lambda table: kind(*scores.mode_facts(table), **settings)


# Each controller's settings, by their description.
OURS: dict[str, dict[str, Maker]] = {
    "carq-rt, no plan": {"0 dB": scores.unplanned},
    "carq-rt, a plan": {"0 dB": at_constant_power},
    "carq-rt, a plan with power control": {"mean power 0 dB": with_power_control},
}
RIVALS: dict[str, dict[str, Maker]] = {
    "OLLA": {
        f"{step_db:g} dB a NACK, BLER {target:.0%}": rival(
            rivals.Olla, step_db=step_db, target=target
        )
        for step_db, target in product((0.1, 0.3, 1, 2), (0.1, 0.15, 0.3, 0.5))
    },
    "SALAD": {
        f"BLER {target:.0%}": rival(rivals.Salad, target=target) for target in (0.1, 0.2, 0.3, 0.5)
    },
    "Thompson sampling": {
        f"memory of {frames:,} frames": rival(rivals.Thompson, memory=frames, quick_draws=True)
        for frames in (100, 300, 1000, 3000, 10_000)
    },
    "Minstrel-like": {
        f"updates every {50 * slots_per_ms:g} frames": rival(
            rivals.Minstrel, slots_per_ms=slots_per_ms
        )
        for slots_per_ms in (0.1, 0.2, 0.4, 1, 2)
    },
}
ENTRANTS = OURS | RIVALS
HEADINGS = (
    *("Controller", "Setting", "ns a frame", "Goodput over the best rival's"),
    *("Median", "Links under 0.8", "Over OLLA"),
)


def goodput_ratios(seed: int) -> dict[tuple[str, str], float]:
    """By controller and setting: the goodput on one link, over that of its best rival."""
    world = play.World(links.random_link(seed))
    goodputs = {
        (name, setting): play.goodput(world.play(make(world.link.table)))
        for name, settings in ENTRANTS.items()
        for setting, make in settings.items()
    }
    best = max(goodput for (name, _), goodput in goodputs.items() if name in RIVALS)
    best = max(best, world.best_fixed_goodput([0]))
    return {entrant: scores.ratio(goodput, best) for entrant, goodput in goodputs.items()}


def best_setting(
    name: str, results: list[dict[tuple[str, str], float]]
) -> tuple[str, NDArray[np.float64]]:
    """The setting with the highest geometric mean, and its ratio on each link."""
    ratios = {
        setting: np.array([link[name, setting] for link in results]) for setting in ENTRANTS[name]
    }
    return max(ratios.items(), key=lambda item: scores.geometric_mean(item[1]))


def compile_call_log() -> type:
    # Cython looks for .pxd files on this path, which an editable install does not extend.
    sys.path.append(carq_rt.get_include())
    # A build that was kept could be for an older layout of `Controller`.
    with tempfile.TemporaryDirectory() as folder:
        pyximport.install(build_dir=folder)
        from logged_calls import CallLog
    return CallLog


def frame_times_ns(makers: dict[str, Maker], seeds: range) -> dict[str, float]:
    """The controllers take turns on each link, so they meet the same load on the machine."""
    call_log = compile_call_log()
    spent_ns = dict.fromkeys(makers, 0)
    decisions = dict.fromkeys(makers, 0)
    for seed in seeds:
        world = play.World(links.random_link(seed))
        for name, make in makers.items():
            new_source = partial(make, world.link.table)
            # A slot has one decision and at most two ACKs.
            log = call_log(new_source(), 3 * play.SLOTS)
            world.play(log)
            source = new_source()
            start_ns = time.thread_time_ns()
            different = log.repeat(source)
            spent_ns[name] += time.thread_time_ns() - start_ns
            decisions[name] += log.decisions
            if different:
                sys.exit(f"{name} changed {different} decisions when link {seed} was repeated")
    return {name: spent_ns[name] / decisions[name] for name in makers}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("--links", type=int, default=150)
    parser.add_argument("--first-seed", type=int, default=10_000)
    options = parser.parse_args()
    if options.links < 2:
        parser.error("--links must be at least 2")
    seeds = range(options.first_seed, options.first_seed + options.links)
    with ProcessPoolExecutor() as pool:
        results = list(pool.map(goodput_ratios, seeds))
    best = {name: best_setting(name, results) for name in ENTRANTS}
    makers = {name: ENTRANTS[name][setting] for name, (setting, _) in best.items()}
    times_ns = frame_times_ns(makers, seeds)
    print(f"| {' | '.join(HEADINGS)} |\n|---|---" + "|--:" * (len(HEADINGS) - 2) + "|")
    for name, (setting, ratios) in best.items():
        cells = (
            name,
            setting,
            f"{times_ns[name]:.0f}",
            with_interval(ratios),
            f"{np.median(ratios):.2f}",
            f"{np.mean(ratios < 0.8):.0%}",
            f"{scores.geometric_mean(ratios / best['OLLA'][1]):.2f}",
        )
        print(f"| {' | '.join(cells)} |")


if __name__ == "__main__":
    main()
