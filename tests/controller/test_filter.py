"""The kernel's filter against the equations of docs/learner.md, in plain NumPy.

A saved state shows the kernel's belief before and after each batch of frames. NumPy takes the same
frames one by one, and also as a batch. The error curve comes from the mode table, through an
integral of its own.
"""

import struct

import numpy as np
import pytest
from helpers import plan_for, sections_of
from scipy import optimize, special, stats

import carq_rt

GAPS = 40
JUMP = np.array([1e-4, 5e-3, 0.1, 0.7, 1e-4, 5e-3, 5e-4, 1e-4])[:, None]
STEP = np.array([3e-4, 0.05, 0.33, 0.3, 3e-4, 0.05, 5e-3, 3e-4])[:, None]
CORRELATION = np.array([0, 0, 0, 0, 0, 0, 0, 0.8])
LOSSY = np.array([0, 0, 0, 1, 1, 1, 1, 1])[:, None]
PRIOR = np.array([0.52, 0.11, 0.11, 0.02, 0.1, 0.02, 0.02, 0.1])[:, None]
SWITCH, EDGE, FLOOR_SEED = 5e-4, 0.3, 0.002


class Seen:
    """What a saved state holds of the filter."""

    def __init__(self, source):
        sections = {tag: body[8:] for tag, body in sections_of(source.save_state()).items()}
        floats = {tag: np.frombuffer(body, "<f4") for tag, body in sections.items()}
        *regimes, self.now, self.usual = floats[b"BEL0"][:400].reshape(-1, GAPS).astype(float)
        _, self.share, self.collision = floats[b"BEL0"][400:424].reshape(3, -1)
        self.belief = np.array(regimes) / np.sum(regimes)
        self.gain = floats[b"BEL0"][425]
        self.gaps_db = np.frombuffer(sections[b"BEL0"], "<i4")[426] + np.arange(GAPS)
        self.slot = struct.unpack_from("<q", sections[b"BEL0"], 4 * 429)[0]
        self.interval, self.batched = np.frombuffer(sections[b"BAT0"], "<i4")[2 * GAPS :][:2]
        self.mode_loss_db, self.mode_floor = floats[b"MOD0"], floats[b"FLO0"]
        self.packet_floor, self.trials = floats[b"PAC0"][0], 1 + floats[b"PAR0"][0]
        self.overdrive = floats[b"DRI0"].reshape(2, -1)
        self.failure_price = np.frombuffer(sections[b"PRI0"][-16:], "<f8")[0]
        self.sampler_sends = floats[b"BAC0"][1] > 0


def moved(belief, collision, seen):
    """One slot later: the belief, and each regime's probability of a collision."""
    belief = (1 - SWITCH) * belief
    padded = np.pad(belief, ((0, 0), (1, 1)))
    stepped = (1 - 2 * STEP) * belief + STEP * (padded[:, :-2] + padded[:, 2:])
    landed = JUMP * belief.sum(axis=1, keepdims=True) + SWITCH * PRIOR
    collision = CORRELATION * collision + (1 - CORRELATION) * seen.share
    return (1 - JUMP) * stepped + landed * seen.usual, collision


def weighed(belief, collision, seen, per, floor, failed_share, trials):
    """Bayes' rule for one frame, whose PER at each gap is `per`."""
    died = failed_share == 1
    rate = 1 - (1 - per) * (1 - LOSSY * seen.packet_floor)
    fit = (rate**failed_share * (1 - rate) ** (1 - failed_share)) ** trials
    fit = floor * died + (1 - floor) * fit
    fit[:, 0] = np.maximum(fit[:, 0], EDGE * failed_share**2)
    fit[:, -1] = np.maximum(fit[:, -1], EDGE * (failed_share == 0))
    optimism = seen.gain * (1 - seen.now @ per) / (1 + seen.failure_price)
    fit *= 1 + optimism * (seen.gaps_db - seen.now @ seen.gaps_db)
    collided = belief * collision[:, None] * died
    belief = collided + belief * (1 - collision[:, None]) * fit
    return belief / belief.sum(), collided.sum(axis=1) / belief.sum(axis=1)


