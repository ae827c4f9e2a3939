"""What a further link costs, and a bank's frame beside one link's frame from C, in one run."""

from __future__ import annotations

import ctypes
import time
import tracemalloc
from collections.abc import Callable
from functools import partial

import numpy as np

import carq_rt
from carq_rt.benchmark._timing import Frames
from carq_rt.benchmark.latency import fading_inputs
from carq_rt.benchmark.library import c_source
from carq_rt.controller.libcarq_folder import libcarq_folder

ROUNDS, LINKS, FRAMES, WARM_UP = 9, 1000, 200_000, 600


def timed(work: Callable[[], object], count: int) -> float:
    start = time.perf_counter_ns()
    work()
    return (time.perf_counter_ns() - start) / count


def further_links(plan: carq_rt.Plan) -> None:
    """The links are kept, so each is in memory that is new to the process."""
    first = carq_rt.Controller(plan, "source")
    library = ctypes.CDLL(str(libcarq_folder() / "lib/libcarq.so"))
    library.carq_clone.restype = ctypes.c_void_p
    python, in_c = [], []
    with c_source(plan) as (address, *_):
        handle = ctypes.c_void_p(address)
        makers = {
            "Python": lambda: python.extend(carq_rt.Controller(plan, "source") for _ in range(LINKS)),
            "C": lambda: in_c.extend(library.carq_clone(handle) for _ in range(LINKS)),
        }
        times = {name: [timed(make, LINKS) for _ in range(ROUNDS)] for name, make in makers.items()}
        tracemalloc.start()
        makers["Python"]()
        sizes = tracemalloc.get_traced_memory()[0] / LINKS, library.carq_clone_size(handle)
        tracemalloc.stop()
    print(f"A further link on {len(first.plan.scenario.modes.modes)} modes:")
    for (name, each), size in zip(times.items(), sizes, strict=True):
        print(f"  {name:8}{np.median(each) / 1000:6.1f} us{size / 1000:6.1f} kB")


def bank_frames(plan: carq_rt.Plan, count: int) -> None:
    """Each link starts at its own place in the reports that the C frames meet."""
    snr_db, failed = fading_inputs(plan, FRAMES)
    packets = plan.scenario.modes.frame_packets()
    frames, packets = Frames(snr_db, failed, packets), np.array(packets)
    places = np.random.default_rng(0).integers(FRAMES, size=count)
    tracemalloc.start()
    bank = carq_rt.ControllerBank(plan, count)
    size = tracemalloc.get_traced_memory()[0] / count
    tracemalloc.stop()

    def slots(number: int) -> float:
        spent = 0
        for _ in range(number):
            places[:] = (places + 1) % FRAMES
            reports_db, failures = snr_db[places], failed[places]
            start = time.perf_counter_ns()
            sent = packets[bank.decide(reports_db)[0]]
            bank.feedback(sent, np.minimum(failures, sent))
            spent += time.perf_counter_ns() - start
        return spent / number / count

    def one_link() -> float:
        with c_source(plan) as source:
            return timed(partial(frames.run, source), FRAMES)

    slots(WARM_UP)
    ours, in_c = np.median([(slots(32), one_link()) for _ in range(ROUNDS)], axis=0)
    print(f"{count:8,}{ours:9.0f}{in_c:9.0f}{ours / in_c:8.2f}{size / 1000:8.1f}", flush=True)


if __name__ == "__main__":
    link = carq_rt.load_scenario("link")
    further_links(carq_rt.make_plan(link.replace(modes=carq_rt.load_modes("nr-256qam"))))
    print("   links  bank ns     C ns   ratio      kB")
    for links in (100, 1000, 10_000, 100_000):
        bank_frames(carq_rt.make_plan(link), links)
