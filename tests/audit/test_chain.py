"""The lanes against the textbook forward-backward algorithm, run frame by frame."""

import numpy as np
import pytest

from carq_rt.audit.chain import STEPS, Chain, Transitions, in_lanes

GAPS, FRAMES = 3, 3 * STEPS
MOVES = Transitions(
    np.array([[0.9, 0.08, 0.02], [0.1, 0.7, 0.2], [0.05, 0.15, 0.8]], np.float32),
    np.array([[0.95, 0.05], [0.3, 0.7]], np.float32),
)
LIKELIHOOD = np.random.default_rng(1).uniform(0.05, 1, (FRAMES, 2, GAPS)).astype(np.float32)


def textbook():
    """Each frame's posterior, and each step's joint posterior [step, from, from, to, to]."""
    moves, seen = np.kron(MOVES.interferer, MOVES.gap), LIKELIHOOD.reshape(FRAMES, -1)
    forward, backward, belief = np.ones(seen.shape), np.ones(seen.shape), np.ones(2 * GAPS)
    for frame in range(FRAMES):
        belief = belief @ moves * seen[frame]
        belief = forward[frame] = belief / belief.sum()
    for frame in range(FRAMES - 2, -1, -1):
        backward[frame] = moves @ (backward[frame + 1] * seen[frame + 1])
        backward[frame] /= forward[frame] @ backward[frame]
    pairs = forward[:-1, :, None] * moves * (backward * seen)[1:, None]
    pairs /= pairs.sum(axis=(1, 2), keepdims=True)
    return (forward * backward).reshape(-1, 2, GAPS), pairs.reshape(-1, 2, GAPS, 2, GAPS)


def smoothed():
    chain, laid_out = Chain(FRAMES, GAPS), LIKELIHOOD[in_lanes(FRAMES)].transpose(0, 2, 1, 3)
    chain.smooth(laid_out, MOVES)
    return chain, *chain.smooth(laid_out, MOVES)


def test_two_passes_give_the_posterior_of_the_whole_series():
    (expected, pairs), (_, posterior, counts) = textbook(), smoothed()
    in_order = posterior.transpose(2, 0, 1, 3).reshape(expected.shape)
    assert in_order == pytest.approx(expected, abs=1e-4)
    inside_lanes = pairs[np.arange(1, FRAMES) % STEPS > 0]
    assert counts.gap == pytest.approx(inside_lanes.sum(axis=(0, 1, 3)), rel=1e-3)
    assert counts.interferer == pytest.approx(inside_lanes.sum(axis=(0, 2, 4)), rel=1e-3)


def test_histories_follow_the_posterior():
    chain, rng, shares = smoothed()[0], np.random.default_rng(2), np.zeros((FRAMES, 2, GAPS))
    for _ in range(200):
        shares[(np.arange(FRAMES), *chain.draw(MOVES, rng))] += 1 / 200
    # The standard error of a share of 1/6 in 200 draws is 0.026.
    assert np.sqrt(np.mean((shares - textbook()[0]) ** 2)) < 0.03
