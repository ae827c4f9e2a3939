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
from carq_rt.testbed.wire.messages import DESTINATION, RELAYS, SOURCE, Csi


class Destination(Station, CompiledDestination):
    arq: DestinationArq

    def __init__(self, plan: Plan, deliver: Callable[[int, bytes], None] | None) -> None:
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
        sums = self.arq.sums()
        counts = {"delivered": sums["delivered"], "lost": sums["lost"], "pending": self.arq.awaited}
        carried = self.receiver.counters() if self.receiver else {}
        return {**counts, "delay_slots": self.arq.delay_slots(), **carried}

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
