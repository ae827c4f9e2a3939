"""``carq-rt bench``."""

from __future__ import annotations

from typing import TYPE_CHECKING, Annotated

from carq_rt.cli.output import (
    JsonFlag,
    new_table,
    option,
    out,
    plot_option,
    print_json,
    progress,
    say,
)
from carq_rt.errors import require_integer, require_number
from carq_rt.plan.plan import Plan
from carq_rt.planning.schemes import make_plan

if TYPE_CHECKING:
    from carq_rt.benchmark.latency import Latency


def command(
    plan: Annotated[
        str | None, option("--plan", "FILE", "The plan to time. Default: optimal on textbook.")
    ] = None,
    deadline_us: Annotated[
        float, option("--deadline-us", "US", "Your frame time. Default: 2000, as in HIPERLAN/2.")
    ] = 2000.0,
    samples: Annotated[
        int,
        option(
            "--samples",
            "N",
            "Warm calls for each path. Round trips get a 20th of that, and cold runs a 100th. "
            "Default: 100000.",
        ),
    ] = 100_000,
    plot: Annotated[str | None, plot_option("the latency tails")] = None,
    as_json: JsonFlag = False,
) -> None:
    """Measure per-frame latency here, against your frame time."""
    from carq_rt.benchmark.latency import describe_machine, measure_latencies
    from carq_rt.benchmark.latency_figure import draw_latencies

    require_number("--deadline-us", deadline_us, 1e-3, 1e9)
    require_integer("--samples", samples, 100, 10_000_000)
    timed = Plan.load(plan) if plan else make_plan()
    with progress("Timing") as advance:
        latencies = measure_latencies(timed, samples, advance)
    if plot:
        draw_latencies(latencies, deadline_us, plot)
    if as_json:
        rows = [
            {
                "path": latency.path,
                "cache": latency.cache,
                "samples": latency.samples_ns.size,
                **{f"{name}_ns": ns for name, ns in latency.quantiles_ns().items()},
                "timer_ns": latency.timer_ns,
                "misses": latency.misses(deadline_us),
                "meets_deadline": latency.meets(deadline_us),
            }
            for latency in latencies
        ]
        print_json({"machine": describe_machine(), "deadline_us": deadline_us, "paths": rows})
        return
    say(f"Scheme {timed.scheme} on {describe_machine()}\n")
    _print_latencies(latencies, deadline_us)
    if plot:
        say(f"Wrote {plot}.")


def _print_latencies(latencies: list[Latency], deadline_us: float) -> None:
    table = new_table("path, times in µs", "cache", "median", "99%", "99.9%", "worst", "late")
    for latency in latencies:
        table.add_row(
            latency.path * (latency.cache == "warm"),
            latency.cache,
            *(
                f"{ns / 1000:.{3 if ns < 1e3 else 1 if ns < 1e5 else 0}f}"
                for ns in latency.quantiles_ns().values()
            ),
            f"{latency.misses(deadline_us):,}",
        )
    out.print(table)
    native, python = (f(latency.timer_ns for latency in latencies) for f in (min, max))
    say(f"\nTimes include the timer: {native:.0f} ns in C and Cython, {python:.0f} ns in Python.")
    late = dict.fromkeys(latency.path for latency in latencies if not latency.meets(deadline_us))
    if late:
        say(f"Over 0.1% of calls MISS the {deadline_us:g} µs deadline on: {'; '.join(late)}.")
    else:
        say(f"Every path meets the {deadline_us:g} µs deadline in 99.9% of calls.")
