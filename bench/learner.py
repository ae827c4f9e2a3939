"""A learning frame beside another release's closed-loop frame, with the two taking turns.

    python bench/learner.py --against PYTHON

PYTHON is an interpreter that has commit ace0cbf installed, whose loop does not learn.
"""

from __future__ import annotations

import argparse
import subprocess
import sys
import time
from collections.abc import Callable
from contextlib import ExitStack
from functools import partial
from pathlib import Path

import numpy as np

import carq_rt

ROUNDS, FRAMES, SLOTS = 21, 200_000, 1_000_000
# Each gives the nanoseconds that one frame or slot took.
Entrants = dict[str, Callable[[], float]]


def timed(work: Callable[[], object], count: int) -> float:
    start = time.perf_counter_ns()
    work()
    return (time.perf_counter_ns() - start) / count


def on_field(plan: carq_rt.Plan, snr_db: list[float], failed_256ths: list[int]) -> Entrants:
    source, packets = carq_rt.Controller(plan, "source"), plan.scenario.modes.frame_packets()

    def frames(decide: Callable = source.decide, feedback: Callable = source.feedback) -> None:
        for report_db, failed in zip(snr_db, failed_256ths, strict=True):
            sent = packets[decide(report_db)[0]]
            feedback(sent, (sent * failed + 128) >> 8)

    return {
        "Python frame": partial(timed, frames, FRAMES),
        "simulate": partial(timed, partial(carq_rt.simulate, plan, slots=SLOTS), SLOTS),
    }


def ours(stack: ExitStack) -> Entrants:
    from carq_rt.benchmark._timing import Frames
    from carq_rt.benchmark.latency import fading_inputs
    from carq_rt.benchmark.library import c_source

    field, link = (carq_rt.make_plan(carq_rt.load_scenario(name)) for name in ("field", "link"))
    frames = Frames(*fading_inputs(link, FRAMES), tuple(link.scenario.modes.frame_packets()))
    source = stack.enter_context(c_source(link))

    def tail() -> float:
        elapsed, idle = np.empty((2, FRAMES), np.int64)
        frames.time_each(source, no_sweep := np.zeros(0, np.uint8), elapsed)
        frames.time_each(None, no_sweep, idle)
        return float(np.quantile(elapsed, 0.9999) - np.median(idle))

    return on_field(field, *(series.tolist() for series in fading_inputs(field, FRAMES))) | {
        "C frame": partial(timed, partial(frames.run, source), FRAMES),
        "C frame, 99.99%": tail,
    }


def theirs() -> Entrants:
    """The compiled frame is the one that that release's own `make bench` times."""
    from carq_rt.evaluation.latency import fading_inputs
    from carq_rt.runtime import _timing

    field = carq_rt.make_plan(carq_rt.load_scenario("field"))
    snr_db, failed = fading_inputs(field, FRAMES)
    source = carq_rt.Controller(field, "source")
    sent = np.maximum(field.scenario.modes.frame_packets(), 1)[source.decide_many(snr_db)[0]]
    frame = partial(timed, partial(_timing.run, source, snr_db, failed), FRAMES)
    shares = np.round(256 * np.minimum(failed / sent, 1)).astype(int)
    return on_field(field, snr_db.tolist(), shares.tolist()) | {
        "C frame": frame,
        "C frame, 99.99%": frame,
    }


def compare(python: str) -> None:
    command = [python, Path(__file__).resolve(), "--serve"]
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with ExitStack() as stack:
        other = stack.enter_context(subprocess.Popen(command, **pipes))

        def ask(name: str) -> float:
            print(name, file=other.stdin, flush=True)
            return float(other.stdout.readline())

        print(f"{'ns':18}{'this':>9}{'other':>9}{'ratio':>8}")
        for name, measure in ours(stack).items():
            this, that = np.median([(measure(), ask(name)) for _ in range(ROUNDS)], axis=0)
            print(f"{name:18}{this:9.1f}{that:9.1f}{this / that:8.2f}", flush=True)


if __name__ == "__main__":
    if sys.argv[1:] == ["--serve"]:
        entrants = theirs()
        for line in sys.stdin:
            print(entrants[line.strip()](), flush=True)
    else:
        parser = argparse.ArgumentParser(description=__doc__)
        parser.add_argument("--against", required=True, metavar="PYTHON")
        compare(parser.parse_args().against)
