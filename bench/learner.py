"""A learning frame beside a compiled outer loop's, or beside another release's, taking turns.

    python bench/learner.py [--against PYTHON]

PYTHON is an interpreter that has commit 53fbb17, or a later one, installed.
"""

from __future__ import annotations

import argparse
import subprocess
import sys
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np

import carq_rt

ROUNDS, FRAMES, SLOTS = 15, 500_000, 1_000_000
# Each gives the nanoseconds that one frame or slot took.
Entrants = dict[str, Callable[[], float]]


def timed(work: Callable[[], object], count: int) -> float:
    start = time.perf_counter_ns()
    work()
    return (time.perf_counter_ns() - start) / count


def on_field(plan: carq_rt.Plan, snr_db: list[float], failures: list[int]) -> Entrants:
    packets = plan.scenario.modes.frame_packets()

    def frames(source: carq_rt.Controller) -> None:
        decide, feedback = source.decide, source.feedback
        for report_db, failed in zip(snr_db, failures, strict=True):
            sent = packets[decide(report_db)[0]]
            feedback(sent, failed if failed < sent else sent)

    return {
        "Python frame": lambda: timed(partial(frames, carq_rt.Controller(plan, "source")), FRAMES),
        "simulate": partial(timed, partial(carq_rt.simulate, plan, slots=SLOTS), SLOTS),
    }


def entrants() -> Entrants:
    from carq_rt.benchmark._timing import Frames
    from carq_rt.benchmark.latency import fading_inputs
    from carq_rt.benchmark.library import c_source

    field, link = (carq_rt.make_plan(carq_rt.load_scenario(name)) for name in ("field", "link"))
    on_link = Frames(*fading_inputs(link, FRAMES), link.scenario.modes.frame_packets())
    inputs, olla = fading_inputs(field, FRAMES), carq_rt.make_plan(field.scenario, "olla")

    def mean(plan: carq_rt.Plan, frames: Frames) -> float:
        with c_source(plan) as source:
            return timed(partial(frames.run, source), FRAMES)

    def tail(runs: int) -> float:
        """Each run does the same work, so a frame's best time leaves out the host's interrupts."""
        elapsed, no_sweep = np.empty((runs + 1, FRAMES), np.int64), np.zeros(0, np.uint8)
        on_link.time_each(None, no_sweep, elapsed[0])
        for row in elapsed[1:]:
            with c_source(link) as source:
                on_link.time_each(source, no_sweep, row)
        return float(np.quantile(elapsed[1:].min(axis=0), 0.9999) - np.median(elapsed[0]))

    return on_field(field, *(series.tolist() for series in inputs)) | {
        "C, field": partial(mean, field, Frames(*inputs, field.scenario.modes.frame_packets())),
        "C, olla": partial(mean, olla, Frames(*inputs, olla.scenario.modes.frame_packets())),
        "C, link": partial(mean, link, on_link),
        "C, link, 99.99%": partial(tail, 1),
        "C, the same, best of 3": partial(tail, 3),
    }


def compare_with_olla() -> None:
    measures = entrants()
    print(f"{'':24}{'ns':>9}{'over olla':>11}")
    for name, measure in measures.items():
        this, olla = np.median([(measure(), measures["C, olla"]()) for _ in range(ROUNDS)], axis=0)
        print(f"{name:24}{this:9.0f}{this / olla:11.1f}", flush=True)


def compare(python: str) -> None:
    command = [python, Path(__file__).resolve(), "--serve"]
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with subprocess.Popen(command, **pipes) as other:

        def ask(name: str) -> float:
            print(name, file=other.stdin, flush=True)
            return float(other.stdout.readline())

        print(f"{'ns':24}{'this':>9}{'other':>9}{'ratio':>8}")
        for name, measure in entrants().items():
            this, that = np.median([(measure(), ask(name)) for _ in range(ROUNDS)], axis=0)
            print(f"{name:24}{this:9.1f}{that:9.1f}{this / that:8.2f}", flush=True)


if __name__ == "__main__":
    if sys.argv[1:] == ["--serve"]:
        served = entrants()
        for line in sys.stdin:
            print(served[line.strip()](), flush=True)
    else:
        parser = argparse.ArgumentParser(description=__doc__)
        parser.add_argument("--against", metavar="PYTHON")
        python = parser.parse_args().against
        compare(python) if python else compare_with_olla()
