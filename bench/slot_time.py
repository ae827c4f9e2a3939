"""The time of all the exchanges of one slot: `carq-rt run` in lockstep on `field`, four processes.

    python bench/slot_time.py [--against PYTHON] [--transport tcp] [--rounds N] [--seconds S]

This release runs on its own ZMTP and with --libzmq. PYTHON is an interpreter that has another
release. They take turns, each with its own plan. The slots are read from the radio's status during
the run, so start-up is left out. The CPU time is that of all the processes, from Linux's /proc. It
varies less than the time on the clock if the machine is busy.
"""

import argparse
import os
import signal
import socket
import subprocess
import sys
import tempfile
import time
from contextlib import closing
from pathlib import Path

import numpy as np

from carq_rt.testbed.wire.endpoints import load_endpoints
from carq_rt.testbed.wire.messages import PARTS
from carq_rt.testbed.wire.sockets import Sockets
from carq_rt.testbed.wire.status import Watcher

WARM_UP_SLOTS = 500


def free_port() -> int:
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return probe.getsockname()[1]


def write_endpoints(folder: Path, transport: str) -> Path:
    air = f"ipc://{folder}/air" if transport == "ipc" else f"tcp://127.0.0.1:{free_port()}"
    tables = [f'[{part}]\nstatus = "ipc://{folder}/{part}"\n' for part in PARTS]
    path = folder / "endpoints.toml"
    path.write_text("".join(tables) + f'address = "{air}"\n')
    return path


def cpu_seconds(launcher: int) -> float:
    """The CPU time of the launcher's children, with all their threads."""
    children = Path(f"/proc/{launcher}/task/{launcher}/children").read_text().split()
    threads = (path for child in children for path in Path(f"/proc/{child}/task").iterdir())
    return sum(int((path / "schedstat").read_text().split()[0]) for path in threads) / 1e9


def slot_us(command: list[str], endpoints: Path, seconds: float) -> tuple[float, float]:
    """A slot's time on the clock, and its CPU time."""
    words = [*command, "--endpoints", str(endpoints), "--slots", "1000000"]
    marks: list[tuple[float, float, int]] = []
    with (
        closing(Sockets(load_endpoints(endpoints), None, None, False)) as sockets,
        start(words, endpoints.parent) as run,
    ):
        watcher = Watcher(sockets, ["radio"])
        try:
            while not marks or marks[-1][0] - marks[0][0] < seconds:
                if run.poll() is not None:
                    sys.exit(f"this ended early: {' '.join(words)}")
                for status in watcher.watch(0.2):
                    if status["slot"] > WARM_UP_SLOTS:
                        marks.append((time.monotonic(), cpu_seconds(run.pid), status["slot"]))
        finally:
            run.send_signal(signal.SIGTERM)
    clock_s, cpu_s, slots = np.subtract(marks[-1], marks[0])
    return clock_s / slots * 1e6, cpu_s / slots * 1e6


def start(words: list[str], folder: Path) -> subprocess.Popen[bytes]:
    # Another release would import this one from the current folder, or from PYTHONPATH.
    environment = dict(os.environ)
    if words[0] != sys.executable:
        environment.pop("PYTHONPATH", None)
    quiet = subprocess.DEVNULL
    return subprocess.Popen(words, cwd=folder, env=environment, stdout=quiet, stderr=quiet)


def run_command(python: str, plan: Path) -> list[str]:
    """Makes the plan, and returns the command that runs it."""
    command = [python, "-m", "carq_rt"]
    if start([*command, "plan", "--scenario", "field", "-o", str(plan)], plan.parent).wait():
        sys.exit(f"{python} could not make a plan")
    return [*command, "run", "--plan", str(plan)]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("--against", metavar="PYTHON", type=os.path.abspath)
    parser.add_argument("--transport", choices=("ipc", "tcp"), default="ipc")
    parser.add_argument("--rounds", type=int, default=5)
    parser.add_argument("--seconds", type=float, default=3)
    options = parser.parse_args()
    print(f"load before: {os.getloadavg()[0]:.2f}; microseconds a slot, over {options.transport}")
    with tempfile.TemporaryDirectory() as folder:
        endpoints = write_endpoints(Path(folder), options.transport)
        this = run_command(sys.executable, Path(folder, "this.json"))
        commands = {"this": this, "libzmq": [*this, "--libzmq"]}
        if options.against:
            commands["other"] = run_command(options.against, Path(folder, "other.json"))
        rounds = [
            [slot_us(command, endpoints, options.seconds) for command in commands.values()]
            for _ in range(options.rounds)
        ]
    for kind, times_us in zip(("clock", "CPU"), np.moveaxis(rounds, 2, 0), strict=True):
        for name, runs in zip(commands, times_us.T, strict=True):
            print(
                f"{kind:6}{name:7} median {np.median(runs):6.1f}, "
                f"from {runs.min():6.1f} to {runs.max():6.1f}; "
                f"this takes {np.median(times_us[:, 0] / runs):.2f} of its time"
            )


if __name__ == "__main__":
    main()
