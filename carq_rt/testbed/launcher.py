"""Running the nodes and the radio as processes, for ``carq-rt run``."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Callable
from contextlib import ExitStack, closing
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import msgspec
import numpy as np
from msgspec.structs import replace

from carq_rt.emulator.driver import Progress
from carq_rt.emulator.result import Counters, Result, batch_ends, summarise
from carq_rt.emulator.true_radio import on_true_radio
from carq_rt.errors import InputError, require_choice
from carq_rt.plan.plan import Plan, protocol_of
from carq_rt.testbed.processes import (
    FINISH_FILE,
    RADIO_FILE,
    RECORDINGS_FILE,
    Job,
    Outcome,
    Processes,
)
from carq_rt.testbed.radio.server import ENDLESS, RadioSettings, Recordings
from carq_rt.testbed.traffic.file_transfer import SentFile, Transfer
from carq_rt.testbed.wire.endpoints import Endpoints, is_local
from carq_rt.testbed.wire.messages import DESTINATION, NAMES, RELAYS, SOURCE
from carq_rt.testbed.wire.packets import data_bytes
from carq_rt.testbed.wire.sockets import Sockets
from carq_rt.testbed.wire.status import Status, Watcher


@dataclass(frozen=True)
class NetworkRun:
    """A finished run. `result` is the sum of counts that each process kept on its own."""

    result: Result
    statuses: dict[str, Status]
    transfer: Transfer | None


def launch(
    plan: Plan,
    radio: RadioSettings,
    job: Job,
    *,
    recordings: Recordings | None = None,
    transport: str = "ipc",
    endpoints: Endpoints | None = None,
    progress: Progress | None = None,
    on_start: Callable[[], object] = lambda: None,
    interrupted: Callable[[], bool] = lambda: False,
) -> NetworkRun:
    """Run `plan` over ZeroMQ.

    With the job's `send`, the run ends once that file is whole or has stopped arriving, and
    `progress` counts its bytes. With `udp_in`, it ends once `interrupted` says so.
    """
    plan = on_true_radio(plan, radio.scenario)
    require_choice("transport", transport, ("ipc", "tcp"))
    if endpoints and (endpoints.all_keys() or not all(map(is_local, endpoints.bound()))):
        raise InputError(
            "`run` stays on this machine, so its endpoint file takes no keys and no other hosts; "
            "for those, start the parts with `carq-rt node` and `carq-rt radio`"
        )
    expected, file_bytes = _length(plan, radio, job.send)
    nodes = [SOURCE, *RELAYS[: protocol_of(plan).relays], DESTINATION]
    parts = (*(NAMES[node] for node in nodes), "radio")

    started = False

    def follow(status: Status) -> None:
        nonlocal started
        if not started and status["part"] == "radio" and status["slot"] > 0:
            started = True
            on_start()
        if progress and job.send and "file_bytes" in status:
            progress(status["file_bytes"], file_bytes)
        elif progress and not job.send and status["part"] == "radio":
            progress(status["slot"], expected)

    with ExitStack() as stack:
        processes = Processes(stack)
        addresses, listener = (endpoints, -1) if endpoints else processes.endpoints(transport)
        job = replace(job, endpoints=addresses, listener=listener, seed=radio.seed, nodes=nodes)
        job.snapshot_slots = batch_ends(expected)[:-1]
        sockets = stack.enter_context(closing(Sockets(addresses, None, None, False)))
        watcher = Watcher(sockets, parts)
        _write_channel(processes.folder, radio, recordings)
        processes.start(parts, plan, job)
        outcomes = _wait(processes, watcher, follow, interrupted)
    statuses = {part: outcome.status for part, outcome in outcomes.items()}
    learned = statuses["source"]["controller"]
    result = summarise(
        _snapshots(outcomes),
        plan.scenario.modes,
        statuses["destination"]["delay_slots"],
        None if learned["interference"] is None else learned,
    )
    return NetworkRun(result, statuses, outcomes["destination"].transfer)


def _length(plan: Plan, radio: RadioSettings, send: str | None) -> tuple[int, int]:
    """The expected number of slots, or 0 if there is none; and the size of the file to send."""
    payload_bytes, modes = data_bytes(plan.scenario), plan.scenario.modes
    if send is None:
        return radio.slots * (radio.slots != ENDLESS), 0
    with closing(SentFile(send, payload_bytes)) as sent:
        per_slot = max(plan.predicted.goodput * modes.slot_symbols / modes.packet_bits, 0.01)
        return min(math.ceil(sent.pieces / per_slot) + 1, radio.slots), sent.size


def _write_channel(folder: Path, radio: RadioSettings, recordings: Recordings | None) -> None:
    (folder / RADIO_FILE).write_bytes(msgspec.json.encode(radio))
    if recordings:
        named = zip(("sd", "rd", "sr"), recordings, strict=True)
        links: dict[str, Any] = {name: snr_db for name, snr_db in named if snr_db is not None}
        np.savez(folder / RECORDINGS_FILE, **links)


def _wait(
    processes: Processes,
    watcher: Watcher,
    follow: Callable[[Status], None],
    interrupted: Callable[[], bool],
) -> dict[str, Outcome]:
    outcomes: dict[str, Outcome] = {}
    while len(outcomes) < len(processes.children):
        for status in watcher.watch(0.1):
            follow(status)
        if interrupted():
            (processes.folder / FINISH_FILE).touch()
        for part in processes.children:
            if part not in outcomes and processes.has_ended(part):
                data = (processes.folder / f"{part}.outcome").read_bytes()
                outcomes[part] = outcome = msgspec.json.decode(data, type=Outcome)
                if outcome.error:
                    raise InputError(outcome.error)
    return outcomes


def _snapshots(outcomes: dict[str, Outcome]) -> list[Counters]:
    """The whole link's counters at each snapshot slot and at the end: the sums over the parts."""
    during = zip(outcomes["radio"].snapshots, outcomes["destination"].snapshots, strict=False)
    snapshots = []
    for parts in (*during, [outcome.final for outcome in outcomes.values()]):
        sums: Counter[str] = Counter()
        for counters in parts:
            sums.update(counters)
        kinds = {name: type(zero) for name, zero in Counters()._asdict().items()}
        snapshots.append(Counters(**{name: kinds[name](value) for name, value in sums.items()}))
    return snapshots
