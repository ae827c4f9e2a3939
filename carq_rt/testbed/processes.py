"""Nodes and radios as child processes that share a folder: a job in, an outcome back."""

from __future__ import annotations

import os
import socket
import subprocess
import sys
import tempfile
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import msgspec

from carq_rt.plan.plan import Plan
from carq_rt.testbed.traffic.file_transfer import Transfer
from carq_rt.testbed.wire.endpoints import Endpoints, private_endpoints

# The path of a Unix socket holds about 100 bytes at most.
_LONGEST_FOLDER = 60
JOB_FILE, PLAN_FILE = "job.json", "plan.json"
RADIO_FILE, RECORDINGS_FILE = "radio.json", "recordings.npz"
# Once this file exists, the radio ends the run.
FINISH_FILE = "finish"


class Job(msgspec.Struct, kw_only=True):
    endpoints: Endpoints = Endpoints()
    # The slots at which to note the counters, for the confidence intervals.
    snapshot_slots: list[int] = []
    open_loop: bool = False
    busy_poll: bool = False
    libzmq: bool = False
    listener: int = -1
    send: str | None = None
    receive: str | None = None
    record: str | None = None
    udp_in: str | None = None
    udp_out: str | None = None
    # For the arrivals of a scenario's load.
    seed: int = 0
    # The nodes that the radio waits for.
    nodes: list[int] = []


class Outcome(msgspec.Struct):
    """A part's last status, and the `Counters` fields it keeps, at each snapshot and at the end."""

    status: dict[str, Any] = {}
    snapshots: list[dict[str, float]] = []
    final: dict[str, float] = {}
    transfer: Transfer | None = None
    error: str | None = None


class PartDiedError(RuntimeError):
    """One of the processes ended before the run did."""


class Processes:
    """Child processes and their folder. Closing `stack` ends the first and removes the second."""

    def __init__(self, stack: ExitStack) -> None:
        parent = None if len(tempfile.gettempdir()) <= _LONGEST_FOLDER else "/tmp"
        self.folder = Path(stack.enter_context(tempfile.TemporaryDirectory("", "carq-rt-", parent)))
        self.children: dict[str, subprocess.Popen[bytes]] = {}
        self._stack = stack
        stack.callback(self._end)

    def endpoints(self, transport: str) -> tuple[Endpoints, int]:
        """Unused addresses, and the descriptor of the radio's listening tcp socket, or -1."""
        prefix = f"ipc://{self.folder}/"
        if transport != "tcp":
            return private_endpoints(prefix), -1
        # The radio takes over this socket, so nobody can seize the port in between.
        server = self._stack.enter_context(socket.create_server(("127.0.0.1", 0)))
        address = f"tcp://127.0.0.1:{server.getsockname()[1]}"
        return private_endpoints(prefix, address), server.fileno()

    def start(self, parts: tuple[str, ...], plan: Plan, job: Job) -> None:
        plan.save(self.folder / PLAN_FILE)
        (self.folder / JOB_FILE).write_bytes(msgspec.json.encode(job))
        for part in parts:
            self.children[part] = subprocess.Popen(
                # -P keeps a folder named carq_rt in the user's directory from posing as ours.
                [sys.executable, "-P", "-m", "carq_rt.testbed.child", part, str(self.folder)],
                stdin=subprocess.PIPE,
                stdout=subprocess.DEVNULL,
                pass_fds=[job.listener] * (part == "radio" and job.listener >= 0),
                # Ctrl-C then reaches only the launcher, which stops its children itself.
                process_group=0,
                env={"OPENBLAS_NUM_THREADS": "1", **os.environ},
            )

    def has_ended(self, part: str) -> bool:
        """Whether `part` has exited. Raises `PartDiedError` if its status is not 0."""
        if code := self.children[part].poll():
            cause = f"signal {-code}" if code < 0 else f"status {code}"
            raise PartDiedError(f"the {part} ended with {cause}")
        return code is not None

    def _end(self) -> None:
        for child in self.children.values():
            child.terminate()
        for child in self.children.values():
            try:
                child.wait(2)
            except subprocess.TimeoutExpired:
                child.kill()
            child.communicate()
