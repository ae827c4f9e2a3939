"""The time of all the exchanges of one slot: `carq-rt run` in lockstep on `field`, four processes.

    python bench/slot_time.py [--against PYTHON] [--transport tcp] [--rounds N] [--seconds S]

PYTHON is an interpreter that has another release. The two take turns, each with its own plan. The
time is read from the radio's status while the run is under way, so start-up is left out.
"""

import argparse
import os
import signal
import statistics
import subprocess
import sys
import tempfile
import time
from contextlib import closing
from pathlib import Path

from carq_rt.testbed.wire.endpoints import load_endpoints
from carq_rt.testbed.wire.messages import PARTS
from carq_rt.testbed.wire.sockets import Sockets
from carq_rt.testbed.wire.status import Watcher

WARM_UP_SLOTS = 500


def write_endpoints(folder: Path, transport: str) -> Path:
    air = f"ipc://{folder}/air" if transport == "ipc" else "tcp://127.0.0.1:5770"
    tables = [f'[{part}]\nstatus = "ipc://{folder}/{part}"\n' for part in PARTS]
    (path := folder / "endpoints.toml").write_text("".join(tables) + f'address = "{air}"\n')
    return path


def slot_us(command: list[str], plan: Path, endpoints: Path, seconds: float) -> float:
    words = [*command, "run", "--plan", plan, "--endpoints", endpoints, "--slots", "1000000"]
    places, marks = load_endpoints(endpoints), []
    with (
        closing(Sockets(places, None, None, False)) as sockets,
        subprocess.Popen(words, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL) as run,
    ):
        watcher = Watcher(sockets, ["radio"])
        try:
            while not marks or marks[-1][0] - marks[0][0] < seconds:
                if run.poll() is not None:
                    sys.exit(f"this ended early: {' '.join(map(str, words))}")
                slots = (status["slot"] for status in watcher.watch(0.2))
                marks += ((time.monotonic(), slot) for slot in slots if slot > WARM_UP_SLOTS)
        finally:
            run.send_signal(signal.SIGTERM)
    (start, first), (end, last) = marks[0], marks[-1]
    return (end - start) / (last - first) * 1e6


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("--against", metavar="PYTHON")
    parser.add_argument("--transport", choices=("ipc", "tcp"), default="ipc")
    parser.add_argument("--rounds", type=int, default=5)
    parser.add_argument("--seconds", type=float, default=3)
    options = parser.parse_args()
    pythons = {"this": sys.executable} | ({"other": options.against} if options.against else {})
    commands = {name: [python, "-m", "carq_rt"] for name, python in pythons.items()}
    times_us: dict[str, list[float]] = {name: [] for name in commands}
    print(f"load before: {os.getloadavg()[0]:.2f}; microseconds a slot, over {options.transport}")
    with tempfile.TemporaryDirectory() as folder:
        endpoints = write_endpoints(Path(folder), options.transport)
        plans = {name: Path(folder, f"{name}.json") for name in commands}
        for name, command in commands.items():
            words = [*command, "plan", "--scenario", "field", "-o", plans[name]]
            subprocess.run(words, capture_output=True, check=True)
        for _ in range(options.rounds):
            for name, command in commands.items():
                times_us[name].append(slot_us(command, plans[name], endpoints, options.seconds))
    medians = {name: statistics.median(runs) for name, runs in times_us.items()}
    for name, runs in times_us.items():
        print(f"{name:6} median {medians[name]:6.1f}, from {min(runs):.1f} to {max(runs):.1f}")
    if options.against:
        print(f"this / other: {medians['this'] / medians['other']:.2f}")


if __name__ == "__main__":
    main()
