"""Source and relay, apart from their work on each message."""

from __future__ import annotations

import math
from collections.abc import Callable

from carq_rt.arq._machines import RelayArq, SourceArq
from carq_rt.arq.settings import bits_per_packet
from carq_rt.plan.plan import Plan, policy_of, protocol_of
from carq_rt.plan.policy import Policy
from carq_rt.testbed.nodes._stations import (
    CompiledRelay,
    CompiledSource,
    CompiledTransmitter,
    PoissonArrivals,
)
from carq_rt.testbed.nodes.repeats import RepeatStore
from carq_rt.testbed.nodes.station import Station
from carq_rt.testbed.traffic.base import Traffic
from carq_rt.testbed.wire.drops import MismatchError, log, worth_logging
from carq_rt.testbed.wire.messages import RELAYS, RETRANSMITTERS, SOURCE, Want

_FIRST_PROBE = 256


class PoissonTraffic(PoissonArrivals, Traffic):
    """The packets of a scenario's `load`."""


class Transmitter(Station, CompiledTransmitter):
    arq: SourceArq | RelayArq

    def __init__(
        self, node: int, plan: Plan, arq: SourceArq | RelayArq, closed_loop: bool, repeats: bool
    ) -> None:
        super().__init__(node, plan, arq)
        if repeats:
            self.store = RepeatStore(self, self.protocol.transmissions, self.drops)
        self.next_probe = _FIRST_PROBE if closed_loop else -1
        self.unheard = 0
        # At the end of a run: packets that D still waited for and that we did not hold.
        self.abandoned = 0

    def policy(self) -> Policy:
        if self.node == SOURCE:
            return self.plan.source
        return policy_of(self.plan, "relay", RELAYS.index(self.node))

    def follow(self, plan: Plan) -> None:
        self.arq.controller.set_plan(plan)
        self.arq.configure(plan)

    def counters(self) -> dict[str, object]:
        sums = self.arq.sums()
        return {
            **dict(zip(("snr_db", "mode", "power_db"), self.last_decision, strict=True)),
            "pending": sums["pending"],
            "retracted": self.retracted,
            "unheard": self.unheard,
            "energy": sums["energy"],
            "controller": self.arq.controller.explain()._asdict(),
        }

    def lowest_snr_db(self, mode: int) -> float:
        """An SNR that leads the controller to the mode that D chose from the same table."""
        for segment in self.policy().segments:
            if segment.mode == mode:
                return segment.from_db
        return -math.inf

    def probed_db(self, snr_db: float) -> float:
        """The report to decide on in a probe, which is made while no feedback has ever come.

        The radio may give none, or else no frame has been heard yet. A rare frame in the plan's
        most cautious mode tells which.
        """
        if self.next_probe == _FIRST_PROBE:
            log.info("no ACK has come yet; if the radio gives none, use the open loop")
        self.next_probe *= 2
        starts = [segment.from_db for segment in self.policy().segments if segment.mode]
        return max(starts[0], -50) if starts and snr_db > starts[0] else snr_db

    def count_unheard(self, mode: int) -> None:
        self.unheard += 1
        if worth_logging(self.unheard):
            log.warning(
                "frames sent but not heard: %d, the last in mode %d; they count as failed",
                self.unheard,
                mode,
            )

    def refuse_retransmitter(self, theirs: int) -> None:
        raise MismatchError(
            f"its retransmitter is `{RETRANSMITTERS[theirs]}` and ours is "
            f"`{RETRANSMITTERS[self.retransmitter]}`; start every node from the same plan"
        )


class Source(Transmitter, CompiledSource):
    arq: SourceArq

    def __init__(
        self, plan: Plan, closed_loop: bool, payload: Callable[[int], bytes] | None
    ) -> None:
        arq = SourceArq(plan, closed_loop)
        super().__init__(SOURCE, plan, arq, closed_loop, protocol_of(plan).source_repeats)
        self.payload = payload
        self.want: Want | None = None
        self.draw_load(0)
        # D can judge a packet's delay only if it is told how long that waited here.
        if plan.scenario.load is not None or plan.scenario.max_delay:
            self.wire_version = 2

    def draw_load(self, seed: int) -> None:
        """If the scenario has a `load`, take as traffic the arrivals that this seed gives."""
        if (load := self.plan.scenario.load) is not None:
            self.traffic = PoissonTraffic(load / bits_per_packet(self.plan.scenario), seed)

    @property
    def unsent(self) -> int:
        """Packets that have arrived and have no number yet."""
        return 0 if self.traffic is None else self.traffic.end_seq(self.clock) - self.arq.next_seq

    def waits(self, first_seq: int, count: int) -> list[int]:
        """The slots that each new packet spent here, if the wire carries that."""
        if self.traffic is None or min(self.wire_version, self.radio_version) < 2:
            return []
        clock, born = self.clock, self.traffic.born
        return [clock - born(seq) for seq in range(first_seq, first_seq + count)]

    def renumber(self, step: int) -> None:
        """Go on `step` numbers further, as a source before us used those."""
        if self.store is not None:
            self.store.forget_frames()
        if self.traffic is not None:
            self.traffic.renumber(step)

    def counters(self) -> dict[str, object]:
        sums, unsent = self.arq.sums(), self.unsent
        ours = {"pending": sums["pending"] + unsent, "offered": sums["offered"] + unsent}
        return super().counters() | ours | ({} if self.traffic is None else self.traffic.counters())


class Relay(Transmitter, CompiledRelay):
    arq: RelayArq

    def __init__(self, plan: Plan, closed_loop: bool, index: int = 0) -> None:
        arq, repeats = RelayArq(plan, closed_loop, index), index < protocol_of(plan).relays
        super().__init__(RELAYS[index], plan, arq, closed_loop, repeats)

    def counters(self) -> dict[str, object]:
        return {**super().counters(), "airtime": self.arq.sums()["airtime"]}
