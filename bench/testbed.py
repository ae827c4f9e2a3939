"""Checks what docs/testbed.md says of the network, at full size and with real processes.

    python bench/testbed.py [CHECK ...]

Without arguments it runs them all, which takes about a quarter of an hour. `partition` needs root.
"""

import itertools
import os
import signal
import sys
import time
from pathlib import Path

import carq_rt
from carq_rt.testbed.child import Job
from carq_rt.testbed.launcher import launch
from carq_rt.testbed.radio.faults import CONTROL_FAULTS, Faults
from carq_rt.testbed.radio.server import RadioSettings
from carq_rt.testbed.wire.messages import PARTS, ROLES

# Drop this script's folder, where `testbed` would mean this script and not the tests' helpers.
sys.path.pop(0)
sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from testbed.in_memory import FIELD, SCHEMES, plan_for
from testbed.rig import RADIO_HOST, Rig, namespaces

COUNTS = ("offered", "delivered", "lost", "pending")


def counts(result):
    return [getattr(result, name) for name in COUNTS]


def equality():
    """Every scheme, transport, loop and outage rule, against `simulate`."""
    cases = list(itertools.product(SCHEMES, ("ipc", "tcp"), (False, True), ("wait", "drop")))
    same = 0
    for seed, (scheme, transport, open_loop, outage) in enumerate(cases):
        plan = plan_for(scheme)
        truth = FIELD.replace(relay_outage=outage)
        radio = RadioSettings(scenario=truth, slots=2000, seed=seed)
        ran = launch(plan, radio, Job(open_loop=open_loop), transport=transport).result
        simulated = carq_rt.simulate(
            plan, slots=2000, seed=seed, scenario=truth, open_loop=open_loop
        )
        same += counts(ran) == counts(simulated)
    print(f"{same} of {len(cases)} runs have the counts of a simulation")


def faults():
    """100,000 slots with 5% of control messages affected."""
    plan = plan_for("optimal")
    clean = carq_rt.simulate(plan, slots=100_000)
    mixed = Faults(**dict.fromkeys(CONTROL_FAULTS, 0.0125))
    for name, injected in (("1.25% each", mixed), ("5% lost", Faults(control_loss=0.05))):
        done = launch(plan, RadioSettings(scenario=FIELD, slots=100_000, faults=injected), Job())
        result = done.result
        ledger = done.statuses["destination"]
        print(
            f"{name}: {counts(result)}, unaccounted {result.offered - sum(counts(result)[1:])}, "
            f"twice {ledger['duplicated']}, corrupted {ledger['corrupted']}, "
            f"loss {result.plr:.2e}, goodput {result.goodput / clean.goodput:.1%} of clean"
        )


def seconds_until(rig, condition):
    start = time.monotonic()
    rig.wait_for(condition)
    return time.monotonic() - start


def restart_time(rig, part, options):
    rig.wait_for_traffic()
    rig.kill(part)
    time.sleep(0.7)
    record = rig.folder / "deliveries"
    size = record.stat().st_size
    rig.start(part, *options)
    if part in ("source", "radio"):
        return seconds_until(rig, lambda: record.stat().st_size > size)
    return seconds_until(rig, lambda: rig.read(part, "slot") > 0)


def restarts():
    """Time from restarting a killed part to the next delivery, or to its first traffic."""
    for pace in ([], ["--slot-ms", 5]):
        with Rig(plan_for("optimal")) as rig:
            rig.start_witness()
            rig.start("radio", *pace)
            rig.start("source")
            rig.start("relay")
            for part in ("source", "relay", "radio", "destination"):
                times = [restart_time(rig, part, pace * (part == "radio")) for _ in range(5)]
                label = "5 ms slots" if pace else "lockstep"
                print(f"{label}, {part}: {min(times):.2f} to {max(times):.2f} s")


def partition():
    """Each host in turn is cut off for 2 s. TCP with CURVE, in namespaces."""
    address = f"tcp://{RADIO_HOST}:5770"
    with (
        namespaces() as (hosts, plug),
        Rig(plan_for("optimal"), radio=address, keys=True, hosts=hosts) as rig,
    ):
        for part in PARTS:
            rig.start(part, *["--slot-ms", 5] * (part == "radio"))
        for part in PARTS:
            rig.wait_for_traffic()
            plug(part, False)
            rig.listen(2)
            plug(part, True)
            back = seconds_until(rig, lambda: rig.read("radio", "present") == list(ROLES))
            print(f"{part}: back {back:.2f} s after the partition")
        rig.wait_for_traffic()


def cpu_seconds(pid):
    threads = Path(f"/proc/{pid}/task").iterdir()
    return sum(int((thread / "schedstat").read_text().split()[0]) for thread in threads) / 1e9


def idle():
    """An idle part's share of a core, and how long it takes to stop when its peers are gone."""
    for parts, number in itertools.product((ROLES, ("radio", "source")), ("SIGINT", "SIGTERM")):
        with Rig(plan_for("optimal")) as rig:
            pids = {part: rig.start(part).pid for part in parts}
            for part in parts:
                rig.read(part, "slot")
            rig.listen(1)
            before = {part: cpu_seconds(pid) for part, pid in pids.items()}
            rig.listen(10)
            shares = {part: (cpu_seconds(pid) - before[part]) / 10 for part, pid in pids.items()}
            for part in parts:
                start = time.monotonic()
                rig.running[part].send_signal(getattr(signal, number))
                rig.last_words(part)
                print(f"{part}: idle {shares[part]:.2%}, {number} {time.monotonic() - start:.2f} s")


def resident_mb(pid):
    return int(Path(f"/proc/{pid}/statm").read_text().split()[1]) * os.sysconf("SC_PAGE_SIZE") / 1e6


def memory():
    """Resident megabytes over 300,000 slots with faults."""
    with Rig(plan_for("optimal")) as rig:
        pids = {role: rig.start(role).pid for role in ROLES}
        pids["radio"] = rig.start("radio", "--control-loss", 0.01, "--control-delay", 0.01).pid
        for mark in (10_000, *range(50_000, 300_001, 50_000)):
            while rig.read("radio", "slot") < mark:
                rig.listen(0.2)
            sizes = ", ".join(f"{part} {resident_mb(pid):.1f}" for part, pid in pids.items())
            print(f"slot {mark:,}: {sizes}")


if __name__ == "__main__":
    CHECKS = {f.__name__: f for f in (equality, faults, restarts, partition, idle, memory)}
    for name in sys.argv[1:] or CHECKS:
        print(f"\n{name}: {CHECKS[name].__doc__} Load: {os.getloadavg()[0]:.2f}", flush=True)
        CHECKS[name]()
