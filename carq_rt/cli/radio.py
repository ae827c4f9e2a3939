"""``carq-rt radio``."""

from __future__ import annotations

import gc
import logging
import os
from typing import Annotated

from carq_rt.cli.option_groups import option_groups
from carq_rt.cli.output import JsonFlag, option, print_json, say
from carq_rt.cli.scenario_options import RunOptions, ScenarioOptions
from carq_rt.cli.testbed import counters
from carq_rt.cli.testbed.options import (
    HostOptions,
    Libzmq,
    RadioOptions,
    log_as,
    on_termination,
    recorded_links,
)
from carq_rt.cli.trace_options import TraceOptions

log = logging.getLogger(__name__)


@option_groups
def command(
    *,
    plan: Annotated[
        str | None,
        option("--plan", "FILE", "Emulate this plan's scenario. Scenario options then change it."),
    ] = None,
    slots: Annotated[
        int | None, option("--slots", "N", "Then stop the nodes too. Default: run on.")
    ] = None,
    seed: Annotated[int, option("--seed", "N", "Fixes every random draw. Default: 0.")] = 0,
    phy_loss_db: Annotated[
        float | None,
        option("--phy-loss-db", "DB", "The receivers need this much more than the plan knows."),
    ] = None,
    libzmq: Libzmq = False,
    as_json: JsonFlag = False,
    host: HostOptions,
    radio: RadioOptions,
    scenario: ScenarioOptions,
    reading: TraceOptions,
) -> None:
    """Emulate the radios and the air, for nodes started singly."""
    # BLAS is not used here, and starting its threads would delay a restart.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    from carq_rt.testbed.nodes.csi_log import recording_csi
    from carq_rt.testbed.radio.server import open_radio
    from carq_rt.testbed.wire.endpoints import load_endpoints
    from carq_rt.testbed.wire.sockets import Sockets

    log_as("radio")
    run = RunOptions(plan=plan, phy_loss_db=phy_loss_db)
    given, addresses = run.given_plan(), load_endpoints(host.endpoints)
    playback, _ = radio.playback(reading, scenario, given)
    base = given.scenario if given else None
    truth = run.truth(playback.settings if playback else scenario.build(base))
    settings = radio.settings(truth, seed, slots, playback)
    links = recorded_links(playback)
    sockets = Sockets(addresses, "radio", host.key, host.insecure, libzmq)
    with (
        open_radio(settings, sockets, links) as server,
        recording_csi(radio.record) as record,
    ):
        on_termination(lambda _: server.stop())
        server.on_csi += filter(None, [record])
        log.info("listening on %s for a source and a destination", addresses.radio.address)
        gc.freeze()
        server.run(settings.slots)
        status = server.status()
    if as_json:
        return print_json(status)
    say(f"The radio stopped after {status['slot']:,} slots.")
    counters.print_radio(status, status["dropped"])
