"""Builds the ns-3 program, and runs it. Whatever is made is kept, under a hash of its inputs."""

from __future__ import annotations

import hashlib
import json
import math
import os
import re
import shlex
import subprocess
import sys
import time
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from scenarios import Scenario

HERE = Path(__file__).resolve().parent
_MODULES = "wifi", "applications", "internet", "propagation", "mobility", "network", "core"


class Outcome(NamedTuple):
    mbps: float = math.nan
    # Under light traffic, the share of packets that did not arrive.
    loss: float = math.nan
    # The access point's mean over its time on the air.
    milliwatts: float = math.nan
    # What ns-3 said if it gave up. There are then no figures.
    abort: str = ""


def _call(*command: str | Path, advice: str = "") -> str:
    try:
        done = subprocess.run(command, capture_output=True, text=True)
    except FileNotFoundError:
        sys.exit(f"error: `{command[0]}` is not installed")
    if done.returncode:
        sys.exit(f"{done.stderr}\nerror: `{shlex.join(map(str, command))}` failed{advice}")
    return done.stdout


def _carq_rt(*arguments: str | Path) -> str:
    return _call(sys.executable, "-m", "carq_rt", *arguments)


def _digest(*parts: str | Path) -> str:
    contents = (part.read_bytes() if isinstance(part, Path) else part.encode() for part in parts)
    return hashlib.sha256(b"\0".join(contents)).hexdigest()[:20]


class Simulator:
    def __init__(self, folder: Path) -> None:
        self.folder = folder.resolve()
        (self.folder / "runs").mkdir(parents=True, exist_ok=True)
        library = Path(_carq_rt("config", "--prefix").strip(), "lib/libcarq.a")
        self._network = _digest(HERE / "network.cc")
        self._ours = _digest(*sorted(HERE.glob("carq-wifi-manager.*")), library)
        self._program = self.folder / f"network-{_digest(self._network, self._ours)}"
        if not self._program.exists():
            self._build()

    def _build(self) -> None:
        compiler = shlex.split(os.environ.get("CXX", "c++"))
        flags = shlex.split(_carq_rt("config", "--cflags", "--libs", "--static"))
        flags += [f"-lns3-{name}" for name in _MODULES]
        sources = HERE / "network.cc", HERE / "carq-wifi-manager.cc"
        draft = self._program.with_suffix(".tmp")
        command = *compiler, "-std=c++17", "-O1", *sources, *flags, "-o", draft
        _call(*command, advice="; is ns-3.37 installed, as by `apt-get install libns3-dev`?")
        draft.replace(self._program)

    def command(self, scenario: Scenario, manager: Sequence[str]) -> list[str]:
        name, *attributes = manager
        return [
            str(self._program),
            *(f"--{k}={int(v) if isinstance(v, bool) else v}" for k, v in scenario.items()),
            f"--manager=ns3::{name}WifiManager",
            *(f"--ns3::{attribute}" for attribute in attributes),
        ]

    def run(self, scenario: Scenario, manager: Sequence[str]) -> Outcome:
        command, ours = self.command(scenario, manager), manager[0] == "Carq"
        kept = self.folder / "runs" / _digest(self._network, *command[1:], self._ours * ours)
        if not kept.exists():
            done = subprocess.run(command, capture_output=True, text=True)
            message = re.search('msg="(.*?)"', done.stderr)
            abort = message[1] if message else f"status {done.returncode}"
            kept.with_suffix(".tmp").write_text(done.stdout or json.dumps({"abort": abort}))
            kept.with_suffix(".tmp").replace(kept)
        return Outcome(**json.loads(kept.read_text()))

    def cost(self, scenario: Scenario, manager: Sequence[str]) -> tuple[float, float]:
        """The seconds and the peak megabytes of one run."""
        start = time.perf_counter()
        with subprocess.Popen(self.command(scenario, manager), stdout=subprocess.PIPE) as process:
            printed = process.stdout.read()
            _, _, usage = os.wait4(process.pid, 0)
        if not printed:
            sys.exit(f"error: `{shlex.join(process.args)}` failed")
        return time.perf_counter() - start, usage.ru_maxrss / 1024
