"""The kernel beside its baselines, interleaved in one run."""

from __future__ import annotations

import ctypes
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from functools import partial
from itertools import islice
from pathlib import Path
from typing import Any

import baselines
import numpy as np
import pyximport

import carq_rt
from carq_rt.benchmark._timing import Frames
from carq_rt.benchmark.latency import fading_inputs
from carq_rt.benchmark.library import c_source
from carq_rt.emulator.channel import generated_channel, recorded_channel
from carq_rt.emulator.driver import drive
from carq_rt.testbed.wire.ports import address_of

Work = Callable[[], object]


def race(entrants: dict[str, Work], count: int, rounds: int = 31) -> dict[str, float]:
    """Each entrant's median time in ns for one of `count` items, taking turns."""
    times: dict[str, list[int]] = {name: [] for name in entrants}
    for _ in range(rounds):
        for name, work in entrants.items():
            start = time.perf_counter_ns()
            work()
            times[name].append(time.perf_counter_ns() - start)
    medians = {name: float(np.median(samples)) / count for name, samples in times.items()}
    # On a virtual machine, the best round shows how much the neighbours take.
    for name, median in medians.items():
        print(f"   {name}: {median:,.2f} ns, best round {min(times[name]) / count:,.2f}")
    return medians


def show(name: str, value: float) -> None:
    print(f"     {name}: {value:.2f}", flush=True)


def python_calls(plan: carq_rt.Plan, snr_db: list[float], empty: Any) -> None:
    def loop(decide: Callable[[float], object]) -> None:
        for value in snr_db:
            decide(value)

    ours, theirs = carq_rt.Controller(plan, "source").decide, baselines.with_bisect(plan)
    checked = [*snr_db, np.nan, np.inf, -np.inf]
    assert list(map(ours, checked)) == list(map(theirs, checked))
    calls = {"decide": ours, "empty call": empty.decide, "bisect": theirs}
    ns = race({name: partial(loop, call) for name, call in calls.items()}, len(snr_db))
    show("decide / empty call", ns["decide"] / ns["empty call"])
    show("bisect / decide", ns["bisect"] / ns["decide"])


def compiled_calls(plan: carq_rt.Plan, snr_db: Any, empty: int) -> None:
    # A short stretch that stays in the cache, so that memory is not what is timed.
    frames = Frames(snr_db[:50_000], None, ())
    with c_source(plan) as source:
        targets = {
            "decide_nogil": carq_rt.Controller(plan, "source"),
            "carq_decide": source,
            "empty library call": (0, empty, 0),
        }
        assert frames.run(source) == frames.run(targets["decide_nogil"])
        ns = race({name: partial(frames.run, to) for name, to in targets.items()}, 50_000, 301)
    show("carq_decide / empty library call", ns["carq_decide"] / ns["empty library call"])


def batches(plan: carq_rt.Plan, snr_db: Any) -> None:
    controller = carq_rt.Controller(plan, "source")
    snr_db = np.concatenate([[np.nan, np.inf, -np.inf], snr_db[3:]])
    out = np.empty(snr_db.size, np.int8), np.empty(snr_db.size)
    entrants: dict[str, Work] = {"decide_many": partial(controller.decide_many, snr_db, out=out)}
    entrants["Numba"] = partial(baselines.with_numba(plan), snr_db, out)
    entrants["searchsorted"] = partial(baselines.with_searchsorted(plan), snr_db, out)
    expected = controller.decide_many(snr_db)
    for work in entrants.values():
        out[0][:], out[1][:] = -1, np.nan
        work()
        assert all(map(np.array_equal, out, expected))
    ns = race(entrants | {"copyto": partial(np.copyto, out[1], snr_db)}, snr_db.size)
    show("searchsorted / decide_many", ns["searchsorted"] / ns["decide_many"])
    show("Numba / decide_many", ns["Numba"] / ns["decide_many"])


def slot_loops() -> None:
    for name in ("textbook", "field"):
        scenario = carq_rt.load_scenario(name)
        blocks = list(islice(generated_channel(scenario, 0), 16))
        sd, rd, sr = (
            [getattr(block, link).ravel() for block in blocks]
            for link in ("sd_db", "rd_db", "sr_db")
        )
        recorded = (
            np.concatenate(sd),
            np.concatenate(rd),
            None if scenario.sr_snr_db is None else np.concatenate(sr),
        )
        slots = recorded[0].size
        run = partial(
            drive, carq_rt.make_plan(scenario), scenario, slots=slots, seed=0, closed_loop=True
        )
        print(f"Closed-loop slots, {name}")
        ns = race(
            {
                "simulate": partial(run, blocks),
                "replay": lambda run=run, s=scenario, r=recorded: run(recorded_channel(s, 0, *r)),
            },
            slots,
            rounds=11,
        )
        show("million slots a second", 1e3 / max(ns.values()))


def start_up(plan: carq_rt.Plan, folder: Path) -> None:
    plan.save(path := folder / "plan.json")
    deciding = f"import carq_rt as c; c.Controller(c.Plan.load({str(path)!r}), 'source').decide(9)"
    programs = {"import, load and decide": deciding, "import numpy": "import numpy"}
    print("A fresh process")
    ours, theirs = race(
        {
            name: partial(subprocess.run, [sys.executable, "-c", code], check=True)
            for name, code in programs.items()
        },
        count=1,
        rounds=15,
    ).values()
    show("ours / import numpy", ours / theirs)


def main(folder: Path) -> None:
    pyximport.install(build_dir=str(folder))
    from empty_call import Empty

    source, built = Path(__file__).with_name("empty_library.c"), folder / "empty.so"
    subprocess.run(["cc", "-O2", "-shared", "-fPIC", source, "-o", built], check=True)
    empty_library = ctypes.CDLL(str(built))
    for scheme in ("optimal", "paper"):
        plan = carq_rt.make_plan(scheme=scheme)
        snr_db = fading_inputs(plan, 1_000_000)[0]
        print(f"Scheme {scheme}, {len(plan.source.segments)} segments")
        python_calls(plan, snr_db[:100_000].tolist(), Empty())
        compiled_calls(plan, snr_db, address_of(empty_library, "empty_decide"))
        batches(plan, snr_db)
    slot_loops()
    start_up(carq_rt.make_plan(), folder)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(scratch))
