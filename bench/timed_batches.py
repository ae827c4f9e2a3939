"""Timing `decide_many` for bench/kernel.py, in this release or in a process of another one."""

from __future__ import annotations

import os
import subprocess
import sys
import time
from collections.abc import Callable
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import numpy as np

import carq_rt

# A batch that does not fit the core's cache, and one that does.
SIZES = 1_000_000, 1024


def time_batches(decide: Callable[..., object], snr_db: Any, out: Any, size: int) -> float:
    """The CPU time in ns for one SNR, in batches of `size`."""
    # Short batches go through enough SNRs that the CPU cannot learn their branches.
    starts = range(0, min(snr_db.size, 16 * size), size)
    parts = [slice(start, start + size) for start in starts]
    calls = [(snr_db[part], (out[0][part], out[1][part])) for part in parts]
    calls *= max(200_000 // (size * len(calls)), 1)
    # Warm up, because the previous candidate may have left other arrays in the cache.
    decide(*calls[0])
    start_ns = time.thread_time_ns()
    for values, answers in calls:
        decide(values, answers)
    return (time.thread_time_ns() - start_ns) / (size * len(calls))


class OtherRelease:
    """Runs this file under `python`, and asks it for one measurement at a time."""

    def __init__(self, stack: ExitStack, python: str, folder: Path) -> None:
        self._folder = folder
        process = subprocess.Popen(
            [python, Path(__file__).resolve(), folder],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            text=True,
            # PYTHONPATH could make it import this release.
            env={name: value for name, value in os.environ.items() if name != "PYTHONPATH"},
        )
        self._process = stack.enter_context(process)

    def load(self, plan: carq_rt.Plan, snr_db: Any) -> tuple[Any, Any]:
        """Give it a plan and the SNRs. Returns its decisions."""
        plan.save(self._folder / "plan.json")
        np.save(self._folder / "snr_db.npy", snr_db)
        self._ask("load")
        return np.load(self._folder / "modes.npy"), np.load(self._folder / "powers_db.npy")

    def time_batches(self, size: int) -> float:
        return float(self._ask(size))

    def _ask(self, request: object) -> str:
        print(request, file=self._process.stdin, flush=True)
        return self._process.stdout.readline() or sys.exit("the other release ended early")


def serve(folder: Path) -> None:
    for request in sys.stdin:
        if request == "load\n":
            controller = carq_rt.Controller(carq_rt.Plan.load(folder / "plan.json"), "source")
            snr_db = np.load(folder / "snr_db.npy")
            out = controller.decide_many(snr_db)
            np.save(folder / "modes.npy", out[0])
            np.save(folder / "powers_db.npy", out[1])
            print("loaded", flush=True)
        else:
            print(time_batches(controller.decide_many, snr_db, out, int(request)), flush=True)


if __name__ == "__main__":
    serve(Path(sys.argv[1]))
