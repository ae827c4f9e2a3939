"""``carq-rt radio``."""

import gc
import logging
import os

from carq_rt.cli.option_groups import setting, switch
from carq_rt.cli.output import JsonFlag, print_json, say
from carq_rt.cli.scenario_options import PhyLossDb, RunOptions, ScenarioOptions, Seed
from carq_rt.cli.testbed import counters
from carq_rt.cli.testbed.options import HostOptions, RadioOptions, log_as, on_termination
from carq_rt.cli.trace_options import TraceOptions

log = logging.getLogger(__name__)


def command(
    *,
    plan: str | None = setting(
        "FILE", "Emulate this plan's scenario. Scenario options then change it."
    ),
    slots: int | None = setting("N", "Then stop the nodes too. Default: run on."),
    seed: Seed = 0,
    phy_loss_db: PhyLossDb = None,
    libzmq: bool = switch("Let libzmq carry the messages, not our own quicker ZMTP."),
    as_json: JsonFlag = False,
    host: HostOptions,
    radio: RadioOptions,
    scenario: ScenarioOptions,
    reading: TraceOptions,
) -> None:
    """Emulate the radios and the air, for nodes started one by one."""
    # BLAS is not used here, and starting its threads would delay a restart.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    from carq_rt.testbed.radio.server import open_radio
    from carq_rt.testbed.wire.endpoints import load_endpoints
    from carq_rt.testbed.wire.sockets import Sockets

    log_as("radio")
    run = RunOptions(plan=plan, phy_loss_db=phy_loss_db)
    addresses = load_endpoints(host.endpoints)
    playback, _ = radio.playback(reading, scenario, run.given_plan)
    truth = run.truth(run.known_scenario(scenario, playback))
    settings = radio.settings(truth, seed, slots, playback)
    sockets = Sockets(addresses, "radio", host.key, host.insecure)
    with open_radio(settings, sockets, libzmq=libzmq) as server:
        on_termination(lambda _: server.stop())
        log.info("listening on %s for a source and a destination", addresses.radio.address)
        gc.freeze()
        server.run(settings.slots)
        status = server.status()
    if as_json:
        return print_json(status)
    say(f"The radio stopped after {status['slot']:,} slots.")
    counters.print_radio(status)
