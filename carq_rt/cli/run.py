"""``carq-rt run``."""

from __future__ import annotations

import sys
from collections import Counter
from typing import TYPE_CHECKING, Any

from carq_rt.cli import report
from carq_rt.cli.option_groups import setting, switch
from carq_rt.cli.output import JsonFlag, err, fail, print_json, progress, say, say_written
from carq_rt.cli.scenario_options import RunOptions, ScenarioOptions
from carq_rt.cli.testbed import counters
from carq_rt.cli.testbed.options import NodeOptions, RadioOptions, on_termination
from carq_rt.cli.trace_options import TraceOptions
from carq_rt.errors import InputError
from carq_rt.files.disk import refuse_same_file

if TYPE_CHECKING:
    from carq_rt.testbed.launcher import NetworkRun

_DEMO_SLOTS = 6000


def command(
    *,
    slots: int | None = setting(
        "N", f"Default: {_DEMO_SLOTS}, or as --trace, --send or --udp-in need."
    ),
    transport: str | None = setting("ipc|tcp", "How the processes talk. Default: ipc."),
    endpoints: str | None = setting(
        "FILE", "Use these local addresses, so that `monitor` can watch."
    ),
    send: str | None = setting("FILE", "Carry this file's bytes."),
    receive: str | None = setting("FILE", "Write the file of --send here, once it is whole."),
    insecure: bool = switch("Allow UDP addresses beyond this machine."),
    as_json: JsonFlag = False,
    nodes: NodeOptions,
    radio: RadioOptions,
    run: RunOptions,
    scenario: ScenarioOptions,
    reading: TraceOptions,
) -> None:
    """Run the nodes and emulated radios as processes, over ZeroMQ.

    In lockstep and without faults, the packet counts are those of `simulate`.
    """
    from carq_rt.testbed.child import Job
    from carq_rt.testbed.launcher import PartDiedError, launch
    from carq_rt.testbed.wire.endpoints import load_endpoints

    udp_in, udp_out = nodes.udp_in, nodes.udp_out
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
    playback, link_words = radio.playback(reading, scenario, run.given_plan)
    plan, truth = run.resolve(scenario, playback)
    if slots is None and not (send or playback or udp_in):
        slots = _DEMO_SLOTS
    settings = radio.settings(truth, run.seed, slots, playback)
    signals: list[int] = []

    def announce() -> None:
        if udp_in:
            err.print(f"Carrying datagrams from {udp_in} to {udp_out}. Ctrl-C ends the run.")

    if udp_in:
        # The first signal ends the run cleanly, with its report.
        on_termination(lambda caught: sys.exit(128 + caught) if signals else signals.append(caught))
    job = Job(open_loop=run.open_loop, send=send, receive=receive, **vars(nodes))
    try:
        with progress(f"Sending {send}" if send else "Running") as advance:
            done = launch(
                plan,
                settings,
                job,
                transport=transport or "ipc",
                endpoints=addresses,
                progress=advance,
                on_start=announce,
                interrupted=lambda: bool(signals),
            )
    except PartDiedError as error:
        cure = "parts can be restarted only if started one by one, with `carq-rt node` and `radio`"
        fail(f"{error}; {cure}")
    figures = _network_figures(done)
    if as_json:
        print_json(report.result_json(plan, truth, done.result) | figures)
    else:
        notes = playback.notes if playback else ()
        report.print_run("Ran", plan, truth, done.result, run.open_loop, link_words, notes)
        _print_network(done, figures, addresses.radio.address if addresses else transport or "ipc")
        if (sent := done.transfer) and not sent.missing_packets:
            say(f"Sent {send}: {sent.bytes:,} bytes in {sent.packets:,} packets, none missing.")
            say_written(receive)
        say_written(radio.record)
    _require_whole(done, settings.slots)


def _check_udp(udp_in: str | None, udp_out: str | None, insecure: bool, send: str | None) -> None:
    from carq_rt.testbed.traffic.udp import would_loop

    if not (udp_in and udp_out):
        raise InputError("datagrams need both ends; give --udp-in and --udp-out")
    if send:
        raise InputError("a run carries a file or datagrams; leave out --send or --udp-in")
    if would_loop(udp_in, udp_out, insecure):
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
    fail(
        f"the file did not arrive, and was not written: {missing:,} of its "
        f"{done.transfer.bytes:,} bytes were still missing when {cause}"
    )


def _network_figures(done: NetworkRun) -> dict[str, Any]:
    source, destination, radio = (done.statuses[n] for n in ("source", "destination", "radio"))
    dropped: Counter[str] = Counter()
    for status in done.statuses.values():
        dropped.update(status["dropped"])
    return {
        **{name: radio[name] for name in ("latency_us", "deadline_misses", "faults", "unheard")},
        **{name: destination[name] for name in ("duplicated", "corrupted")},
        "dropped": dict(dropped),
        "transfer": done.transfer,
        "datagrams": counters.link_datagrams(source, destination),
    }


def _print_network(done: NetworkRun, figures: dict[str, Any], over: str) -> None:
    radio = done.statuses["radio"]
    pace = "by the clock" if radio["slot_ms"] else "in lockstep"
    say(f"\n{len(done.statuses)} processes talked over {over}, {pace}.")
    say(f"Packets delivered twice: {figures['duplicated']:,}; corrupted: {figures['corrupted']:,}.")
    counters.print_radio(radio | figures)
    if figures["datagrams"]:
        say(f"Datagrams: {counters.datagram_words(figures['datagrams'])}.")
