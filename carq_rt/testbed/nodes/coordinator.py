"""The destination's choices among relays: who repeats each packet, and whom the source aims at."""

from __future__ import annotations

import math
from collections.abc import Mapping

from carq_rt.arq._machines import DestinationArq
from carq_rt.testbed.wire.messages import RELAYS, SOURCE, Heard

# From the ARQ's number for a holder to its node.
_NODE_OF_HOLDER = bytes([*RELAYS, SOURCE]).ljust(256)


class Coordinator:
    """Holds the failures of the source's last frame until the relays have said what they heard."""

    def __init__(self, arq: DestinationArq, relays: int) -> None:
        self._arq, self.nodes = arq, RELAYS[:relays]
        self._slot = self._clock = -1
        self._failed: Mapping[int, int] = {}
        self._intact: dict[int, bytes] = {}

    def take_failures(self, slot: int, clock: int, seq_by_position: Mapping[int, int]) -> None:
        self.assign()
        self._slot, self._clock, self._failed = slot, clock, seq_by_position

    def take_heard(self, heard: Heard) -> None:
        if heard.slot == self._slot and heard.node in self.nodes:
            self._intact[self.nodes.index(heard.node)] = heard.intact

    def rank(self, rd_db: Mapping[int, float]) -> None:
        """Take the R-D report of each relay that is present, by node."""
        if rd_db:
            self._arq.rank_relays(self._by_index(rd_db))

    def assign(self) -> int:
        """Choose who repeats each failed packet. Returns how many went to relays."""
        relayed = 0
        for position, seq in self._failed.items():
            holders = (at for at, heard in self._intact.items() if any(heard[position:][:1]))
            relayed += self._arq.assign(self._clock, seq, sum(1 << at for at in holders))
        self._failed, self._intact = {}, {}
        return relayed

    def best_sr_report(self, sr_db: Mapping[int, float]) -> float:
        return self._arq.best_sr_report(self._by_index(sr_db))

    def assignments(self) -> tuple[bytes, bytes]:
        """For each awaited packet, the node that is to repeat it, and how often it was sent."""
        holders, tries = self._arq.assignments()
        return holders.translate(_NODE_OF_HOLDER), tries

    def _by_index(self, by_node: Mapping[int, float]) -> list[float]:
        return [by_node.get(node, math.nan) for node in self.nodes]
