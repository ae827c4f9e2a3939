"""``carq-rt run``."""

from __future__ import annotations

import sys
from typing import TYPE_CHECKING, Annotated, NoReturn

import msgspec
import typer

from carq_rt.cli import report
from carq_rt.cli.option_groups import option_groups
from carq_rt.cli.output import JsonFlag, err, option, print_json, progress, say, warn
from carq_rt.cli.scenario_options import RunOptions, ScenarioOptions
from carq_rt.cli.testbed import counters
from carq_rt.cli.testbed.options import (
    BusyPoll,
    Libzmq,
    RadioOptions,
    UdpIn,
    UdpOut,
    on_termination,
    recorded_links,
)
from carq_rt.cli.trace_options import TraceOptions
from carq_rt.errors import InputError
from carq_rt.files.disk import refuse_same_file
from carq_rt.plan.plan import Plan
from carq_rt.scenario.scenario import Scenario

if TYPE_CHECKING:
    from carq_rt.simulation.playback import Playback
    from carq_rt.testbed.launcher import NetworkRun

_DEMO_SLOTS = 6000


@option_groups
def command(
    *,
    slots: Annotated[
        int | None,
        option("--slots", "N", f"Default: {_DEMO_SLOTS}, or as --trace, --send or --udp-in need."),
    ] = None,
    transport: Annotated[
        str | None, option("--transport", "ipc|tcp", "How the processes talk. Default: ipc.")
    ] = None,
    endpoints: Annotated[
        str | None,
        option("--endpoints", "FILE", "Use these local addresses, so that `monitor` can watch."),
    ] = None,
    send: Annotated[str | None, option("--send", "FILE", "Carry this file's bytes.")] = None,
    receive: Annotated[
        str | None, option("--receive", "FILE", "Write the file of --send here, once it is whole.")
    ] = None,
    udp_in: UdpIn = None,
    udp_out: UdpOut = None,
    insecure: Annotated[
        bool, option("--insecure", None, "Allow UDP addresses beyond this machine.")
    ] = False,
    busy_poll: BusyPoll = False,
    libzmq: Libzmq = False,
    as_json: JsonFlag = False,
    radio: RadioOptions,
    run: RunOptions,
    scenario: ScenarioOptions,
    reading: TraceOptions,
) -> None:
    """Run the nodes and emulated radios as processes, over ZeroMQ.

    In lockstep and without faults, the packet counts are those of `simulate`.
    """
    from carq_rt.testbed.launcher import launch
    from carq_rt.testbed.processes import Job, PartDiedError
    from carq_rt.testbed.wire.endpoints import load_endpoints

    if receive and not send:
        raise InputError("--receive needs a file to carry; add --send FILE")
    if udp_in or udp_out:
        _check_udp(udp_in, udp_out, insecure, send)
    if transport and endpoints:
        raise InputError("--endpoints already sets the transport; leave out one of the two")
    for source in filter(None, (send, run.plan, radio.trace, endpoints)):
        refuse_same_file(source, receive)
        refuse_same_file(source, radio.record)
    # Ending by an exception lets the launcher stop its processes and remove their sockets.
    on_termination(lambda caught: sys.exit(128 + caught))
    addresses = load_endpoints(endpoints) if endpoints else None
    playback, link_words = radio.playback(reading, scenario, run.given_plan())
    plan, truth = _plan_for(playback, run) if playback else run.resolve(scenario)
    if slots is None and not (send or playback or udp_in):
        slots = _DEMO_SLOTS
    settings = radio.settings(truth, run.seed, slots, playback)
    signals: list[int] = []

    def announce() -> None:
        if udp_in:
            err.print(f"Carrying datagrams from {udp_in} to {udp_out}. Ctrl-C ends the run.")

    if udp_in:
        # The first signal ends the run in good order, with its report.
        on_termination(lambda caught: sys.exit(128 + caught) if signals else signals.append(caught))
    job = Job(open_loop=run.open_loop, busy_poll=busy_poll, libzmq=libzmq, record=radio.record)
    job.send, job.receive, job.udp_in, job.udp_out = send, receive, udp_in, udp_out
    try:
        with progress(f"Sending {send}" if send else "Running") as advance:
            done = launch(
                plan,
                settings,
                job,
                recordings=recorded_links(playback),
                transport=transport or "ipc",
                endpoints=addresses,
                progress=advance,
                on_start=announce,
                interrupted=lambda: bool(signals),
            )
    except PartDiedError as error:
        cure = "parts can be restarted only if started singly, with `carq-rt node` and `radio`"
        _fail(f"{error}; {cure}")
    if as_json:
        print_json(report.result_json(plan, truth, done.result) | _network_json(done))
        return _require_whole(done, settings.slots)
    if playback:
        loop = report.loop_words(plan, run.open_loop)
        say(f"Ran {done.result.slots:,} slots of scheme {plan.scheme}, {loop}")
        report.print_scenario(truth, link_words)
        for note in playback.notes:
            say(f"  - {note}")
        report.print_result(plan, truth, done.result)
    else:
        report.print_run("Ran", plan, truth, done.result, run.open_loop)
    _print_network(done, addresses.radio.address if addresses else transport or "ipc")
    if done.transfer and send:
        counters.print_transfer(done.transfer, send, receive)
    if radio.record:
        say(f"Wrote {radio.record}.")
    _require_whole(done, settings.slots)


