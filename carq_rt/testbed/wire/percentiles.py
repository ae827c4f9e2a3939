"""Percentiles of any number of positive values, in constant memory."""

from __future__ import annotations

import math
from bisect import bisect_left
from collections import Counter
from itertools import accumulate

# Buckets for each factor of e in value, so each is 2% wider than the one before.
_BUCKETS_PER_E = 50
_SHARES = {"median": 0.5, "p99": 0.99, "p99_9": 0.999}


class Percentiles:
    def __init__(self) -> None:
        self._counts: Counter[int] = Counter()
        self._worst = 0.0

    def add(self, value: float) -> None:
        self._counts[int(math.log(value + 1e-3) * _BUCKETS_PER_E)] += 1
        if value > self._worst:
            self._worst = value

    def summary(self) -> dict[str, float] | None:
        """Median, 99%, 99.9% and worst, the first three to within 1%."""
        if not self._counts:
            return None
        buckets = sorted(self._counts.copy())
        reached = list(accumulate(map(self._counts.__getitem__, buckets)))
        figures = {
            name: math.exp(
                (buckets[bisect_left(reached, share * reached[-1])] + 0.5) / _BUCKETS_PER_E
            )
            for name, share in _SHARES.items()
        } | {"worst": self._worst}
        return {name: round(min(value, self._worst), 1) for name, value in figures.items()}
