"""The time of a learning frame, beside a compiled outer loop's or beside another release's.

    python bench/learner.py [--against PYTHON] [--rounds N] [--only TEXT]

PYTHON is an interpreter that has commit 53fbb17, or a later one, installed. The two take turns.
Each time is the median over the rounds, and so is each ratio. Means are in CPU time. Percentiles
come from timing every call, with the timer's own cost taken off.
"""

from __future__ import annotations

import argparse
import ctypes
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np

import carq_rt
from carq_rt.benchmark._timing import Frames
from carq_rt.benchmark.latency import fading_inputs
from carq_rt.benchmark.library import c_source

FRAMES, SLOTS = 300_000, 500_000
OLLA = "C frame, olla on field"
# Returns the nanoseconds that one frame or slot took.
Measure = Callable[[], float]


def mean_ns(
    work: Callable[[], object], count: int, clock: Callable[[], int] = time.process_time_ns
) -> float:
    start = clock()
    work()
    return (clock() - start) / count


def load_decision_timer() -> Callable[..., None]:
    with tempfile.TemporaryDirectory() as folder:
        source = Path(__file__).with_name("timed_decisions.c")
        built = f"{folder}/timer.so"
        subprocess.run(["cc", "-O2", "-shared", "-fPIC", source, "-o", built], check=True)
        timer = ctypes.CDLL(built).time_decisions
    timer.argtypes = [ctypes.c_void_p] * 8 + [ctypes.c_int64]
    return timer


class Workload:
    """A plan, with the reports and failures of FRAMES slots. Each measure uses a new source."""

    def __init__(self, scenario: str, scheme: str = "optimal") -> None:
        self.plan = carq_rt.make_plan(carq_rt.load_scenario(scenario), scheme)
        self.packets = self.plan.scenario.modes.frame_packets()
        self.snr_db, self.failed = fading_inputs(self.plan, FRAMES)
        self.frames = Frames(self.snr_db, self.failed, self.packets)

    def python_mean(self) -> float:
        source = carq_rt.Controller(self.plan, "source")
        packets = self.packets
        reports = self.snr_db.tolist()
        failures = self.failed.tolist()

        def run() -> None:
            decide = source.decide
            feedback = source.feedback
            for report_db, failed in zip(reports, failures, strict=True):
                sent = packets[decide(report_db)[0]]
                feedback(sent, failed if failed < sent else sent)

        return mean_ns(run, FRAMES)

    def c_mean(self) -> float:
        with c_source(self.plan) as source:
            return mean_ns(partial(self.frames.run, source), FRAMES)

    def c_tail(self, runs: int) -> float:
        """Every run does the same work, so a frame's best time leaves out interrupts."""
        no_sweep = np.zeros(0, np.uint8)
        timer_ns = np.empty(FRAMES, np.int64)
        frame_ns = np.empty((runs, FRAMES), np.int64)
        self.frames.time_each(None, no_sweep, timer_ns)
        for row in frame_ns:
            with c_source(self.plan) as source:
                self.frames.time_each(source, no_sweep, row)
        return float(np.quantile(frame_ns.min(axis=0), 0.9999) - np.median(timer_ns))

    def c_decision(self, timer: Callable[..., None]) -> float:
        decide_ns, timer_ns = np.ones((2, FRAMES), np.int64)
        arrays = self.snr_db, self.failed, np.array(self.packets, np.int64), decide_ns, timer_ns
        with c_source(self.plan) as source:
            timer(*source, *(array.ctypes.data for array in arrays), FRAMES)
        return float(np.median(decide_ns) - np.median(timer_ns))

    def simulated_slot(self, clock: Callable[[], int]) -> float:
        return mean_ns(partial(carq_rt.simulate, self.plan, slots=SLOTS), SLOTS, clock)


def measures() -> dict[str, Measure]:
    link = Workload("link")
    field = Workload("field")
    timer = load_decision_timer()
    return {
        "C frame, link": link.c_mean,
        "C frame, field": field.c_mean,
        "C frame, link, 99.99% of best of 3": partial(link.c_tail, 3),
        "C frame, field, 99.99% of best of 3": partial(field.c_tail, 3),
        "C frame, link, 99.99% of one run": partial(link.c_tail, 1),
        "C decide, link, median": partial(link.c_decision, timer),
        "C decide, field, median": partial(field.c_decision, timer),
        "Python frame, field": field.python_mean,
        # `simulate` makes the channel in a second thread, so its two clocks differ.
        "simulate, field, elapsed time": partial(field.simulated_slot, time.perf_counter_ns),
        "simulate, field, CPU time": partial(field.simulated_slot, time.process_time_ns),
        OLLA: Workload("field", "olla").c_mean,
    }


def print_table(other: str, pairs: dict[str, tuple[Measure, Measure]], rounds: int) -> None:
    print(f"{'ns':36}{'this':>9}{other:>9}{'ratio':>8}")
    for name, (ours, theirs) in pairs.items():
        this, that = np.array([(ours(), theirs()) for _ in range(rounds)]).T
        times = f"{np.median(this):9.1f}{np.median(that):9.1f}"
        print(f"{name:36}{times}{np.median(this / that):8.2f}", flush=True)


def compare_with_olla(only: str, rounds: int) -> None:
    ours = measures()
    print_table("olla", {name: (ours[name], ours[OLLA]) for name in ours if only in name}, rounds)


def compare_with_release(python: str, only: str, rounds: int) -> None:
    with subprocess.Popen(
        [python, Path(__file__).resolve(), "--serve"],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        text=True,
        # PYTHONPATH could make it import this release.
        env={name: value for name, value in os.environ.items() if name != "PYTHONPATH"},
    ) as other:

        def answer() -> str:
            return other.stdout.readline().strip() or sys.exit("the other release ended early")

        def ask(name: str) -> float:
            print(name, file=other.stdin, flush=True)
            return float(answer())

        ours = measures()
        print(f"this:  {Path(carq_rt.__file__).parent}\nother: {answer()}")
        pairs = {name: (ours[name], partial(ask, name)) for name in ours if only in name}
        print_table("other", pairs, rounds)


def serve() -> None:
    """Say which release this is, and then make each measurement that is named on a line."""
    served = measures()
    print(Path(carq_rt.__file__).parent, flush=True)
    for line in sys.stdin:
        print(served[line.strip()](), flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("--against", metavar="PYTHON", help="compare with that release")
    parser.add_argument("--rounds", metavar="N", type=int, default=7)
    parser.add_argument("--only", metavar="TEXT", default="", help="only rows with this text")
    parser.add_argument("--serve", action="store_true", help=argparse.SUPPRESS)
    options = parser.parse_args()
    if options.serve:
        serve()
    elif options.against:
        compare_with_release(options.against, options.only, options.rounds)
    else:
        compare_with_olla(options.only, options.rounds)


if __name__ == "__main__":
    main()
