"""Per-frame latency of each way to reach the kernel, on this machine."""

from __future__ import annotations

import gc
import os
import platform
from collections.abc import Callable, Iterator
from contextlib import nullcontext, suppress
from dataclasses import dataclass
from functools import partial
from itertools import chain, islice
from time import perf_counter_ns
from typing import Any

import numpy as np
from numpy.typing import NDArray

from carq_rt.benchmark._timing import Frames
from carq_rt.benchmark.library import c_source
from carq_rt.benchmark.round_trip import TRANSPORTS, probed_node
from carq_rt.controller._bank import ControllerBank
from carq_rt.controller._controller import Controller
from carq_rt.emulator._air import Air
from carq_rt.emulator.channel import Floats, generated_channel
from carq_rt.emulator.driver import Progress
from carq_rt.emulator.gaussian import BLOCK_SLOTS
from carq_rt.plan.plan import Plan

Nanoseconds = NDArray[np.int64]
EvictionBuffer = NDArray[np.uint8]

BATCH_SIZE = 1024
# Written before each cold call, to evict the core's own caches. The shared cache may keep some.
EVICTION_BYTES = 8 << 20
BANK_LINKS = 256
_KERNEL_PATHS = 8
_QUANTILES = {"median": 0.5, "p99": 0.99, "p99_9": 0.999, "worst": 1.0}


@dataclass(frozen=True)
class Latency:
    """One path's timings, each of which includes `timer_ns`."""

    path: str
    cache: str
    samples_ns: Nanoseconds
    timer_ns: float

    def quantiles_ns(self) -> dict[str, float]:
        values = np.quantile(self.samples_ns, list(_QUANTILES.values()), method="higher")
        return dict(zip(_QUANTILES, map(float, values), strict=True))

    def misses(self, deadline_us: float) -> int:
        return int((self.samples_ns > 1000 * deadline_us).sum())

    def meets(self, deadline_us: float) -> bool:
        return self.misses(deadline_us) <= self.samples_ns.size / 1000


def describe_machine() -> str:
    name = platform.processor() or platform.machine()
    with suppress(OSError), open("/proc/cpuinfo") as file:
        name = next((line.split(":")[1].strip() for line in file if "model name" in line), name)
    return f"{name}, {os.cpu_count()} cores, Python {platform.python_version()}"


