"""``carq-rt run``."""

from __future__ import annotations

import signal
import sys
from typing import TYPE_CHECKING, Annotated

import msgspec
import typer

from carq_rt.cli import net_report, report
from carq_rt.cli.net_options import BusyPoll, RadioOptions, recorded_links
from carq_rt.cli.option_groups import option_groups
from carq_rt.cli.output import JsonFlag, err, option, print_json, progress, say, warn
from carq_rt.cli.scenario_options import RunOptions, ScenarioOptions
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
        option("--slots", "N", f"Default: {_DEMO_SLOTS}, or as long as --trace or --send takes."),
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
        str | None, option("--receive", "FILE", "Write what arrives of --send here.")
    ] = None,
    busy_poll: BusyPoll = False,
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
    from carq_rt.testbed.processes import PartDiedError
    from carq_rt.testbed.wire.endpoints import load_endpoints

    if receive and not send:
        raise InputError("--receive needs a file to carry; add --send FILE")
    if transport and endpoints:
        raise InputError("--endpoints already sets the transport; leave out one of the two")
    for source in filter(None, (send, run.plan, radio.trace, endpoints)):
        refuse_same_file(source, receive)
        refuse_same_file(source, radio.record)
    # Ending by an exception lets the launcher stop its processes and remove their sockets.
    for number in (signal.SIGTERM, signal.SIGHUP):
        signal.signal(number, lambda caught, _: sys.exit(128 + caught))
    addresses = load_endpoints(endpoints) if endpoints else None
    playback, link_words = radio.playback(reading, scenario, run.given_plan())
    plan, truth = _plan_for(playback, run) if playback else run.resolve(scenario)
    if slots is None and not (send or playback):
        slots = _DEMO_SLOTS
    settings = radio.settings(truth, run.seed, slots, playback)
    try:
        with progress("Running") as advance:
            done = launch(
                plan,
                settings,
                recordings=recorded_links(playback),
                transport=transport or "ipc",
                endpoints=addresses,
                open_loop=run.open_loop,
                busy_poll=busy_poll,
                send=send,
                receive=receive,
                record=radio.record,
                progress=advance,
            )
    except PartDiedError as error:
        cure = "parts can be restarted only if started singly, with `carq-rt node` and `radio`"
        err.print(f"error: {error}; {cure}", style="red", soft_wrap=True)
        raise typer.Exit(1) from None
    if as_json:
        return print_json(report.result_json(plan, truth, done.result) | _network_json(done))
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
        net_report.print_transfer(done.transfer, send, receive)
    if radio.record:
        say(f"Wrote {radio.record}.")


def _plan_for(playback: Playback, run: RunOptions) -> tuple[Plan, Scenario]:
    from carq_rt.planning.schemes import DEFAULT_SCHEME, make_plan

    plan = run.given_plan() or make_plan(playback.planning_scenario(), run.scheme or DEFAULT_SCHEME)
    for text in plan.warnings:
        warn(text)
    return plan, run.truth(playback.settings)


def _network_json(done: NetworkRun) -> dict[str, object]:
    radio, destination = done.statuses["radio"], done.statuses["destination"]
    return {
        **{name: radio[name] for name in ("latency_us", "deadline_misses", "faults")},
        **{name: destination[name] for name in ("duplicated", "corrupted")},
        "dropped": net_report.dropped_by_all(done.statuses.values()),
        "transfer": msgspec.to_builtins(done.transfer),
    }


def _print_network(done: NetworkRun, over: str) -> None:
    radio, destination = done.statuses["radio"], done.statuses["destination"]
    pace = "by the clock" if radio["slot_ms"] else "in lockstep"
    say()
    say(
        f"Four processes talked over {over}, {pace}.\n"
        f"Packets delivered twice: {destination['duplicated']:,}; "
        f"corrupted: {destination['corrupted']:,}."
    )
    net_report.print_radio(radio, net_report.dropped_by_all(done.statuses.values()))
