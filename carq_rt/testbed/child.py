"""One process of ``carq-rt run``: ``python -m carq_rt.testbed.child PART FOLDER``."""

from __future__ import annotations

import gc
import logging
import os
import shutil
import signal
import sys
import threading
from collections.abc import Callable
from contextlib import ExitStack, closing
from pathlib import Path
from typing import Literal, cast

import msgspec

from carq_rt.errors import InputError
from carq_rt.files.disk import atomic_write
from carq_rt.plan.plan import Plan
from carq_rt.testbed.job import JOB_FILE, PLAN_FILE, RADIO_FILE, RECORDINGS_FILE, Job, Outcome
from carq_rt.testbed.nodes._transmitters import Relay, Source
from carq_rt.testbed.nodes.csi_log import OnCsi, recording_csi
from carq_rt.testbed.nodes.destination import Destination
from carq_rt.testbed.nodes.node import Node
from carq_rt.testbed.nodes.transfer import Audit, SentFile
from carq_rt.testbed.wire._packets import data_bytes
from carq_rt.testbed.wire.messages import SOURCE, Csi, Nack, Role

Counts = dict[str, float]


def _snapshot_taker(slots: list[int], taken: list[Counts], read: Callable[[], Counts]) -> OnCsi:
    """A callback that appends ``read()`` to `taken` as the source reaches each of `slots`."""

    def note(csi: Csi) -> None:
        while csi.node == SOURCE and len(taken) < len(slots) and csi.slot >= slots[len(taken)]:
            taken.append(read())

    return note


def _node(role: Role, folder: Path, job: Job, stack: ExitStack) -> Outcome:
    plan = Plan.load(folder / PLAN_FILE)
    payload_bytes = data_bytes(plan.scenario)
    sent = stack.enter_context(closing(SentFile(job.send, payload_bytes))) if job.send else None
    audit = None
    if role == "destination":
        output = stack.enter_context(atomic_write(job.receive)) if job.receive else None
        audit = Audit(payload_bytes, sent, output)
    payload = sent if role == "source" else None
    node = Node(plan, role, job.endpoints, open_loop=job.open_loop, payload=payload, deliver=audit)
    stack.enter_context(node)
    station, outcome = node._station, Outcome()

    def counts() -> Counts:
        if isinstance(station, Destination):
            assert audit
            arq = station.arq
            return {"delivered": audit.delivered, "lost": arq.lost, "eta_sum": arq.eta_sum}
        assert isinstance(station, Source | Relay)
        offered = station.arq.offered if isinstance(station, Source) else 0
        return {"offered": offered, "lost": station.abandoned, "pending": station.arq.pending}

    if isinstance(station, Destination):
        station.on_csi = _snapshot_taker(job.snapshot_slots, outcome.snapshots, counts)
    gc.freeze()
    node.serve(busy_poll=job.busy_poll)
    outcome.status, outcome.final = node.status(), counts()
    if audit:
        outcome.status |= {"duplicated": audit.duplicated, "corrupted": audit.corrupted}
        outcome.transfer = audit.transfer()
    return outcome


def _radio(folder: Path, job: Job, stack: ExitStack) -> Outcome:
    import numpy as np

    from carq_rt.testbed.radio.server import RadioSettings, open_radio

    settings = msgspec.json.decode((folder / RADIO_FILE).read_bytes(), type=RadioSettings)
    recordings = None
    if (folder / RECORDINGS_FILE).exists():
        with np.load(folder / RECORDINGS_FILE) as links:
            recordings = links["sd"], links["rd"], links.get("sr")
    radio = stack.enter_context(
        open_radio(settings, job.endpoints, recordings, strict=True, listener=job.listener)
    )
    air, outcome = radio.emulator, Outcome()

    def counts() -> Counts:
        airtime = radio.slot + air.relay_airtime
        return {"slots": radio.slot, "airtime": airtime, "energy": air.energy}

    def is_file_settled(nack: Nack) -> bool:
        return min([nack.next_seq, *nack.awaited[:1]]) >= packets

    packets = 0
    if job.send:
        with closing(SentFile(job.send, data_bytes(settings.scenario))) as sent:
            packets = sent.packets
    slots, taken = job.snapshot_slots, outcome.snapshots
    radio.on_csi = [_snapshot_taker(slots, taken, lambda: counts() | {"offered": air.offered})]
    if record := stack.enter_context(recording_csi(job.record)):
        radio.on_csi.append(record)
    gc.freeze()
    radio.run(settings.slots, is_file_settled if job.send else None)
    outcome.status, outcome.final = radio.status(), counts()
    return outcome


def _exit_with_launcher(folder: Path) -> None:
    """Standard input is a pipe from the launcher, and ends early only if that was killed."""
    os.read(0, 1)
    shutil.rmtree(folder, ignore_errors=True)
    os.kill(os.getpid(), signal.SIGTERM)


def _exit_on_signal(*_: object) -> None:
    # SystemExit closes the sockets and removes half-written files; a second signal would stop that.
    signal.signal(signal.SIGTERM, signal.SIG_IGN)
    sys.exit(1)


def main(part: Role | Literal["radio"], folder: Path) -> None:
    signal.signal(signal.SIGTERM, _exit_on_signal)
    logging.basicConfig(level=logging.WARNING, format=f"{part}: %(message)s")
    job = msgspec.json.decode((folder / JOB_FILE).read_bytes(), type=Job)
    threading.Thread(target=_exit_with_launcher, args=(folder,), daemon=True).start()
    try:
        with ExitStack() as stack:
            outcome = (
                _radio(folder, job, stack) if part == "radio" else _node(part, folder, job, stack)
            )
    except InputError as error:
        outcome = Outcome(error=str(error))
    (folder / f"{part}.outcome").write_bytes(msgspec.json.encode(outcome))


if __name__ == "__main__":
    main(cast("Role", sys.argv[1]), Path(sys.argv[2]))