def measure_latencies(plan: Plan, samples: int, progress: Progress) -> list[Latency]:
    """Every path, warm and then cold."""
    latencies = []
    trips = [(transport, False) for transport in TRANSPORTS] + [("ipc", True)]
    for latency in chain(
        kernel_latencies(plan, samples, samples // 100),
        *(_round_trips(plan, *trip, samples // 20, samples // 100) for trip in trips),
    ):
        latencies.append(latency)
        progress(len(latencies), 2 * (_KERNEL_PATHS + len(trips)))
    return latencies


def _round_trips(
    plan: Plan, transport: str, busy_poll: bool, warm: int, cold: int
) -> Iterator[Latency]:
    path = f"ZeroMQ {transport}" + ", busy-poll" * busy_poll
    lines = np.ones(EVICTION_BYTES, np.uint8)[::64]
    with probed_node(plan, transport, busy_poll) as prober:
        yield Latency(path, "warm", prober.sample(warm), timer_ns := timer_cost_ns())
        samples_ns = prober.sample(cold, before_each=partial(np.add, lines, 1, out=lines))
        yield Latency(path, "cold", samples_ns, timer_ns)


def fading_inputs(plan: Plan, count: int) -> tuple[Floats, NDArray[np.int32]]:
    """The reports of `count` slots on the plan's channel, and the failures that a source met.

    A fresh source that is given both makes the same decisions again, so it learns as on the air.
    """
    blocks = list(islice(generated_channel(plan.scenario, 0), count // BLOCK_SLOTS + 1))
    reports = np.concatenate([block.sd_report_db for block in blocks])[:count]
    actual = np.concatenate([block.sd_db for block in blocks])[:count]
    modes, source = plan.scenario.modes, Controller(plan, "source")
    packets, air = modes.frame_packets(), Air(modes, 0)
    failed = np.zeros(count, np.int32)
    for slot, (report_db, snr_db) in enumerate(zip(reports.tolist(), actual.tolist(), strict=True)):
        mode, power_db = source.decide(report_db)
        if mode:
            failed[slot] = len(air.failures("sd", slot, mode, snr_db + power_db, packets[mode]))
        source.feedback(packets[mode], failed.item(slot))
    return reports, failed


def kernel_latencies(plan: Plan, warm: int, cold: int) -> Iterator[Latency]:
    """The in-process paths: `warm` samples back to back, and `cold` ones with evicted caches."""
    snr_db, failed = fading_inputs(plan, max(warm, cold) + BATCH_SIZE)
    packets = tuple(plan.scenario.modes.frame_packets())
    reports, failures = snr_db.tolist(), failed.tolist()
    out = np.empty(BATCH_SIZE, np.int8), np.empty(BATCH_SIZE)
    decisions, frames = Frames(snr_db, None, packets), Frames(snr_db, failed, packets)

    def decide(controller: Controller, eviction: EvictionBuffer, elapsed: Nanoseconds) -> None:
        _time_each(controller.decide, reports, eviction, elapsed)

    def batch(controller: Controller, eviction: EvictionBuffer, elapsed: Nanoseconds) -> None:
        windows = [snr_db[at : at + BATCH_SIZE] for at in range(elapsed.size)]
        _time_each(partial(controller.decide_many, out=out), windows, eviction, elapsed)

    def frame(controller: Controller, eviction: EvictionBuffer, elapsed: Nanoseconds) -> None:
        def step(at: int) -> None:
            sent = packets[controller.decide(reports[at])[0]]
            controller.feedback(sent, failures[at])

        _time_each(step, list(range(elapsed.size)), eviction, elapsed)

    def bank(_: Controller, eviction: EvictionBuffer, elapsed: Nanoseconds) -> None:
        links, sizes = ControllerBank(plan, BANK_LINKS), np.array(packets)

        def step(at: int) -> None:
            sent = sizes[links.decide(snr_db[at : at + BANK_LINKS])[0]]
            links.feedback(sent, np.minimum(failed[at : at + BANK_LINKS], sent))

        _time_each(step, list(range(elapsed.size)), eviction, elapsed)

    no_eviction, idle = np.zeros(0, np.uint8), np.empty(warm, np.int64)
    decisions.time_each(None, no_eviction, idle)
    native_timer_ns, python_timer_ns = float(np.median(idle)), timer_cost_ns()
    paths: dict[str, tuple[Callable[..., object], float]] = {
        "Python call": (decide, python_timer_ns),
        "Cython call": (decisions.time_each, native_timer_ns),
        "C call": (decisions.time_each, native_timer_ns),
        f"batch of {BATCH_SIZE}": (batch, python_timer_ns),
        "Python, closed loop": (frame, python_timer_ns),
        "Cython, closed loop": (frames.time_each, native_timer_ns),
        "C, closed loop": (frames.time_each, native_timer_ns),
        f"bank of {BANK_LINKS}, closed loop": (bank, python_timer_ns),
    }
    caches = (("warm", warm, no_eviction), ("cold", cold, np.ones(EVICTION_BYTES, np.uint8)))
    for path, (measure, timer_ns) in paths.items():
        for cache, count, eviction in (("", min(warm, 1000), no_eviction), *caches):
            count = max(count // 20, 1) if measure is bank else count
            in_c = path.startswith(("C ", "C,"))
            with c_source(plan) if in_c else nullcontext(Controller(plan, "source")) as source:
                measure(source, eviction, elapsed := np.ones(count, np.int64))
            if cache:
                yield Latency(path, cache, elapsed, timer_ns)


def timer_cost_ns() -> float:
    """What reading Python's clock twice takes."""
    return float(np.median([-perf_counter_ns() + perf_counter_ns() for _ in range(10_000)]))


def _time_each(
    call: Callable[[Any], object], inputs: list[Any], eviction: EvictionBuffer, elapsed: Nanoseconds
) -> None:
    clock, lines, collecting = perf_counter_ns, eviction[::64], gc.isenabled()
    # The collector would charge the calls for walking this benchmark's own lists.
    gc.disable()
    try:
        for at, value in zip(range(elapsed.size), inputs, strict=False):
            if lines.size:
                lines += 1
                clock()
            start = clock()
            answer = call(value)
            elapsed[at] = clock() - start
            del answer
    finally:
        if collecting:
            gc.enable()
