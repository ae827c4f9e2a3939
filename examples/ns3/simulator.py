"""Builds the ns-3 program, and runs it. Whatever is made is kept, under a hash of its inputs."""

from __future__ import annotations

import hashlib
import json
import os
import shlex
import subprocess
import sys
from pathlib import Path
from typing import NamedTuple

from contenders import Contender, Study, scenario

import carq_rt

HERE = Path(__file__).resolve().parent
_NS3_LIBRARIES = [
    f"-lns3-{name}" for name in ["wifi", "propagation", "mobility", "network", "core"]
]


class Cell(NamedTuple):
    snr_db: float
    doppler_hz: float
    hidden: bool

    def __str__(self) -> str:
        return f"{self.snr_db:g} dB, {self.doppler_hz:g} Hz{', hidden' * self.hidden}"


class Outcome(NamedTuple):
    mbps: float
    # The sender's mean over its time on the air.
    milliwatts: float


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
        self._link_version = _digest(HERE / "link.cc")
        self._our_version = _digest(*sorted(HERE.glob("carq-wifi-manager.*")), library)
        self._program = self.folder / f"link-{_digest(self._link_version, self._our_version)}"

    def build(self) -> None:
        if self._program.exists():
            return
        compiler = shlex.split(os.environ.get("CXX", "c++"))
        flags = shlex.split(_carq_rt("config", "--cflags", "--libs", "--static"))
        sources = HERE / "link.cc", HERE / "carq-wifi-manager.cc"
        draft = self._program.with_suffix(".tmp")
        # The time of a run goes in ns-3's libraries, so optimising would only slow the build.
        command = *compiler, "-std=c++17", *sources, *flags, *_NS3_LIBRARIES, "-o", draft
        _call(*command, advice="; is ns-3.37 installed, as by `apt-get install libns3-dev`?")
        draft.replace(self._program)

    def plan(self, study: Study, contender: Contender) -> Path | None:
        if contender.changes is None:
            return None
        planned = scenario(study.standard).replace(**contender.changes)
        path = self.folder / f"plan-{_digest(repr(planned), self._our_version)}.bin"
        if not path.exists():
            carq_rt.make_plan(planned).save(path.with_suffix(".json"))
            _carq_rt("export", path.with_suffix(".json"), "-o", path)
        return path

    def run(
        self, study: Study, contender: Contender, plan: Path | None, cell: Cell, seed: int
    ) -> Outcome:
        manager = f"ns3::{contender.manager}WifiManager"
        options = [
            f"--standard={study.standard}",
            f"--snr={cell.snr_db:g}",
            f"--doppler={cell.doppler_hz:g}",
            f"--hidden={cell.hidden:d}",
            f"--RngRun={seed}",
            f"--seconds={study.seconds:g}",
            f"--manager={manager}",
            *(f"--{manager}::{attribute}" for attribute in contender.attributes),
            *["--powerControl=1"] * study.power_control,
        ]
        ours = (plan, self._our_version) if plan else ()
        kept = self.folder / "runs" / f"{_digest(self._link_version, *options, *ours)}.json"
        if not kept.exists():
            options += [f"--{manager}::Plan={plan}"] if plan else []
            kept.with_suffix(".tmp").write_text(_call(self._program, *options))
            kept.with_suffix(".tmp").replace(kept)
        return Outcome(**json.loads(kept.read_text()))
