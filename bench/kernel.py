"""Times the kernel and its baselines. They take turns in one run.

    python bench/kernel.py [--batch] [--against PYTHON]

--batch times only `decide_many`. PYTHON is an interpreter that has another release installed, whose
`decide_many` then takes turns with this one's.
"""

from __future__ import annotations

import argparse
import ctypes
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from contextlib import ExitStack
from functools import partial
from itertools import islice
from pathlib import Path
from typing import Any

import baselines
import numpy as np
import pyximport
from timed_batches import SIZES, OtherRelease, time_batches

import carq_rt
from carq_rt.benchmark._timing import Frames
from carq_rt.benchmark.latency import fading_inputs
from carq_rt.benchmark.library import c_source
from carq_rt.controller import _batch
from carq_rt.emulator.channel import generated_channel, recorded_channel
from carq_rt.emulator.driver import drive
from carq_rt.testbed.wire.ports import address_of

Work = Callable[[], object]
# Three kinds of table: one with its thresholds on the lookup's grid, a short one that inverts the
# channel, and a long one with its thresholds off the grid.
PLANS = ("textbook", "optimal"), ("textbook", "paper"), ("field", "optimal")


def time_in_turns(candidates: dict[str, Work], count: int, rounds: int = 31) -> dict[str, float]:
    """Each candidate's median time in ns for one of `count` items. They take turns."""
    times: dict[str, list[int]] = {name: [] for name in candidates}
    for _ in range(rounds):
        for name, work in candidates.items():
            start = time.perf_counter_ns()
            work()
            times[name].append(time.perf_counter_ns() - start)
    medians = {name: float(np.median(samples)) / count for name, samples in times.items()}
    # On a virtual machine, the best round shows how much other tenants slow the rest.
    for name, median in medians.items():
        print(f"   {name}: {median:,.2f} ns, best round {min(times[name]) / count:,.2f}")
    return medians


def show(name: str, value: float) -> None:
    print(f"     {name}: {value:.2f}", flush=True)


def python_calls(plan: carq_rt.Plan, snr_db: list[float], empty: Any) -> None:
    def loop(decide: Callable[[float], object]) -> None:
        for value in snr_db:
            decide(value)

    ours = carq_rt.Controller(plan, "source").decide
    theirs = baselines.with_bisect(plan)
    checked = [*snr_db, np.nan, np.inf, -np.inf]
    assert list(map(ours, checked)) == list(map(theirs, checked))
    calls = {"decide": ours, "empty call": empty.decide, "bisect": theirs}
    ns = time_in_turns({name: partial(loop, call) for name, call in calls.items()}, len(snr_db))
    show("decide / empty call", ns["decide"] / ns["empty call"])
    show("bisect / decide", ns["bisect"] / ns["decide"])


def compiled_calls(plan: carq_rt.Plan, snr_db: Any, empty: int) -> None:
    # Few enough SNRs to stay in the cache, so that memory does not limit the speed.
    frames = Frames(snr_db[:50_000], None, ())
    with c_source(plan) as source:
        targets = {
            "decide_nogil": carq_rt.Controller(plan, "source"),
            "carq_decide": source,
            "empty library call": (0, empty, 0),
        }
        assert frames.run(source) == frames.run(targets["decide_nogil"])
        ns = time_in_turns(
            {name: partial(frames.run, to) for name, to in targets.items()}, 50_000, 301
        )
    show("carq_decide / empty library call", ns["carq_decide"] / ns["empty library call"])


def batches(plan: carq_rt.Plan, snr_db: Any, other: OtherRelease | None, rounds: int = 61) -> None:
    controller = carq_rt.Controller(plan, "source")
    snr_db = np.concatenate([[np.nan, np.inf, -np.inf], snr_db[3:]])
    expected = controller.decide_many(snr_db)
    out = np.empty(snr_db.size, np.int8), np.empty(snr_db.size)

    def on_path(path: str, size: int) -> float:
        _batch.use_path(path)
        return time_batches(controller.decide_many, snr_db, out, size)

    # Each takes the size of a batch, and gives the ns for one SNR. The fastest path comes first.
    candidates = {f"decide_many, {path}": partial(on_path, path) for path in _batch.PATHS[::-1]}
    rivals = {"Numba": baselines.with_numba, "searchsorted": baselines.with_searchsorted}
    for name, make in rivals.items():
        candidates[name] = partial(time_batches, make(plan), snr_db, out)
    for measure in candidates.values():
        out[0][:] = -1
        out[1][:] = np.nan
        measure(snr_db.size)
        assert all(map(np.array_equal, out, expected))
    if other:
        assert all(map(np.array_equal, other.load(plan, snr_db), expected))
        candidates["other release"] = other.time_batches
    candidates["copyto"] = partial(time_batches, baselines.only_copying, snr_db, out)
    for size in SIZES:
        print(f"  Batches of {size:,}")
        times = np.array(
            [[measure(size) for measure in candidates.values()] for _ in range(rounds)]
        )
        for name, ns in zip(candidates, times.T, strict=True):
            ratio = np.median(times[:, 0] / ns)
            print(
                f"   {name}: {np.median(ns):.2f} ns, best round {ns.min():.2f}; "
                f"decide_many takes {ratio:.2f} of its time"
            )
    _batch.use_path(_batch.PATHS[-1])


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
        ns = time_in_turns(
            {
                "simulate": partial(run, blocks),
                "replay": lambda run=run, s=scenario, r=recorded: run(recorded_channel(s, 0, *r)),
            },
            slots,
            rounds=11,
        )
        show("million slots a second", 1e3 / max(ns.values()))


def start_up(plan: carq_rt.Plan, folder: Path) -> None:
    path = folder / "plan.json"
    plan.save(path)
    deciding = f"import carq_rt as c; c.Controller(c.Plan.load({str(path)!r}), 'source').decide(9)"
    programs = {"import, load and decide": deciding, "import numpy": "import numpy"}
    print("A fresh process")
    ours, theirs = time_in_turns(
        {
            name: partial(subprocess.run, [sys.executable, "-c", code], check=True)
            for name, code in programs.items()
        },
        count=1,
        rounds=15,
    ).values()
    show("ours / import numpy", ours / theirs)


def single_calls(plan: carq_rt.Plan, snr_db: Any, folder: Path) -> None:
    pyximport.install(build_dir=str(folder))
    from empty_call import Empty

    source = Path(__file__).with_name("empty_library.c")
    built = folder / "empty.so"
    if not built.exists():
        subprocess.run(["cc", "-O2", "-shared", "-fPIC", source, "-o", built], check=True)
    python_calls(plan, snr_db[:100_000].tolist(), Empty())
    compiled_calls(plan, snr_db, address_of(ctypes.CDLL(str(built)), "empty_decide"))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("--batch", action="store_true")
    parser.add_argument("--against", metavar="PYTHON")
    options = parser.parse_args()
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        other = OtherRelease(stack, options.against, folder) if options.against else None
        for name, scheme in PLANS:
            plan = carq_rt.make_plan(carq_rt.load_scenario(name), scheme)
            snr_db = fading_inputs(plan, max(SIZES))[0]
            print(f"Scheme {scheme} on {name}, {len(plan.source.segments)} segments")
            if name == "textbook" and not options.batch:
                single_calls(plan, snr_db, folder)
            batches(plan, snr_db, other)
        if not options.batch:
            slot_loops()
            start_up(carq_rt.make_plan(), folder)


if __name__ == "__main__":
    main()
