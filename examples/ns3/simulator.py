"""Builds the ns-3 program, and runs it. Each result is cached under a hash of its inputs."""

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
    # The access point's mean power over its time on the air.
    milliwatts: float = math.nan
    # ns-3's message if it aborted. There are then no figures.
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


def _ns3_flags(ns3: Path | None) -> list[str]:
    """Compiler flags for the ns-3 in this folder, or for the system's."""
    if ns3 is None:
        return [f"-lns3-{name}" for name in _MODULES]
    ns3 = ns3.resolve()
    # A library's name may hold the release and the build profile: libns3.44-core-default.so.
    cores = list(ns3.glob("lib*/libns3*-core*.so"))
    if len(cores) != 1 or not (ns3 / "include/ns3").is_dir():
        sys.exit(f"error: {ns3} must hold include/ns3, and one build of ns-3 in lib or lib64")
    [core] = cores
    libraries = [str(core.with_name(core.name.replace("core", name))) for name in _MODULES]
    return ["-isystem", str(ns3 / "include"), *libraries, f"-Wl,-rpath,{core.parent}"]


def _cpp_standard(compiler: Sequence[str], flags: Sequence[str]) -> str:
    """ns-3.46 needs C++23, but this header of ns-3.37 does not compile as anything above C++17."""
    probe = *compiler, "-std=c++2b", *flags, "-fsyntax-only", "-x", "c++", "-"
    done = subprocess.run(probe, input=b"#include <ns3/singleton.h>", capture_output=True)
    return "-std=c++17" if done.returncode else "-std=c++2b"


def build(source: Path, program: Path, ns3: Path | None, *options: str) -> None:
    """Compiles an ns-3 program together with the manager."""
    compiler = shlex.split(os.environ.get("CXX", "c++"))
    _call(*compiler, "--version")  # Gives a clear error if there is no compiler.
    flags = shlex.split(_carq_rt("config", "--cflags", "--libs", "--static")) + _ns3_flags(ns3)
    sources = source, HERE / "carq-wifi-manager.cc"
    draft = program.with_suffix(".tmp")
    command = *compiler, _cpp_standard(compiler, flags), *options, *sources, *flags, "-o", draft
    _call(*command, advice="; is ns-3 installed, as by `apt-get install libns3-dev`?")
    draft.replace(program)


class Simulator:
    def __init__(self, folder: Path, ns3: Path | None = None) -> None:
        self.folder = folder.resolve()
        (self.folder / "runs").mkdir(parents=True, exist_ok=True)
        library = Path(_carq_rt("config", "--prefix").strip(), "lib/libcarq.a")
        self._network = _digest(HERE / "network.cc", *_ns3_flags(ns3))
        self._ours = _digest(*sorted(HERE.glob("carq-*")), library)
        self._program = self.folder / f"network-{_digest(self._network, self._ours)}"
        if not self._program.exists():
            build(HERE / "network.cc", self._program, ns3, "-O1")

    def command(self, scenario: Scenario, manager: Sequence[str]) -> list[str]:
        name, *attributes = manager
        return [
            str(self._program),
            *(f"--{k}={int(v) if isinstance(v, bool) else v}" for k, v in scenario.items()),
            f"--manager=ns3::{name}WifiManager",
            *(f"--ns3::{attribute}" for attribute in attributes),
        ]

    def run(self, scenario: Scenario, manager: Sequence[str]) -> Outcome:
        command = self.command(scenario, manager)
        # A rival's results stay valid when our manager changes.
        ours = self._ours if manager[0] == "Carq" else ""
        kept = self.folder / "runs" / _digest(self._network, *command[1:], ours)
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
