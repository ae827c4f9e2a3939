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

ROUNDS, LINKS, FRAMES, SLOTS, STRIDE = 15, 1000, 200_000, 32, 101


def timed(work: Callable[[], object], count: int) -> float:
    start = time.perf_counter_ns()
    work()
    return (time.perf_counter_ns() - start) / count


def further_links(plan: carq_rt.Plan) -> None:
    """Links that are kept need new pages from the system. Those that are closed reuse them."""
    first = carq_rt.Controller(plan, "source")
    library = ctypes.CDLL(str(libcarq_folder() / "lib/libcarq.so"))
    library.carq_clone.restype, library.carq_close.argtypes = ctypes.c_void_p, [ctypes.c_void_p]
    kept: list[object] = []

    def microseconds(make: Callable[[], object], end: Callable[[object], object]) -> float:
        def work() -> None:
            for _ in range(LINKS):
                end(make())

        return float(np.median([timed(work, LINKS) for _ in range(ROUNDS)])) / 1000

    in_python = partial(carq_rt.Controller, first.plan, "source")
    tracemalloc.start()
    kept.extend(in_python() for _ in range(LINKS))
    python_size = tracemalloc.get_traced_memory()[0] / LINKS
    tracemalloc.stop()
    print(f"A further link on {len(plan.scenario.modes.modes)} modes: us, us in new pages, kB")
    with c_source(plan) as (address, *_):
        handle = ctypes.c_void_p(address)
        in_c, c_size = partial(library.carq_clone, handle), library.carq_clone_size(handle)
        for name, make, close, size in (
            ("Python", in_python, id, python_size),
            ("C", in_c, library.carq_close, c_size),
        ):
            times = microseconds(make, close), microseconds(make, kept.append)
            print(f"{name:>8}{times[0]:9.1f}{times[1]:9.1f}{size / 1000:9.2f}")


def bank_frames(plan: carq_rt.Plan, count: int, threads: int = 1) -> float:
    """Prints a row, and returns the bank's nanoseconds for one link's frame.

    Each link goes on from its own place in the run that C makes, so both do the same work.
    """
    snr_db, failed = fading_inputs(plan, FRAMES)
    packets = plan.scenario.modes.frame_packets()
    source, states = carq_rt.Controller(plan, "source"), []
    for start in range(0, FRAMES - ROUNDS * SLOTS, STRIDE):
        states.append(source.save_state())
        Frames(snr_db[start : start + STRIDE], failed[start:], packets).run(source)
    frames, packets = Frames(snr_db, failed, packets), np.array(packets)
    places = STRIDE * np.random.default_rng(0).integers(len(states), size=count)
    tracemalloc.start()
    bank = carq_rt.ControllerBank(plan, count, threads=threads)
    size = tracemalloc.get_traced_memory()[0] / count
    tracemalloc.stop()
    for link, place in zip(bank, places, strict=True):
        link.load_state(states[place // STRIDE])

    def slots() -> float:
        spent = 0
        for _ in range(SLOTS):
            reports_db, failures = snr_db[places], failed[places]
            start = time.perf_counter_ns()
            sent = packets[bank.decide(reports_db)[0]]
            bank.feedback(sent, np.minimum(failures, sent))
            spent += time.perf_counter_ns() - start
            places[:] += 1
        return spent / SLOTS / count

    def one_link() -> float:
        with c_source(plan) as source:
            return timed(partial(frames.run, source), FRAMES)

    ours, in_c = np.median([(slots(), one_link()) for _ in range(ROUNDS)], axis=0)
    times = f"{ours:9.0f}{in_c:9.0f}{ours / in_c:8.2f}"
    print(f"{count:8,}{threads:9}{times}{size / 1000:8.1f}", flush=True)
    return float(ours)


if __name__ == "__main__":
    link = carq_rt.load_scenario("link")
    further_links(carq_rt.make_plan(link.replace(modes=carq_rt.load_modes("nr-256qam"))))
    print("   links  threads  bank ns     C ns   ratio      kB")
    plan = carq_rt.make_plan(link)
    one_thread = {links: bank_frames(plan, links) for links in (100, 1000, 10_000, 100_000)}
    two_threads = bank_frames(plan, 10_000, threads=2)
    print(
        f"At 10,000 links, two threads are {one_thread[10_000] / two_threads:.2f}x as fast as one"
    )
