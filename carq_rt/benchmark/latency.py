"""Per-frame latency of each way to reach the kernel, on this machine."""

import os
import platform
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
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
from carq_rt.deferred import Floats
from carq_rt.emulator._air import Air
from carq_rt.emulator.channel import generated_channel
from carq_rt.emulator.driver import Progress
from carq_rt.emulator.gaussian import BLOCK_SLOTS
from carq_rt.plan.plan import Plan

Nanoseconds = NDArray[np.int64]

BATCH_SIZE = 1024
# Written before each cold call, to evict the core's own caches. The shared cache may keep data.
EVICTION_BYTES = 8 << 20
BANK_LINKS = 256
_IN_PROCESS_PATHS = 12
_CACHE_LINE_BYTES = 64
QUANTILES = {"median_ns": 0.5, "p99_ns": 0.99, "p99_9_ns": 0.999, "worst_ns": 1.0}


@dataclass(frozen=True)
class Latency:
    """One path's timings, each of which includes `timer_ns`."""

    path: str
    cache: str
    samples_ns: Nanoseconds
    timer_ns: float

    def summary(self, deadline_us: float) -> dict[str, Any]:
        times_ns = np.quantile(self.samples_ns, list(QUANTILES.values()), method="higher")
        misses = int((self.samples_ns > 1000 * deadline_us).sum())
        return {
            "path": self.path,
            "cache": self.cache,
            "samples": self.samples_ns.size,
            **dict(zip(QUANTILES, map(float, times_ns), strict=True)),
            "timer_ns": self.timer_ns,
            "misses": misses,
            "meets_deadline": misses <= self.samples_ns.size / 1000,
        }


def describe_machine() -> str:
    name = platform.processor() or platform.machine()
    with suppress(OSError), open("/proc/cpuinfo") as file:
        models = (line.split(":")[1].strip() for line in file if "model name" in line)
        name = next(models, name)
    return f"{name}, {os.cpu_count()} cores, Python {platform.python_version()}"


