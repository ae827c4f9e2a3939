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
from contextlib import ExitStack, closing, suppress
from pathlib import Path
from typing import cast

import msgspec

from carq_rt.errors import InputError
from carq_rt.files.disk import atomic_write
from carq_rt.plan.plan import Plan
from carq_rt.testbed.nodes.csi_log import OnCsi, recording_csi
from carq_rt.testbed.nodes.destination import Destination
from carq_rt.testbed.nodes.node import Node
from carq_rt.testbed.nodes.transmitters import Relay, Source
from carq_rt.testbed.processes import (
    FINISH_FILE,
    JOB_FILE,
    PLAN_FILE,
    RADIO_FILE,
    RECORDINGS_FILE,
    Job,
    Outcome,
)
from carq_rt.testbed.traffic.audit import Audit
from carq_rt.testbed.traffic.file_transfer import FileReceiver, FileSender, SentFile
from carq_rt.testbed.traffic.udp import bridging
from carq_rt.testbed.wire.messages import SOURCE, Csi, Message, Nack, Role, Want
from carq_rt.testbed.wire.sockets import Sockets

Counts = dict[str, float]

# A file transfer is given up once no packet has been delivered for this many slots.
STALL_SLOTS = 10_000


class _IncompleteError(Exception):
    """Leaves the block that writes the received file, which is then not put in place."""


def _snapshot_taker(slots: list[int], taken: list[Counts], read: Callable[[], Counts]) -> OnCsi:
    """A callback that appends ``read()`` to `taken` as the source reaches each of `slots`."""

    def note(csi: Csi) -> None:
        while csi.node == SOURCE and len(taken) < len(slots) and csi.slot >= slots[len(taken)]:
            taken.append(read())

    return note


def _open_node(name: str, folder: Path, job: Job, stack: ExitStack) -> Node:
    role = name.rstrip("1234567")
    udp = {"source": job.udp_in, "destination": job.udp_out}.get(role)
    node = Node(
        Plan.load(folder / PLAN_FILE),
        cast("Role", role),
        job.endpoints,
        libzmq=job.libzmq,
        open_loop=job.open_loop,
        index=int(name.removeprefix(role) or 0),
        datagrams=bool(udp),
    )
    stack.enter_context(node)
    if udp:
        # The launcher has checked the address.
        stack.enter_context(bridging(node._sender or node._receiver, udp, insecure=True))
    return node


def _transmitter(node: Node, job: Job, stack: ExitStack) -> Outcome:
    station = node._station
    assert isinstance(station, Source | Relay)
    if isinstance(station, Source) and job.send:
        sender = FileSender(stack.enter_context(closing(SentFile(job.send, node.data_bytes))))
        station.traffic, station.payload = sender, sender.payload
    elif isinstance(station, Source) and not job.udp_in:
        station.draw_load(job.seed)
    gc.freeze()
    node.serve(busy_poll=job.busy_poll)
    status = node.status()
    counts = {"offered": status.get("offered", 0), "pending": status["pending"]}
    return Outcome(status, final=counts | {"lost": station.abandoned})


def _destination(node: Node, job: Job, stack: ExitStack) -> Outcome:
    station, outcome, file = node._station, Outcome(), None
    assert isinstance(station, Destination)
    audit = Audit(None if job.send or job.udp_out else node.data_bytes)
    station.deliver = audit.take

    def counts() -> Counts:
        arq = station.arq
        fates = {"delivered": audit.delivered, "lost": arq.lost}
        return {**fates, "eta_sum": arq.eta_sum, **arq.first_tries}

    station.on_csi = _snapshot_taker(job.snapshot_slots, outcome.snapshots, counts)
    with suppress(_IncompleteError), ExitStack() as files:
        if job.send:
            sent = files.enter_context(closing(SentFile(job.send, node.data_bytes)))
            output = files.enter_context(atomic_write(job.receive)) if job.receive else None
            station.receiver = file = FileReceiver(sent, output)
        gc.freeze()
        node.serve(busy_poll=job.busy_poll)
        outcome.transfer = file.transfer() if file else None
        if outcome.transfer and outcome.transfer.missing_packets:
            raise _IncompleteError
    corrupted = audit.corrupted + (file.corrupted if file else 0)
    outcome.status = node.status() | {"duplicated": audit.duplicated, "corrupted": corrupted}
    outcome.final = counts()
    return outcome


class _FileProgress:
    """Tells from the destination's feedback when a file is whole, or has stopped arriving."""

    def __init__(self) -> None:
        self._delivered = self._since = 0

    def is_over(self, feedback: list[Message], slot: int) -> bool:
        for message in feedback:
            if type(message) is Want and not message.pieces:
                return True
            if type(message) is Nack and message.delivered > self._delivered:
                self._delivered, self._since = message.delivered, slot
        return slot - self._since >= STALL_SLOTS


def _radio(folder: Path, job: Job, stack: ExitStack) -> Outcome:
    import numpy as np

    from carq_rt.testbed.radio.server import RadioSettings, open_radio

    settings = msgspec.json.decode((folder / RADIO_FILE).read_bytes(), type=RadioSettings)
    recordings = None
    if (folder / RECORDINGS_FILE).exists():
        with np.load(folder / RECORDINGS_FILE) as links:
            recordings = links["sd"], links["rd"], links.get("sr")
    sockets = Sockets(job.endpoints, "radio", None, insecure=False, libzmq=job.libzmq)
    radio = stack.enter_context(open_radio(settings, sockets, recordings, job.nodes, job.listener))
    air, outcome = radio.emulator, Outcome()

    def counts() -> Counts:
        airtime = radio.slot + air.relay_airtime
        return {"slots": radio.slot, "airtime": airtime, "energy": air.energy}

    def is_over() -> bool:
        if job.send:
            return progress.is_over(radio.feedback, radio.slot)
        return bool(job.udp_in) and (folder / FINISH_FILE).exists()

    progress = _FileProgress()
    slots, taken = job.snapshot_slots, outcome.snapshots
    radio.on_csi = [_snapshot_taker(slots, taken, lambda: counts() | {"offered": air.offered})]
    if record := stack.enter_context(recording_csi(job.record)):
        radio.on_csi.append(record)
    gc.freeze()
    radio.run(settings.slots, is_over)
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


def main(part: str, folder: Path) -> None:
    signal.signal(signal.SIGTERM, _exit_on_signal)
    logging.basicConfig(level=logging.WARNING, format=f"{part}: %(message)s")
    job = msgspec.json.decode((folder / JOB_FILE).read_bytes(), type=Job)
    threading.Thread(target=_exit_with_launcher, args=(folder,), daemon=True).start()
    try:
        with ExitStack() as stack:
            if part == "radio":
                outcome = _radio(folder, job, stack)
            else:
                work = _destination if part == "destination" else _transmitter
                outcome = work(_open_node(part, folder, job, stack), job, stack)
    except InputError as error:
        outcome = Outcome(error=str(error))
    (folder / f"{part}.outcome").write_bytes(msgspec.json.encode(outcome))


if __name__ == "__main__":
    main(sys.argv[1], Path(sys.argv[2]))
