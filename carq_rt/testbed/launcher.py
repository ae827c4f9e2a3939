"""Running the nodes and the radio as processes, for ``carq-rt run``."""

import math
import os
import pickle
import socket
import subprocess
import sys
import tempfile
from collections.abc import Callable
from contextlib import ExitStack
from pathlib import Path
from typing import NamedTuple

import msgspec
from msgspec.structs import replace

from carq_rt.emulator.driver import Progress
from carq_rt.emulator.result import Result, add_up, batch_ends, summarise
from carq_rt.emulator.true_radio import on_true_radio
from carq_rt.errors import InputError, require_choice
from carq_rt.plan.plan import Plan, protocol_of
from carq_rt.testbed.child import CHANNEL_FILE, FINISH_FILE, JOB_FILE, PLAN_FILE, Job, Outcome
from carq_rt.testbed.radio.server import ENDLESS, RadioSettings
from carq_rt.testbed.traffic.file_transfer import SentFile, Transfer
from carq_rt.testbed.wire.endpoints import Endpoints, is_local, private_endpoints
from carq_rt.testbed.wire.link import data_bytes
from carq_rt.testbed.wire.messages import DESTINATION, NAMES, RELAYS, SOURCE
from carq_rt.testbed.wire.sockets import Sockets
from carq_rt.testbed.wire.status import Status, Watcher

# The path of a Unix socket holds about 100 bytes at most.
_LONGEST_FOLDER = 60


class PartDiedError(RuntimeError):
    """One of the processes ended before the run did."""


class NetworkRun(NamedTuple):
    """A finished run. `result` is the sum of counts that each process kept on its own."""

    result: Result
    statuses: dict[str, Status]
    transfer: Transfer | None


def launch(
    plan: Plan,
    radio: RadioSettings,
    job: Job,
    *,
    transport: str = "ipc",
    endpoints: Endpoints | None = None,
    progress: Progress = lambda done, total: None,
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
    nodes = [SOURCE, *RELAYS[: protocol_of(plan).relays], DESTINATION]
    parts = (*(NAMES[node] for node in nodes), "radio")
    with ExitStack() as stack:
        room = data_bytes(plan.scenario)
        sent = SentFile(stack, job.send, room) if job.send else None
        processes = Processes(stack)
        expected = _expected_slots(plan, radio, sent)
        addresses, listener = (endpoints, -1) if endpoints else processes.endpoints(transport)
        job = replace(job, endpoints=addresses, listener=listener, seed=radio.seed, nodes=nodes)
        job.snapshot_slots = batch_ends(expected)[:-1]
        sockets = stack.enter_context(Sockets(addresses, None, None, False))
        watcher = Watcher(sockets, parts)
        started = False
        (processes.folder / CHANNEL_FILE).write_bytes(pickle.dumps(radio))
        processes.start(parts, plan, job)
        while len(outcomes := processes.outcomes()) < len(parts):
            for status in watcher.watch(0.1):
                if status["part"] == "radio" and status["slot"] > 0 and not started:
                    started = True
                    on_start()
                if sent and "file_bytes" in status:
                    progress(status["file_bytes"], sent.size)
                elif status["part"] == "radio" and not sent:
                    progress(status["slot"], expected)
            if interrupted():
                (processes.folder / FINISH_FILE).touch()
    statuses = {part: outcome.status for part, outcome in outcomes.items()}
    during = zip(outcomes["radio"].snapshots, outcomes["destination"].snapshots, strict=False)
    result = summarise(
        [*map(add_up, during), add_up(outcome.final for outcome in outcomes.values())],
        plan.scenario.modes,
        statuses["destination"]["delay_slots"],
        statuses["source"]["controller"],
    )
    return NetworkRun(result, statuses, outcomes["destination"].transfer)


def _expected_slots(plan: Plan, radio: RadioSettings, sent: SentFile | None) -> int:
    """How long a run will be, or 0 if that is unknown."""
    if sent is None:
        return 0 if radio.slots == ENDLESS else radio.slots
    modes = plan.scenario.modes
    per_slot = max(plan.predicted.goodput * modes.slot_symbols / modes.packet_bits, 0.01)
    return min(math.ceil(sent.pieces / per_slot) + 1, radio.slots)


class Processes:
    """Child processes and their folder. Closing `stack` ends them and removes the folder."""

    def __init__(self, stack: ExitStack) -> None:
        parent = None if len(tempfile.gettempdir()) <= _LONGEST_FOLDER else "/tmp"
        self.folder = Path(stack.enter_context(tempfile.TemporaryDirectory("", "carq-rt-", parent)))
        self._children: dict[str, subprocess.Popen[bytes]] = {}
        self._stack = stack
        stack.callback(self._end)

    def endpoints(self, transport: str) -> tuple[Endpoints, int]:
        """Unused addresses, and the descriptor of the radio's listening tcp socket, or -1."""
        prefix = f"ipc://{self.folder}/"
        if transport != "tcp":
            return private_endpoints(prefix), -1
        # The radio takes over this socket, so no other program can take the port in between.
        server = self._stack.enter_context(socket.create_server(("127.0.0.1", 0)))
        address = f"tcp://127.0.0.1:{server.getsockname()[1]}"
        return private_endpoints(prefix, address), server.fileno()

    def start(self, parts: tuple[str, ...], plan: Plan, job: Job) -> None:
        plan.save(self.folder / PLAN_FILE)
        (self.folder / JOB_FILE).write_bytes(msgspec.json.encode(job))
        for part in parts:
            self._children[part] = subprocess.Popen(
                # -P keeps a folder named carq_rt in the user's directory from replacing ours.
                [sys.executable, "-P", "-m", "carq_rt.testbed.child", part, str(self.folder)],
                stdin=subprocess.PIPE,
                stdout=subprocess.DEVNULL,
                pass_fds=[job.listener] if part == "radio" and job.listener >= 0 else [],
                # Ctrl-C then reaches only the launcher, which stops its children itself.
                process_group=0,
                env={"OPENBLAS_NUM_THREADS": "1", **os.environ},
            )

    def outcomes(self) -> dict[str, Outcome]:
        """The outcomes of the parts that have ended. Raises the error of any that has failed."""
        found = {}
        for part, child in self._children.items():
            if code := child.poll():
                cause = f"signal {-code}" if code < 0 else f"status {code}"
                raise PartDiedError(f"the {part} ended with {cause}")
            if code == 0:
                data = (self.folder / f"{part}.outcome").read_bytes()
                found[part] = outcome = msgspec.json.decode(data, type=Outcome)
                if outcome.error:
                    raise InputError(outcome.error)
        return found

    def _end(self) -> None:
        for child in self._children.values():
            child.terminate()
        for child in self._children.values():
            try:
                child.wait(2)
            except subprocess.TimeoutExpired:
                child.kill()
            child.communicate()
