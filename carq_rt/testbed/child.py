"""One process of ``carq-rt run``: ``python -m carq_rt.testbed.child PART FOLDER``.

It finds its job in the folder, which only its user can open, and leaves its outcome there.
"""

import gc
import logging
import os
import pickle
import shutil
import signal
import sys
import threading
from collections.abc import Callable
from contextlib import ExitStack, nullcontext, suppress
from pathlib import Path

import msgspec

from carq_rt.emulator.result import Counters
from carq_rt.errors import InputError
from carq_rt.files.disk import atomic_write
from carq_rt.plan.plan import Plan
from carq_rt.testbed.nodes.csi_log import OnCsi
from carq_rt.testbed.nodes.node import Node
from carq_rt.testbed.traffic.audit import Audit
from carq_rt.testbed.traffic.file_transfer import FileReceiver, FileSender, SentFile, Transfer
from carq_rt.testbed.traffic.udp import bridge
from carq_rt.testbed.wire._native import Destination, Source
from carq_rt.testbed.wire.endpoints import Endpoints
from carq_rt.testbed.wire.messages import ROLES, SOURCE, Csi, Nack, Want
from carq_rt.testbed.wire.sockets import Sockets
from carq_rt.testbed.wire.status import Status

JOB_FILE, PLAN_FILE, CHANNEL_FILE = "job.json", "plan.json", "channel.pickle"
# Once this file exists, the radio ends the run.
FINISH_FILE = "finish"
# A file transfer is abandoned once no packet has been delivered for this many slots.
_STALL_SLOTS = 10_000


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
    udp_in: str | None = None
    udp_out: str | None = None
    # For the arrivals of a scenario's load.
    seed: int = 0
    # The nodes that the radio waits for.
    nodes: list[int] = []


class Outcome(msgspec.Struct):
    """A part's last status, and its share of the counters, at the end and at each snapshot."""

    status: Status = {}
    final: Counters = Counters()
    snapshots: list[Counters] = []
    transfer: Transfer | None = None
    error: str | None = None


class _IncompleteError(Exception):
    """Leaves the block that writes the received file, which is then not put in place."""


def _snapshot_taker(slots: list[int], taken: list[Counters], read: Callable[[], Counters]) -> OnCsi:
    """A callback that appends ``read()`` to `taken` as the source reaches each of `slots`."""

    def note(csi: Csi) -> None:
        while csi.node == SOURCE and len(taken) < len(slots) and csi.slot >= slots[len(taken)]:
            taken.append(read())

    return note


def _node(name: str, folder: Path, job: Job, stack: ExitStack) -> Outcome:
    role = next(role for role in ROLES if name.startswith(role))
    udp = {"source": job.udp_in, "destination": job.udp_out}.get(role)
    node = Node(
        Plan.load(folder / PLAN_FILE),
        role,
        job.endpoints,
        libzmq=job.libzmq,
        open_loop=job.open_loop,
        index=int(name.removeprefix(role) or 0),
        datagrams=bool(udp),
    )
    station = stack.enter_context(node)._station
    if udp and node._datagrams:
        # The launcher has checked the address.
        bridge(stack, node._datagrams, udp, insecure=True)
    sent = SentFile(stack, job.send, node.data_bytes) if job.send else None
    gc.freeze()
    if isinstance(station, Destination):
        return _receive(node, station, sent, job)
    if isinstance(station, Source):
        station.draw_load(job.seed)
        station.traffic = FileSender(sent) if sent else station.traffic
    node.serve(busy_poll=job.busy_poll)
    status = node.status()
    offered, pending = status.get("offered", 0), status["pending"]
    return Outcome(status, Counters(offered=offered, pending=pending, lost=station.abandoned))


def _receive(node: Node, station: Destination, sent: SentFile | None, job: Job) -> Outcome:
    outcome, file = Outcome(), None
    audit = Audit(None if sent or job.udp_out else node.data_bytes)
    station.deliver = audit.take

    def counts() -> Counters:
        return Counters(**station.arq.sums() | {"delivered": audit.delivered})

    station.on_csi = _snapshot_taker(job.snapshot_slots, outcome.snapshots, counts)
    writing = atomic_write(job.receive) if job.receive else nullcontext()
    with suppress(_IncompleteError), writing as output:
        if sent:
            station.receiver = file = FileReceiver(sent, output)
        node.serve(busy_poll=job.busy_poll)
        outcome.transfer = file.transfer() if file else None
        if outcome.transfer and outcome.transfer.missing_packets:
            raise _IncompleteError
    corrupted = audit.corrupted + (file.corrupted if file else 0)
    outcome.status = node.status() | {"duplicated": audit.duplicated, "corrupted": corrupted}
    outcome.final = counts()
    return outcome


def _radio(folder: Path, job: Job, stack: ExitStack) -> Outcome:
    from carq_rt.testbed.radio.server import open_radio

    settings = pickle.loads((folder / CHANNEL_FILE).read_bytes())
    sockets = Sockets(job.endpoints, "radio", None, insecure=False)
    radio = stack.enter_context(open_radio(settings, sockets, job.nodes, job.listener, job.libzmq))
    air = radio.emulator
    snapshots: list[Counters] = []
    delivered = progress_slot = 0

    def counts() -> Counters:
        airtime = radio.slot + air.relay_airtime
        return Counters(slots=radio.slot, offered=air.offered, airtime=airtime, energy=air.energy)

    def is_over() -> bool:
        """Whether the user has ended a datagram run, or the file is whole or has stalled."""
        nonlocal delivered, progress_slot
        if not job.send:
            return bool(job.udp_in) and (folder / FINISH_FILE).exists()
        for message in radio.feedback:
            if type(message) is Want and not message.pieces:
                return True
            if type(message) is Nack and message.delivered > delivered:
                delivered, progress_slot = message.delivered, radio.slot
        return radio.slot - progress_slot >= _STALL_SLOTS

    radio.on_csi.append(_snapshot_taker(job.snapshot_slots, snapshots, counts))
    gc.freeze()
    radio.run(settings.slots, is_over)
    # At the end, the source itself says how many packets it was offered.
    return Outcome(radio.status(), counts()._replace(offered=0), snapshots)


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
            is_radio = part == "radio"
            outcome = _radio(folder, job, stack) if is_radio else _node(part, folder, job, stack)
    except InputError as error:
        outcome = Outcome(error=str(error))
    (folder / f"{part}.outcome").write_bytes(msgspec.json.encode(outcome))


if __name__ == "__main__":
    main(sys.argv[1], Path(sys.argv[2]))
