"""``carq-rt node``."""

from __future__ import annotations

import gc
import logging
import os
import signal
from contextlib import ExitStack
from typing import TYPE_CHECKING, Annotated, Any

import typer

from carq_rt.cli.option_groups import setting, switch
from carq_rt.cli.output import JsonFlag, option, print_json, say
from carq_rt.cli.testbed.counters import datagram_words
from carq_rt.cli.testbed.options import HostOptions, NodeOptions, Record, log_as, on_termination
from carq_rt.errors import InputError
from carq_rt.files.disk import refuse_same_file
from carq_rt.plan.plan import Plan

if TYPE_CHECKING:
    from carq_rt.controller._controller import Controller
    from carq_rt.testbed.nodes.node import Node

log = logging.getLogger(__name__)
_RECORDED_FRAMES = 1_000_000


def command(
    role: Annotated[str, typer.Argument(help="source, relay or destination.")],
    *,
    plan: Annotated[str, option("--plan", "FILE", "The plan, from `carq-rt plan -o FILE`.")],
    index: int = setting("N", "Which relay this is, from 0. Default: 0.", 0),
    wire: str = setting(
        "WIRE", "native, pmt-pub for GNU Radio's PUB sink, or pmt for its PUSH sink.", "native"
    ),
    open_loop: bool = switch("Do not give ACKs and NACKs to the controller."),
    state: str | None = setting("FILE", "Keep what is learned here, across restarts."),
    frames: str | None = setting(
        "FILE", f"At the end, write the last {_RECORDED_FRAMES:,} frames here, for `carq-rt audit`."
    ),
    record: Record = None,
    as_json: JsonFlag = False,
    host: HostOptions,
    nodes: NodeOptions,
) -> None:
    """Run one node, until its radio ends the run or it is interrupted.

    On SIGUSR1 it reads --plan again and follows it from the next frame on. A bad plan is refused,
    and the old one stays.
    """
    from carq_rt.testbed.nodes.csi_log import recording_csi
    from carq_rt.testbed.nodes.node import Node
    from carq_rt.testbed.nodes.state_file import keep_state
    from carq_rt.testbed.traffic.udp import bridge
    from carq_rt.testbed.wire._native import Destination, Transmitter

    if (nodes.udp_in and role != "source") or (nodes.udp_out and role != "destination"):
        raise InputError("--udp-in is for the source, and --udp-out for the destination")
    if record and role != "destination":
        raise InputError("only the destination sees the CSI of both links; use --record there")
    if state is not None and (role == "destination" or open_loop):
        raise InputError("--state is for a source or a relay that learns, without --open-loop")
    if frames is not None and role == "destination":
        raise InputError("--frames is for a source or a relay; for the destination, use --record")
    refuse_same_file(plan, record or state)
    refuse_same_file(plan, frames)
    if frames and state and os.path.realpath(frames) == os.path.realpath(state):
        raise InputError("--frames and --state need a file each")
    log_as(f"{role}{index or ''}")
    # Typed as Any because Node validates `role` and `wire` itself, and lists the choices.
    options: dict[str, Any] = {"role": role, "wire": wire, "libzmq": nodes.libzmq, **vars(host)}
    udp = nodes.udp_in or nodes.udp_out
    with ExitStack() as stack:
        node = Node(
            Plan.load(plan), open_loop=open_loop, index=index, datagrams=bool(udp), **options
        )
        stack.enter_context(node)
        if udp and node._datagrams:
            bridge(stack, node._datagrams, udp, host.insecure)
        if record and isinstance(node._station, Destination):
            node._station.on_csi = stack.enter_context(recording_csi(record))
        if state is not None and isinstance(node._station, Transmitter):
            keep_state(stack, node._station.arq.controller, state)
        if frames is not None and isinstance(node._station, Transmitter):
            _record_frames(stack, node._station.arq.controller, frames)
        _serve(node, plan, nodes.busy_poll)
        if node._datagrams:
            node._datagrams.finish()
        status = node.status()
    if as_json:
        return print_json(status)
    names = ("offered", "delivered", "lost", "pending")
    counts = [f"{status[name]:,} {name}" for name in names if name in status]
    slot = f"after slot {status['slot']:,}" if status["slot"] >= 0 else "before its first slot"
    say(f"The {status['part']} stopped {slot}, with packets {', '.join(counts)}.")
    if udp:
        say(f"Datagrams: {datagram_words(status['datagrams'])}.")


def _record_frames(stack: ExitStack, controller: Controller, path: str) -> None:
    # Check the path now. At the end of the run, a wrong path would lose all the frames.
    if not os.access(os.path.dirname(os.path.realpath(path)), os.W_OK) or os.path.isdir(path):
        raise InputError(f"cannot write {path}: it must be a file in a folder that allows writing")
    controller.record(_RECORDED_FRAMES)
    stack.callback(controller.save_frames, path)


def _serve(node: Node, path: str, busy_poll: bool) -> None:
    requests: set[str] = set()

    def request(what: str) -> None:
        requests.add(what)
        node.stop()

    on_termination(lambda _: request("end"))
    signal.signal(signal.SIGUSR1, lambda *_: request("plan"))
    log.info("process %d is waiting for the radio at %s", os.getpid(), node._uplink.address)
    gc.freeze()
    while not (node.finished or "end" in requests):
        node.serve(busy_poll=busy_poll)
        if "plan" in requests:
            requests.remove("plan")
            try:
                node.set_plan(Plan.load(path))
                log.info("following the new plan in %s", path)
            except InputError as error:
                log.error("keeping the old plan: %s", error)
