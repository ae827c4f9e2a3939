"""The forward-backward algorithm, for the hidden state of `link_model`: gap and interferer.

A long series is cut into lanes that NumPy steps through side by side. Each pass starts a lane from
what the previous pass found in its neighbours. Arrays are indexed [step, interferer, lane, gap].
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from carq_rt.deferred import Indices

Singles = NDArray[np.float32]

STEPS = 125


class Transitions(NamedTuple):
    """Probabilities or counts, indexed [from, to]."""

    gap: Singles
    interferer: Singles


def in_lanes(frames: int) -> Indices:
    """The frame at each [step, lane]. The last lane runs past the end of the series."""
    return np.arange(-(-frames // STEPS) * STEPS).reshape(-1, STEPS).T


class Chain:
    def __init__(self, frames: int, gaps: int) -> None:
        shape = (STEPS, 2, in_lanes(frames).shape[1], gaps)
        self._filtered = np.ones(shape, np.float32)
        self._future = np.ones(shape, np.float32)
        self._starts = np.ones(shape[1:], np.float32)
        self._ends = np.ones(shape[1:], np.float32)
        self._ones = np.ones(gaps, np.float32)

    def _totals(self, weights: Singles) -> Singles:
        by_interferer = weights @ self._ones
        return np.asarray(by_interferer[0] + by_interferer[1])[:, None]

    def smooth(self, likelihood: Singles, moves: Transitions) -> tuple[Singles, Transitions]:
        """Each state's probability given all outcomes, and the expected counts of transitions."""
        filtered, future = self._filtered, self._future
        scales = np.empty((STEPS, likelihood.shape[2], 1), np.float32)
        belief = self._starts
        for step in range(STEPS):
            np.multiply(_moved(belief, moves), likelihood[step], out=filtered[step])
            scales[step] = 1 / self._totals(filtered[step])
            filtered[step] *= scales[step]
            belief = filtered[step]
        counts = Transitions(np.zeros_like(moves.gap), np.zeros_like(moves.interferer))
        gaps, backwards = len(moves.gap), np.ascontiguousarray(moves.gap.T)
        future[-1] = self._ends / self._totals(self._ends * belief)
        for step in range(STEPS - 1, -1, -1):
            before = filtered[step - 1] if step else self._starts
            after = future[step] * likelihood[step]
            after *= scales[step]
            switched = (moves.interferer @ after.reshape(2, -1)).reshape(-1, gaps)
            earlier = (switched @ backwards).reshape(after.shape)
            if step:
                future[step - 1] = earlier
                drifted = after.reshape(-1, gaps) @ backwards
                counts.gap[:] += before.reshape(-1, gaps).T @ switched
                counts.interferer[:] += before.reshape(2, -1) @ drifted.reshape(2, -1).T
        self._starts[:, 1:] = belief[:, :-1]
        self._ends[:, :-1] = (earlier / self._totals(earlier))[:, 1:]
        expected = Transitions(counts.gap * moves.gap, counts.interferer * moves.interferer)
        return filtered * future, expected

    def draw(self, moves: Transitions, rng: np.random.Generator) -> tuple[Indices, Indices]:
        """After `smooth`: one history of the interferer and the gap, in order of time."""
        _, _, lanes, gaps = self._filtered.shape
        states = np.empty((STEPS, lanes), np.intp)
        into = np.kron(moves.interferer, moves.gap).T
        ahead = np.hstack([*self._ends])
        for step in range(STEPS - 1, -1, -1):
            sums = np.cumsum(np.hstack(self._filtered[step]) * ahead, axis=1)
            states[step] = np.sum(sums < rng.random((lanes, 1)) * sums[:, -1:], axis=1)
            ahead = into[states[step]]
        return np.divmod(states.T.ravel(), gaps)


def _moved(belief: Singles, moves: Transitions) -> Singles:
    drifted = belief.reshape(-1, len(moves.gap)) @ moves.gap
    return (moves.interferer.T @ drifted.reshape(2, -1)).reshape(belief.shape)