def blurred_per(mode, snr_db, spread_db):
    """The mean PER under a Nakagami-m gain, whose value in dB has this spread and a mean of 0."""
    nepers = np.log(10) / 10
    shape = optimize.brentq(lambda m: special.polygamma(1, m) - (spread_db * nepers) ** 2, 1, 1e5)
    gains = stats.gamma.ppf((np.arange(400) + 0.5) / 400, shape)
    errors_db = (np.log(gains) - special.digamma(shape)) / nepers
    return mode.error_rate(snr_db[:, None] + errors_db).mean(axis=1).clip(1e-7, 0.9999)


def distance(one, other):
    return np.abs(one / one.sum() - other / other.sum()).sum() / 2


def hazards(seen, mode, number, power_db):
    """A frame's PER at each gap, and the share of such frames that fail at any gap."""
    # The forecast is the middle of its bin, and a curve has a point in each quarter dB.
    half_db = mode.required_snr_db(0.5)
    margin_db = np.round(4 * (12.125 + power_db - seen.mode_loss_db[number] - half_db)) / 4
    per = blurred_per(mode, half_db + margin_db + seen.gaps_db, 1.44)
    stresses = np.round(half_db + 2 * (power_db + np.array([0, 12.125]))).astype(int) + 40
    spared = np.prod(1 - 0.99 * seen.overdrive[[0, 1], stresses])
    return per, 1 - (1 - seen.mode_floor[number] - FLOOR_SEED) * spared


def one_by_one(start, outcomes, end):
    belief, collision = start.belief, start.collision
    for outcome in outcomes:
        belief, collision = moved(*weighed(belief, collision, *outcome), end)
    return belief


def as_a_batch(start, outcomes, end):
    """All slots but the last pass before any outcome is weighed."""
    belief, collision = start.belief, start.collision
    for _ in outcomes[1:]:
        belief, _ = moved(belief, collision, start)
    for outcome in outcomes:
        belief, after = weighed(belief, collision, *outcome)
        collision = moved(belief, after, end)[1]
    return moved(belief, after, end)[0]


def batches(loss_db, collisions, slots):
    """For each batch: its frames, the kernel's errors against both, and how far the belief moved.

    With no reports the forecast is the mean SNR, and the curves have a spread of 1.44 dB.
    """
    plan = plan_for("optimal", "bench", csi="none", snr_db=12)
    source, rng = carq_rt.Controller(plan, "source", closed_loop=True), np.random.default_rng(0)
    start = None
    for _ in range(slots):
        number, power_db = source.decide(np.nan)
        seen = Seen(source)
        if not number:
            start = None
            continue
        if not seen.batched:
            start, outcomes = seen, []
        mode = plan.scenario.modes.modes[number - 1]
        failed = rng.binomial(4, mode.error_rate(12 + power_db - loss_db))
        failed = 4 if rng.random() < collisions else failed
        source.feedback(4, failed)
        after = Seen(source)
        if start is None or seen.sampler_sends or after.gaps_db[0] != start.gaps_db[0]:
            start = None
            continue
        per, floor = hazards(seen, mode, number, power_db)
        outcomes.append((seen, per, floor, failed / 4, seen.trials))
        if not after.batched and after.slot - start.slot == len(outcomes):
            assert distance(after.now, (1 - after.collision) @ after.belief) < 1e-3
            exact, batched = (way(start, outcomes, after) for way in (one_by_one, as_a_batch))
            errors = distance(after.belief, exact), distance(after.belief, batched)
            yield len(outcomes), *errors, distance(start.belief, exact)


@pytest.mark.parametrize(("loss_db", "collisions"), [(0, 0), (3, 0), (1, 0.1)])
def test_the_kernels_filter_follows_the_equations(loss_db, collisions):
    frames, errors, batch_errors, changes = np.array(list(batches(loss_db, collisions, 1500))).T
    alone = frames == 1
    assert alone.sum() > 30
    assert changes[alone].max() > 0.3
    # The kernel's logarithm and exponential are rough, and so is its Nakagami shape.
    assert errors[alone].max() < 0.05
    assert np.median(errors[alone]) < 0.1 * np.median(changes[alone])
    # A batch treats a gap that moves inside it only roughly.
    assert (frames >= 8).sum() > 10
    assert errors[~alone].max() < 0.1
    assert np.median(batch_errors[~alone]) < 0.3 * np.median(changes[~alone])
