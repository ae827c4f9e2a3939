"""The traffic of a scenario's `load`."""

from __future__ import annotations

from carq_rt.testbed.nodes._stations import PoissonArrivals


class PoissonTraffic(PoissonArrivals):
    def begin_slot(self, source: object) -> None:
        pass

    def renumber(self, step: int) -> None:
        self.first_seq += step

    def counters(self) -> dict[str, object]:
        return {}