def measure_latencies(plan: Plan, samples: int, progress: Progress) -> list[Latency]:
    """Time every path: `samples` calls in a row, then a hundredth as many with cold caches."""
    inputs = fading_inputs(plan, samples + BATCH_SIZE)
    warm_ups = _in_process(plan, *inputs, "warm", min(samples, 1000))
    warm_runs = _in_process(plan, *inputs, "warm", samples)
    cold_runs = _in_process(plan, *inputs, "cold", samples // 100)
    # The generators advance together, so each path is warmed up just before it is timed.
    in_process = (runs[1:] for runs in zip(warm_ups, warm_runs, cold_runs, strict=True))
    nodes = [(transport, False) for transport in TRANSPORTS] + [("ipc", True)]
    round_trips = (_round_trips(plan, *node, samples) for node in nodes)
    latencies: list[Latency] = []
    for done, warm_and_cold in enumerate(chain(in_process, round_trips), 1):
        latencies += warm_and_cold
        progress(done, _IN_PROCESS_PATHS + len(nodes))
    return latencies


def _round_trips(plan: Plan, transport: str, busy_poll: bool, samples: int) -> list[Latency]:
    path = f"ZeroMQ {transport}, busy-poll" if busy_poll else f"ZeroMQ {transport}"
    timer_ns = _timer_cost_ns()
    lines = np.ones(EVICTION_BYTES, np.uint8)[::_CACHE_LINE_BYTES]
    with probed_node(plan, transport, busy_poll) as prober:
        warm = prober.sample(samples // 20)
        cold = prober.sample(samples // 100, before_each=partial(np.add, lines, 1, out=lines))
    return [Latency(path, "warm", warm, timer_ns), Latency(path, "cold", cold, timer_ns)]


def fading_inputs(plan: Plan, count: int) -> tuple[Floats, NDArray[np.int32]]:
    """The reports of `count` slots on the plan's channel, and the failures that a source met.

    A new source that is given both repeats those decisions, so it learns as it did on the link.
    """
    blocks = list(islice(generated_channel(plan.scenario, 0), count // BLOCK_SLOTS + 1))
    reports = np.concatenate([block.sd_report_db for block in blocks])[:count]
    actual = np.concatenate([block.sd_db for block in blocks])[:count]
    modes = plan.scenario.modes
    source = Controller(plan, "source")
    packets = modes.frame_packets()
    air = Air(modes, 0)
    failed = np.zeros(count, np.int32)
    for slot, (report_db, snr_db) in enumerate(zip(reports.tolist(), actual.tolist(), strict=True)):
        mode, power_db = source.decide(report_db)
        if mode:
            failed[slot] = len(air.failures("sd", slot, mode, snr_db + power_db, packets[mode]))
        source.feedback(packets[mode], failed.item(slot))
    return reports, failed


def _in_process(
    plan: Plan, snr_db: Floats, failed: NDArray[np.int32], cache: str, count: int
) -> Iterator[Latency]:
    """`count` calls on each path but the round trips, each with a fresh source."""
    eviction = np.ones(EVICTION_BYTES if cache == "cold" else 0, np.uint8)
    lines = eviction[::_CACHE_LINE_BYTES]
    reports = snr_db[:count].tolist()
    failures = failed[:count].tolist()
    packets = plan.scenario.modes.frame_packets()
    packets_by_mode = np.array(packets)
    out = np.empty(BATCH_SIZE, np.int8), np.empty(BATCH_SIZE)
    source = Controller(plan)
    bank = ControllerBank(plan, BANK_LINKS)
    open_loop = Frames(snr_db, None, ())
    closed_loop = Frames(snr_db, failed, tuple(packets))

    def from_python(path: str, call: Callable[[Any], object], inputs: Iterable[Any]) -> Latency:
        return Latency(path, cache, _time_each(call, inputs, lines), _timer_cost_ns())

    def compiled_timer_ns() -> float:
        timer_ns = np.ones(count, np.int64)
        open_loop.time_each(None, eviction[:0], timer_ns)
        return float(np.median(timer_ns))

    def compiled(suffix: str, frames: Frames) -> Iterator[Latency]:
        in_cython, in_c = np.ones((2, count), np.int64)
        frames.time_each(Controller(plan), eviction, in_cython)
        yield Latency(f"Cython{suffix}", cache, in_cython, compiled_timer_ns())
        with c_source(plan) as addresses:
            frames.time_each(addresses, eviction, in_c)
        yield Latency(f"C{suffix}", cache, in_c, compiled_timer_ns())

    def apart(language: str, times_ns: Nanoseconds, timer_ns: float) -> Iterator[Latency]:
        for call, samples_ns in zip(("decide", "feedback"), times_ns, strict=True):
            yield Latency(f"{language}, closed loop: {call}", cache, samples_ns, timer_ns)

    def frame(at: int) -> None:
        source.feedback(packets[source.decide(reports[at])[0]], failures[at])

    def bank_frames(at: int) -> None:
        sent = packets_by_mode[bank.decide(snr_db[at : at + BANK_LINKS])[0]]
        bank.feedback(sent, np.minimum(failed[at : at + BANK_LINKS], sent))

    yield from_python("Python call", Controller(plan).decide, reports)
    yield from compiled(" call", open_loop)
    windows = (snr_db[at : at + BATCH_SIZE] for at in range(count))
    yield from_python(f"batch of {BATCH_SIZE}", partial(source.decide_many, out=out), windows)
    yield from_python("Python, closed loop", frame, range(count))
    yield from compiled(", closed loop", closed_loop)
    in_python = time_calls_apart(Controller(plan), reports, failures, packets, lines)
    yield from apart("Python", in_python, _timer_cost_ns())
    in_c = np.ones((2, count), np.int64)
    with c_source(plan) as addresses:
        closed_loop.time_apart(addresses, eviction, in_c[0], in_c[1])
    yield from apart("C", in_c, compiled_timer_ns())
    yield from_python(f"bank of {BANK_LINKS}, closed loop", bank_frames, range(count // 20 or 1))


def _timer_cost_ns() -> float:
    """The time between two readings of Python's clock, with nothing between them."""
    return float(np.median([-perf_counter_ns() + perf_counter_ns() for _ in range(10_000)]))


def _time_each(
    call: Callable[[Any], object], inputs: Iterable[Any], cache_lines: NDArray[np.uint8]
) -> Nanoseconds:
    # The loop keeps no object that the garbage collector tracks, so no collection starts in a call.
    clock = perf_counter_ns
    elapsed = []
    for value in inputs:
        _evict_caches(cache_lines)
        start = clock()
        answer = call(value)
        end = clock()
        elapsed.append(end - start)
        del answer
    return np.array(elapsed)


def time_calls_apart(
    source: Controller,
    reports_db: Sequence[float],
    failures: Sequence[int],
    packets: Sequence[int],
    cache_lines: NDArray[np.uint8],
) -> Nanoseconds:
    """Two rows: the time of each `decide` from Python, and of the `feedback` after it."""
    clock = perf_counter_ns
    decide = source.decide
    feedback = source.feedback
    decide_ns, feedback_ns = [], []
    for report_db, failed in zip(reports_db, failures, strict=True):
        _evict_caches(cache_lines)
        start = clock()
        answer = decide(report_db)
        end = clock()
        decide_ns.append(end - start)
        sent = packets[answer[0]]
        del answer
        _evict_caches(cache_lines)
        start = clock()
        feedback(sent, failed)
        end = clock()
        feedback_ns.append(end - start)
    return np.array([decide_ns, feedback_ns])


def _evict_caches(cache_lines: NDArray[np.uint8]) -> None:
    if cache_lines.size:
        cache_lines += 1
        # Bring the clock back into the cache, so that only the timed call is cold.
        perf_counter_ns()
