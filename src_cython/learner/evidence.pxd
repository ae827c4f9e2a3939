# From outcomes to the belief, by Bayes' rule.
#
# A pass over all regimes and gaps costs many times what one outcome's likelihood does. While the
# gap stands still, the likelihoods of several frames simply multiply. So a settled belief gathers
# them in a batch, and weighs that once in its `interval`. A surprise ends the batch at once.

from libc.math cimport fabsf
from libc.stdint cimport int64_t

from kernel.lanes cimport LANES, Lanes, clip_float, load, rough_exp, rough_log, smaller, spread
from kernel.lanes cimport store, total, totals
from kernel.table cimport clip
from learner.belief cimport CORRELATION, EDGE_SHARE, FIRST_GAIN, LEARNS_SHARE, LEAST_GAIN
from learner.belief cimport JUMP, LEAST_PROBABILITY, LOSSY, SHARE, UNUSUAL_SHARE
from learner.belief cimport empty_batch, keep_on_grid, move_on, places
from learner.state cimport GAPS, PARTS, REGIMES, TINY, Batch, Belief


cdef extern from *:
    # A batch is a surprise once its log likelihood changes by this much with each dB of the gap.
    const float SURPRISING_SLOPE "0.5f"
    # The most frames in a batch. More is cheaper, and follows a small change later.
    const int LONGEST_INTERVAL "16"
    # A belief is settled only while the gap stands still with at least this probability.
    const float STILL_SHARE "0.9f"


# The result of weighing a batch.
cdef struct Verdict:
    # The batch's probability under the belief before it.
    float expected
    # The posterior probability that its frame collided.
    float collided


cdef inline void add_outcome(
    Batch* batch, const float* per, float trials, float failed_share, float packet_floor
) noexcept nogil:
    """An outcome of so many independent `trials`, with this `per` at each gap."""
    cdef float failures = trials * failed_share, successes = trials - failures
    cdef Lanes rate, clear, lossy
    cdef int part, at
    for part in range(PARTS):
        at = part * LANES
        rate = load(per + at)
        clear = likelihood_of(rate, failures, successes)
        rate = spread(packet_floor) + spread(1 - packet_floor) * rate
        lossy = likelihood_of(rate, failures, successes)
        store(batch.clear + at, load(batch.clear + at) * clear + spread(TINY))
        store(batch.lossy + at, load(batch.lossy + at) * lossy + spread(TINY))
    batch.frames += 1


cdef inline Lanes likelihood_of(Lanes per, float failures, float successes) noexcept nogil:
    """per ** failures * (1 - per) ** successes."""
    return rough_exp(
        spread(failures) * rough_log(per) + spread(successes) * rough_log(spread(1) - per)
    )


cdef inline void add_ends(Batch* batch, float failed_share) noexcept nogil:
    """For a batch of one frame. An end of the grid stands for all the gaps beyond it."""
    cdef int end = 0 if failed_share else GAPS - 1
    cdef float least = EDGE_SHARE * (failed_share * failed_share if failed_share else 1)
    batch.clear[end] = clip_float(batch.clear[end], least, 1)
    batch.lossy[end] = clip_float(batch.lossy[end], least, 1)


cdef inline void add_floor(Batch* batch, float floor) noexcept nogil:
    """For a batch of one frame that failed whole. The share `floor` does so at any gap."""
    cdef int part, at
    for part in range(PARTS):
        at = part * LANES
        store(batch.clear + at, spread(floor) + spread(1 - floor) * load(batch.clear + at))
        store(batch.lossy + at, spread(floor) + spread(1 - floor) * load(batch.lossy + at))


cdef inline bint is_settled(const Belief* belief) noexcept nogil:
    return belief.interval > 1


cdef inline bint is_still(const Belief* belief) noexcept nogil:
    return belief.still > STILL_SHARE


cdef inline bint is_due(const Belief* belief, int64_t slot) noexcept nogil:
    """Whether the belief must be updated before it can stand for `slot`."""
    return (
        slot - belief.slot >= belief.interval
        or belief.batch.frames >= belief.interval
        or fabsf(belief.batch.slope) > SURPRISING_SLOPE
    )


cdef inline Verdict update(Belief* belief, int64_t slot, bint died) noexcept nogil:
    """Weigh the batch, and move on to `slot`. If `died`, it is one frame that failed whole."""
    cdef int64_t slots = max(slot - belief.slot, <int64_t>0), slots_unseen = slots
    cdef Verdict verdict = Verdict(1, 0)
    if belief.batch.frames:
        slots_unseen = min(slots, max(slot - belief.taught_slot, <int64_t>1))
        if slots > slots_unseen:
            # These slots pass first, so that the batch can show that the gap did not move in them.
            # Otherwise the next collision would be taken for a jump.
            move_on(belief, slots - slots_unseen, False)
        verdict = weigh(belief, died)
        empty_batch(&belief.batch)
    move_on(belief, slots_unseen, True)
    keep_on_grid(belief)
    belief.slot += slots
    # A young belief learns much from each frame, so its intervals start short.
    cdef int longest = max(<int>(LONGEST_INTERVAL * LEAST_GAIN / belief.gain + <float>0.01), 1)
    belief.interval = longest if is_still(belief) and not died and slots <= 2 * longest else 1
    return verdict


