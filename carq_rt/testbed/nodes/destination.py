"""The destination, apart from its work on each message."""

from __future__ import annotations

import math
from collections.abc import Callable

from carq_rt.arq._machines import DestinationArq
from carq_rt.controller._controller import Controller
from carq_rt.plan.plan import Plan
from carq_rt.testbed.nodes._stations import CompiledDestination
from carq_rt.testbed.nodes.station import Station
from carq_rt.testbed.traffic.base import Receiver
from carq_rt.testbed.wire._codec import encode
from carq_rt.testbed.wire.messages import DESTINATION, RELAYS, SOURCE, Csi

Deliver = Callable[[int, bytes], None]


class Destination(Station, CompiledDestination):
    arq: DestinationArq

    def __init__(self, plan: Plan, deliver: Deliver | None) -> None:
        super().__init__(DESTINATION, plan, DestinationArq(plan))
        self.on_csi: Callable[[Csi], None] | None = None
        self.receiver: Receiver | None = None
        # The first number that the source named. Past 0, another destination came before us.
        self.first_seq: int | None = None
        self.deliver = deliver
        self.quantisers = self._quantisers_for(plan)

    def follow(self, plan: Plan) -> None:
        self.quantisers = self._quantisers_for(plan)
        self.arq.configure(plan)

    def counters(self) -> dict[str, object]:
        arq = self.arq
        counts = {"delivered": arq.delivered, "lost": arq.lost, "pending": arq.pending}
        carried = self.receiver.counters() if self.receiver else {}
        return {**counts, "delay_slots": arq.delay_slots(), **carried}

    def leave_out(self, index: int) -> None:
        self.drops.complain(f"leaving out relay {index}: the plan lacks it")

    def receivers_word(self) -> bytes:
        """What the receiver tells the source at the end of a slot."""
        return encode(self.receiver.end_slot(self) if self.receiver else ())

    def quantise(self, node: int, snr_db: float, age: float) -> int:
        """The mode to feed back, or -1 if a new plan has just made that the SNR."""
        if (quantiser := self.quantisers.get(node)) is None:
            return -1
        return quantiser.decide(snr_db, age=None if math.isnan(age) else age)[0]

    def _quantisers_for(self, plan: Plan) -> dict[int, Controller]:
        """Where only the mode is fed back, we look it up in each transmitter's table."""
        if plan.csi != "mode":
            return {}
        relays = enumerate(RELAYS[: max(self.protocol.relays, 1)])
        return {SOURCE: Controller(plan, "source")} | {
            node: Controller(plan, "relay", index) for index, node in relays
        }
