"""The files that pass between the launcher and its processes: a job in, an outcome back."""

from __future__ import annotations

from typing import Any

import msgspec

from carq_rt.testbed.nodes.transfer import Transfer
from carq_rt.testbed.wire.endpoints import Endpoints

JOB_FILE, PLAN_FILE = "job.json", "plan.json"
RADIO_FILE, RECORDINGS_FILE = "radio.json", "recordings.npz"


class Job(msgspec.Struct, kw_only=True):
    endpoints: Endpoints
    # The slots at which to note the counters, for the confidence intervals.
    snapshot_slots: list[int] = []
    open_loop: bool = False
    busy_poll: bool = False
    listener: int = -1
    send: str | None = None
    receive: str | None = None
    record: str | None = None


class Outcome(msgspec.Struct):
    """A part's last status, and the `Counters` fields it keeps, at each snapshot and at the end."""

    status: dict[str, Any] = {}
    snapshots: list[dict[str, float]] = []
    final: dict[str, float] = {}
    transfer: Transfer | None = None
    error: str | None = None
