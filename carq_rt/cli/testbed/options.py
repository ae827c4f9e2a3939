"""The options, logging and signal handling that `run`, `node`, `radio` and `monitor` share."""

from __future__ import annotations

import logging
import signal
from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Annotated

from carq_rt.cli.option_groups import setting, switch
from carq_rt.cli.output import option
from carq_rt.cli.trace_options import TraceOptions
from carq_rt.errors import InputError
from carq_rt.files.disk import refuse_same_file
from carq_rt.plan.plan import Plan
from carq_rt.scenario.scenario import Scenario

if TYPE_CHECKING:
    from carq_rt.cli.scenario_options import ScenarioOptions
    from carq_rt.simulation.playback import Playback
    from carq_rt.testbed.radio.server import RadioSettings

Record = Annotated[
    str | None, option("--record", "FILE", "Write the CSI as a CSV file, for `carq-rt replay`.")
]


@dataclass(frozen=True)
class NodeOptions:
    udp_in: str | None = setting("HOST:PORT", "The source carries the datagrams that come here.")
    udp_out: str | None = setting("HOST:PORT", "The destination sends them on to here.")
    busy_poll: bool = switch("Answer sooner, at the cost of a core for each node.")
    libzmq: bool = switch("Let libzmq carry the messages, not our own quicker ZMTP.")


@dataclass(frozen=True)
class HostOptions:
    endpoints: str | None = setting(
        "FILE", "The TOML file of addresses and keys. Default: loopback."
    )
    key: str | None = setting("FILE", "This part's secret key, from `carq-rt keygen`.")
    insecure: bool = switch("Use addresses beyond this machine without keys.")


@dataclass(frozen=True)
class RadioOptions:
    slot_ms: float | None = setting("MS", "Pace slots by the clock. Default: lockstep.")
    control_loss: float = setting("P", "Probability of losing a CSI, decision, ACK or NACK.", 0.0)
    control_delay: float = setting("P", "Probability that it comes 1 to 4 slots late.", 0.0)
    control_duplicate: float = setting("P", "Probability that it comes twice.", 0.0)
    control_reorder: float = setting("P", "Probability that the next one overtakes it.", 0.0)
    frame_loss: float = setting("P", "Probability that D does not detect a frame.", 0.0)
    highest_mode: int | None = setting("N", "D detects no frame in a mode above this.")
    trace: str | None = setting("TRACE", "Play this recording of S-D, as `replay` does.")
    record: Record = None

    def playback(
        self, reading: TraceOptions, scenario: ScenarioOptions, plan: Plan | None
    ) -> tuple[Playback | None, dict[str, str]]:
        if self.trace is None:
            if reading != TraceOptions():
                raise InputError("the options for reading a recording need one; add --trace FILE")
            return None, {}
        from carq_rt.cli.recordings import open_playback

        for source in filter(None, (self.trace, reading.rd, reading.sr)):
            refuse_same_file(source, self.record)
        return open_playback(self.trace, reading, scenario, plan, None)

    def settings(
        self, truth: Scenario, seed: int, slots: int | None, playback: Playback | None
    ) -> RadioSettings:
        """Without `slots`, a recording plays to its end and a generated channel for ever."""
        from carq_rt.testbed.radio.faults import Faults
        from carq_rt.testbed.radio.server import ENDLESS, RadioSettings

        available = playback.slots if playback else ENDLESS
        if playback and slots is not None and slots > available:
            raise InputError(f"the recording has only {available:,} slots; lower --slots")
        return RadioSettings(
            scenario=truth,
            slots=available if slots is None else slots,
            seed=seed,
            slot_ms=self.slot_ms,
            faults=Faults(**{name: getattr(self, name) for name in Faults.__struct_fields__}),
            recordings=playback.links if playback else None,
            record=self.record,
        )


def log_as(part: str) -> None:
    logging.basicConfig(format=f"%(asctime)s {part}: %(message)s", datefmt="%H:%M:%S")
    logging.getLogger("carq_rt").setLevel(logging.INFO)


def on_termination(action: Callable[[int], object]) -> None:
    """Call `action` with the signal's number on SIGINT, SIGTERM and, unless ignored, SIGHUP."""
    hang_up = [] if signal.getsignal(signal.SIGHUP) == signal.SIG_IGN else [signal.SIGHUP]
    for number in (signal.SIGINT, signal.SIGTERM, *hang_up):
        signal.signal(number, lambda caught, _: action(caught))