cdef inline Lanes repeated(Lanes first, Lanes later, int frames) noexcept nogil:
    """The probability of no event in `frames`, from its probability in the first and later."""
    cdef Lanes spared = spread(1) - first
    for _ in range(frames - 1):
        spared *= spread(1) - later
    return spared


cdef inline Lanes again_collides(const Belief* belief) noexcept nogil:
    """By regime: the probability of a collision in the slot after one with none."""
    return load(belief.collision_share) * (spread(1) - load(CORRELATION))


cdef inline Lanes scattered(const Belief* belief) noexcept nogil:
    """The batch's likelihood if each of its frames met another of the usual gaps."""
    cdef const Batch* batch = &belief.batch
    cdef Lanes root = spread(1.0 / batch.frames), clear = spread(0), lossy = spread(0), usual
    cdef int part, at
    for part in range(PARTS):
        at = part * LANES
        usual = load(belief.usual.probability + at)
        clear += usual * rough_exp(root * rough_log(load(batch.clear + at)))
        lossy += usual * rough_exp(root * rough_log(load(batch.lossy + at)))
    clear = spread(total(clear)) + load(LOSSY) * spread(total(lossy - clear))
    return rough_exp(spread(batch.frames) * rough_log(clear))


cdef inline Verdict weigh(Belief* belief, bint died) noexcept nogil:
    """Bayes' rule, with each dB more of gap favoured by the batch's optimism."""
    cdef const Batch* batch = &belief.batch
    cdef Lanes likelihood[2][PARTS]
    cdef Lanes masses[REGIMES]
    cdef float anywhere[REGIMES]
    cdef float clear[REGIMES]
    cdef Lanes mass = load(belief.mass), summed, weighed
    # The mean can drift off the grid, and would then make a weight negative.
    cdef Lanes mean = spread(clip(belief.mean_db - belief.lowest_db, 0, GAPS))
    cdef float gain = belief.gain * batch.frames, optimism = min(batch.optimism, FIRST_GAIN)
    cdef float expected = teach_usual(belief, died, gain)
    cdef float* row
    cdef int regime, part
    cdef Lanes uncollided = repeated(load(belief.collision), again_collides(belief), batch.frames)
    cdef Lanes stayed = repeated(spread(0), load(JUMP), batch.frames)
    weighed = load(belief.collision) * spread(died)
    store(clear, uncollided * stayed)
    if batch.frames > 1:
        store(anywhere, weighed + uncollided * (spread(1) - stayed) * scattered(belief))
    else:
        store(clear, uncollided)
        store(anywhere, weighed)
    for part in range(PARTS):
        weighed = spread(1) + spread(optimism) * (places(part) - mean)
        likelihood[0][part] = weighed * load(batch.clear + part * LANES)
        likelihood[1][part] = weighed * load(batch.lossy + part * LANES)
    for regime in range(REGIMES):
        row, summed = belief.regimes[regime].probability, spread(0)
        for part in range(PARTS):
            weighed = spread(clear[regime]) * likelihood[<int>LOSSY[regime]][part]
            weighed += spread(anywhere[regime])
            weighed = weighed * load(row + part * LANES) + spread(LEAST_PROBABILITY)
            store(row + part * LANES, weighed)
            summed += weighed
        masses[regime] = summed
    weighed, mass = load(belief.collision) * spread(died) * mass, totals(masses)
    cdef Lanes collision = smaller(weighed / mass, spread(0.999))
    cdef Lanes share = load(belief.collision_share)
    # A twentieth leaks back to the starting value, which keeps a share away from 0 and 1.
    weighed = spread(0.95) * collision + spread(0.05) * load(SHARE)
    share += load(LEARNS_SHARE) * spread(gain) * (weighed - share)
    store(belief.mass, mass)
    store(belief.collision, collision)
    store(belief.collision_share, share)
    belief.gain = max(belief.gain * (1 - gain), LEAST_GAIN)
    return Verdict(expected, total(collision * mass) / total(mass))


cdef inline float teach_usual(Belief* belief, bint died, float gain) noexcept nogil:
    """Move the usual gaps toward those after the batch. Returns the batch's probability."""
    cdef const Batch* batch = &belief.batch
    cdef Lanes after[PARTS]
    cdef Lanes clear, summed = spread(0), collided = spread((1 - belief.clear) * died)
    cdef float* usual
    cdef int part, at
    for part in range(PARTS):
        at = part * LANES
        clear = load(batch.clear + at)
        clear += spread(belief.lossy) * (load(batch.lossy + at) - clear)
        after[part] = (collided + spread(belief.clear) * clear) * load(belief.now.probability + at)
        summed += after[part]
    cdef float expected = total(summed) + LEAST_PROBABILITY
    for part in range(PARTS):
        usual = belief.usual.probability + part * LANES
        store(
            usual,
            spread(1 - gain) * load(usual)
            + spread(gain * (1 - UNUSUAL_SHARE) / expected) * after[part]
            + spread(gain * UNUSUAL_SHARE / GAPS),
        )
    return expected
