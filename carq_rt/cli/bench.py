"""``carq-rt bench``."""

from typing import Annotated

from carq_rt.cli.option_groups import setting
from carq_rt.cli.output import (
    JsonFlag,
    plot_option,
    print_json,
    print_table,
    progress,
    say,
    say_written,
)
from carq_rt.errors import require_integer, require_number
from carq_rt.plan.plan import Plan
from carq_rt.planning.schemes import make_plan

_LEGEND = """\
A "call" is one decision from the plan's tables. "Closed loop" is a decision and its feedback.
The "decide" rows time that decision alone, which is what a radio waits for.
"Cold" calls start with empty CPU caches. "Late" counts the calls that missed the deadline."""


def command(
    plan: str | None = setting("FILE", "The plan to time. Default: optimal on textbook."),
    deadline_us: float = setting("US", "Your frame time. Default: 2000, as in HIPERLAN/2.", 2000.0),
    samples: int = setting(
        "N", "Warm calls for each path; cold runs and slow paths get fewer. Default: 100000.", 10**5
    ),
    plot: Annotated[str | None, plot_option("the latency tails")] = None,
    as_json: JsonFlag = False,
) -> None:
    """Measure per-frame latency here, against your frame time."""
    from carq_rt.benchmark.latency import QUANTILES, describe_machine, measure_latencies
    from carq_rt.benchmark.latency_figure import draw_latencies

    require_number("--deadline-us", deadline_us, 1e-3, 1e9)
    require_integer("--samples", samples, 100, 10_000_000)
    timed = Plan.load(plan) if plan else make_plan()
    with progress("Timing") as advance:
        latencies = measure_latencies(timed, samples, advance)
    if plot:
        draw_latencies(latencies, deadline_us, plot)
    rows = [latency.summary(deadline_us) for latency in latencies]
    if as_json:
        print_json({"machine": describe_machine(), "deadline_us": deadline_us, "paths": rows})
        return
    say(f"Scheme {timed.scheme} on {describe_machine()}")
    cells = []
    for row in rows:
        path = row["path"] if row["cache"] == "warm" else ""
        times = (row[key] for key in QUANTILES)
        cells.append((path, row["cache"], *map(_microseconds, times), f"{row['misses']:,}"))
    print_table(("path, times in µs", "cache", "median", "99%", "99.9%", "worst", "late"), cells)
    say(f"\n{_LEGEND}")
    timer_ns = {row["path"]: row["timer_ns"] for row in rows if row["cache"] == "warm"}
    native, python = timer_ns["C call"], timer_ns["Python call"]
    say(f"Times include the timer: {native:.0f} ns in C and Cython, {python:.0f} ns in Python.")
    late = dict.fromkeys(row["path"] for row in rows if not row["meets_deadline"])
    if late:
        say(f"Over 0.1% of calls MISS the {deadline_us:g} µs deadline on: {'; '.join(late)}.")
    else:
        say(f"Every path meets the {deadline_us:g} µs deadline in 99.9% of calls.")
    say_written(plot)


def _microseconds(ns: float) -> str:
    if ns < 1e3:
        return f"{ns / 1000:.3f}"
    return f"{ns / 1000:.1f}" if ns < 1e5 else f"{ns / 1000:.0f}"
