"""How long `make_plan` takes, each time in a fresh process so that nothing is cached or imported.

The jobs take turns. With --against, one of them is another release on `field`.
"""

from __future__ import annotations

import argparse
import os
import shutil
import statistics
import subprocess
import sys
import tempfile
from typing import NamedTuple

PROGRAM = """
import resource, sys, time, numpy, carq_rt
from carq_rt import load_modes, load_scenario

def modes(count):
    # Rates from 0.25 to 5 bits per symbol, each needing about 4 dB more than Shannon's SNR.
    rates = numpy.linspace(0.25, 5, count).tolist()
    made = (carq_rt.Mode(name=f"{{r:.2f}}", rate=r, a=90, g=3.5 / (2**r - 1)) for r in rates)
    return carq_rt.ModeTable(name="even", slot_symbols=17280, modes=tuple(made))

def peak_mb():
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024

scenario = load_scenario({0.scenario!r}).replace({0.changes})
start = time.perf_counter()
start_cpu = time.process_time()
start_mb = peak_mb()
try:
    plan = carq_rt.make_plan(scenario, {0.scheme!r})
except carq_rt.InfeasibleError:
    if not {0.refused}:
        raise
if {0.slots}:
    start = time.perf_counter()
    start_cpu = time.process_time()
    start_mb = 0
    carq_rt.simulate(plan, slots={0.slots})
print(time.perf_counter() - start, time.process_time() - start_cpu, peak_mb() - start_mb)
"""


class Job(NamedTuple):
    scenario: str
    changes: str = ""
    scheme: str = "optimal"
    refused: bool = False
    python: str = sys.executable
    # If given, the cost is that of simulating the plan, with the whole process's peak memory.
    slots: int = 0


class Cost(NamedTuple):
    """`memory_mb` is what planning adds to the peak of the process."""

    seconds: float
    cpu_seconds: float
    memory_mb: float


USUAL = {name: Job(name) for name in ("textbook", "field", "link", "edge")}
HARD = {
    "field, olla": Job("field", scheme="olla"),
    "link, olla": Job("link", scheme="olla"),
    "field, nr-64qam": Job("field", "modes=load_modes('nr-64qam')"),
    "field, refused at -10 dB": Job("field", "snr_db=-10", refused=True),
}
# Each has a job of the usual size, and one about ten times as large.
GROWTH = {
    "field, {} modes": {count: Job("field", f"modes=modes({count})") for count in (6, 60)},
    "edge, {} relay(s)": {count: Job("edge", f"relays={count}") for count in (1, 8)},
    "simulate, {} M slots": {count: Job("link", slots=count * 10**6) for count in (1, 10)},
    "simulate, {} modes": {n: Job("link", f"modes=modes({n})", slots=10**6) for n in (6, 60)},
    "simulate, {} relay(s)": {n: Job("edge", f"relays={n}", slots=10**6) for n in (1, 8)},
}
OTHER = "field, other release"


def measure(jobs: dict[str, Job], rounds: int) -> dict[str, Cost]:
    """The median cost of each job."""
    costs: dict[str, list[list[float]]] = {name: [] for name in jobs}
    # In an empty folder, each interpreter finds its own release and not a checkout.
    with tempfile.TemporaryDirectory() as folder:
        for _ in range(rounds):
            for name, job in jobs.items():
                command = [job.python, "-c", PROGRAM.format(job)]
                costs[name].append(
                    [*map(float, subprocess.check_output(command, cwd=folder).split())]
                )
    return {
        name: Cost(*map(statistics.median, zip(*runs, strict=True))) for name, runs in costs.items()
    }


def report(costs: dict[str, Cost], reference: str | None) -> None:
    for name, cost in costs.items():
        line = f"{name:25} {cost.seconds:5.2f} s, {cost.cpu_seconds:5.2f} s of CPU, "
        line += f"{cost.memory_mb:4.0f} MB"
        if reference and name != reference:
            ratios = (
                ours / max(theirs, 1e-9)
                for ours, theirs in zip(cost, costs[reference], strict=True)
            )
            line += f"; over {reference}: {', '.join(f'{ratio:.2f}' for ratio in ratios)}"
        print(line, flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--against", metavar="PYTHON", help="an interpreter with another release")
    parser.add_argument("--rounds", type=int, default=5, help="runs of each job")
    parser.add_argument("--only", choices=("usual", "hard", "growth"), help="one group of jobs")
    args = parser.parse_args()
    if args.rounds < 1:
        parser.error("--rounds must be at least 1")
    other = {}
    if args.against:
        if not (python := shutil.which(args.against)):
            parser.error(f"--against: {args.against} is not a program")
        other = {OTHER: Job("field", python=os.path.abspath(python))}
    for group, jobs in (("usual", USUAL), ("hard", HARD)):
        if args.only in (None, group):
            report(measure(other | jobs, args.rounds), OTHER if other else None)
    for name, sizes in GROWTH.items() if args.only in (None, "growth") else ():
        jobs = {name.format(count): job for count, job in sizes.items()}
        report(measure(jobs, args.rounds), next(iter(jobs)))


if __name__ == "__main__":
    main()