def _fail(text: str) -> NoReturn:
    err.print(f"error: {text}", style="red", soft_wrap=True)
    raise typer.Exit(1)


def _check_udp(udp_in: str | None, udp_out: str | None, insecure: bool, send: str | None) -> None:
    from carq_rt.testbed.traffic.udp import resolve

    if not (udp_in and udp_out):
        raise InputError("datagrams need both ends; give --udp-in and --udp-out")
    if send:
        raise InputError("a run carries a file or datagrams; leave out --send or --udp-in")
    if resolve("--udp-in", udp_in, insecure) == resolve("--udp-out", udp_out, insecure):
        raise InputError("--udp-out would feed --udp-in for ever; give them different ports")


def _require_whole(done: NetworkRun, slots: int) -> None:
    if not (done.transfer and done.transfer.missing_packets):
        return
    missing = sum(stop - start for start, stop in done.transfer.missing_bytes)
    cause = (
        "the run's slots ran out; allow more with --slots, or a longer --trace"
        if done.result.slots >= slots
        else "the link stopped delivering; check its SNR and faults"
    )
    _fail(
        f"the file did not arrive, and was not written: {missing:,} of its "
        f"{done.transfer.bytes:,} bytes were still missing when {cause}"
    )


def _datagrams(done: NetworkRun) -> dict[str, object] | None:
    source, destination = done.statuses["source"], done.statuses["destination"]
    return counters.link_datagrams(source, destination) if "datagrams" in source else None


def _plan_for(playback: Playback, run: RunOptions) -> tuple[Plan, Scenario]:
    from carq_rt.planning.schemes import DEFAULT_SCHEME, make_plan

    plan = run.given_plan() or make_plan(playback.planning_scenario(), run.scheme or DEFAULT_SCHEME)
    for text in plan.warnings:
        warn(text)
    return plan, run.truth(playback.settings)


def _network_json(done: NetworkRun) -> dict[str, object]:
    radio, destination = done.statuses["radio"], done.statuses["destination"]
    return {
        **{name: radio[name] for name in ("latency_us", "deadline_misses", "faults", "unheard")},
        **{name: destination[name] for name in ("duplicated", "corrupted")},
        "dropped": counters.dropped_by_all(done.statuses.values()),
        "transfer": msgspec.to_builtins(done.transfer),
        "datagrams": _datagrams(done),
    }


def _print_network(done: NetworkRun, over: str) -> None:
    radio, destination = done.statuses["radio"], done.statuses["destination"]
    pace = "by the clock" if radio["slot_ms"] else "in lockstep"
    say()
    say(
        f"{len(done.statuses)} processes talked over {over}, {pace}.\n"
        f"Packets delivered twice: {destination['duplicated']:,}; "
        f"corrupted: {destination['corrupted']:,}."
    )
    counters.print_radio(radio, counters.dropped_by_all(done.statuses.values()))
    if datagrams := _datagrams(done):
        say(f"Datagrams: {counters.datagram_words(datagrams)}.")
