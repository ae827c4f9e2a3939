"""Percentiles of any number of latencies, in constant memory."""

from __future__ import annotations

import math
from bisect import bisect_left
from collections import Counter
from itertools import accumulate

# Buckets for each factor of e in latency, so each is 2% wider than the one before.
_BUCKETS_PER_E = 50
_SHARES = {"median": 0.5, "p99": 0.99, "p99_9": 0.999}


class Latencies:
    def __init__(self) -> None:
        self._counts: Counter[int] = Counter()
        self._worst_us = 0.0

    def add(self, seconds: float) -> None:
        microseconds = seconds * 1e6
        self._counts[int(math.log(microseconds + 1e-3) * _BUCKETS_PER_E)] += 1
        if microseconds > self._worst_us:
            self._worst_us = microseconds

    def summary(self) -> dict[str, float] | None:
        """Median, 99%, 99.9% and worst in microseconds, the first three to within 1%."""
        if not self._counts:
            return None
        buckets = sorted(self._counts)
        reached = list(accumulate(map(self._counts.__getitem__, buckets)))
        figures = {
            name: math.exp(
                (buckets[bisect_left(reached, share * reached[-1])] + 0.5) / _BUCKETS_PER_E
            )
            for name, share in _SHARES.items()
        } | {"worst": self._worst_us}
        return {name: round(min(value, self._worst_us), 1) for name, value in figures.items()}
