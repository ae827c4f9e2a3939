"""The files that pass between the launcher and its processes: a job in, an outcome back."""

from __future__ import annotations

from typing import Any

import msgspec

from carq_rt.testbed.traffic.file_transfer import Transfer
from carq_rt.testbed.wire.endpoints import Endpoints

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
