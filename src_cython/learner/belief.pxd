# One hidden Markov filter for all that the reports miss.
#
# Its state is the gap, which is the SINR that a frame meets at 0 dB power less the forecast, and a
# regime, which says how the gap moves and how frames collide. A weak receiver, a biased or old
# report, an interferer and fading with no reports are all a gap. The filter keeps all competing
# explanations, so it can recover from a wrong one.

from libc.math cimport exp, sqrt
from libc.string cimport memmove

from kernel.lanes cimport LANES, Lanes, counting, load, spread, store, total
from kernel.table cimport clip, rarely
from learner.state cimport GAPS, PARTS, REGIMES, Batch, Belief


cdef enum:
    # The lowest gap stays within this many dB of 0.
    GAP_LIMIT_DB = 160
    # The first of the two regimes that start with the plan's share of collisions.
    INTERFERED = 4

cdef extern from *:
    """
    /* The regimes: a still, a slow, a fast and an almost memoryless gap with few collisions; the
     * first two with a learned share of independent ones; and a still gap with very many, and with
     * collisions in bursts. */
    static const float carq_jump[] = {1e-4f, 5e-3f, 0.1f, 0.7f, 1e-4f, 5e-3f, 5e-4f, 1e-4f};
    static const float carq_step[] = {3e-4f, 0.05f, 0.33f, 0.3f, 3e-4f, 0.05f, 5e-3f, 3e-4f};
    static const float carq_share[] = {2e-3f, 2e-3f, 2e-3f, 2e-3f, 0.2f, 0.2f, 0.75f, 0.3f};
    static const float carq_learns_share[] = {0, 0, 0, 1, 1, 1, 0, 1};
    static const float carq_correlation[] = {0, 0, 0, 0, 0, 0, 0, 0.8f};
    static const float carq_lossy[] = {0, 0, 0, 1, 1, 1, 1, 1};
    static const float carq_still[] = {1, 0, 0, 0, 1, 0, 1, 1};
    static const float carq_prior[] = {0.52f, 0.11f, 0.11f, 0.02f, 0.1f, 0.02f, 0.02f, 0.1f};
    """
    # By regime: the probabilities in a slot that the gap jumps, and that it moves 1 dB each way.
    const float* JUMP "carq_jump"
    const float* STEP "carq_step"
    # The share of frames that collide: where it starts, and whether it is learned.
    const float* SHARE "carq_share"
    const float* LEARNS_SHARE "carq_learns_share"
    # The correlation of collisions in successive slots.
    const float* CORRELATION "carq_correlation"
    # Whether single packets are lost at any margin too.
    const float* LOSSY "carq_lossy"
    # Whether the gap is almost constant.
    const float* STILL "carq_still"
    const float* PRIOR "carq_prior"
    # The probability, with each frame, that the regime is drawn again. A higher one finds a new
    # regime sooner, and makes a steady link more cautious.
    const float SWITCH "5e-4f"
    # A belief's gain falls from the first to the least, as in a plain average.
    const float FIRST_GAIN "0.02f"
    const float LEAST_GAIN "0.002f"
    # The share of jumps that land on any gap alike, not on a usual one.
    const float UNUSUAL_SHARE "0.1f"
    # The grid of gaps slides when one of its ends holds this share of the belief. An end stands for
    # all gaps beyond it, so an outcome that points past it has at least this likelihood there.
    const float EDGE_SHARE "0.3f"
    # The least probability of any state. It keeps them clear of subnormal numbers, which are slow.
    const float LEAST_PROBABILITY "1e-22f"


cdef inline void start_belief(
    Belief* belief, double gap_db, double spread_db, double interference
) noexcept nogil:
    """The prior is a Gaussian around `gap_db`, mixed with a small uniform part."""
    cdef double weights[GAPS]
    cdef double summed = 0, off_db
    cdef int at, regime
    belief.gain = FIRST_GAIN
    belief.lowest_db = <int>(gap_db + GAP_LIMIT_DB + 0.5) - GAP_LIMIT_DB - GAPS * 3 // 5
    for at in range(GAPS):
        off_db = belief.lowest_db + at - gap_db
        weights[at] = exp(-0.5 * (off_db / spread_db) ** 2)
        summed += weights[at]
    for at in range(GAPS):
        belief.usual.probability[at] = (
            (1 - UNUSUAL_SHARE) * weights[at] / summed + UNUSUAL_SHARE / GAPS
        )
    for regime in range(REGIMES):
        belief.mass[regime], belief.collision_share[regime] = PRIOR[regime], SHARE[regime]
        if INTERFERED <= regime <= INTERFERED + 1 and interference:
            belief.collision_share[regime] = interference
        for at in range(GAPS):
            belief.regimes[regime].probability[at] = belief.usual.probability[at] * PRIOR[regime]
    empty_batch(&belief.batch)
    belief.interval = 1
    move_on(belief, 1, True)


cdef inline void empty_batch(Batch* batch) noexcept nogil:
    cdef int part
    for part in range(PARTS):
        store(batch.clear + part * LANES, spread(1))
        store(batch.lossy + part * LANES, spread(1))
    batch.frames = 0
    batch.optimism = batch.slope = 0


cdef inline Lanes products_of(const float* row, const float* values) noexcept nogil:
    """Their total is the mean of `values` under the probabilities in `row`."""
    cdef Lanes summed = load(row) * load(values)
    cdef int part
    for part in range(1, PARTS):
        summed += load(row + part * LANES) * load(values + part * LANES)
    return summed


cdef inline Lanes within(Lanes probability, float slots, float limit) noexcept nogil:
    """Turns a probability for one slot into one for `slots`. It tends to `limit`."""
    cdef float further = max(slots - 1, <float>0) * (1 / limit)
    return probability * spread(slots) / (spread(1) + spread(further) * probability)


cdef inline void move_on(Belief* belief, float slots, bint unseen) noexcept nogil:
    """Let `slots` pass, and work out `now`. Any number of slots costs the same.

    They are `unseen` if they follow the last outcome, which showed whether a burst was on.
    """
    cdef Lanes one = spread(1), jump = load(JUMP), step = load(STEP)
    cdef Lanes renewed = spread(unseen) * (one - load(CORRELATION))
    cdef Lanes share = load(belief.collision_share)
    cdef float switch = SWITCH
    if slots != 1:
        jump, step = within(jump, slots, 1), within(step, slots, 1.0 / 3)
        renewed = within(renewed, slots, 1)
        switch *= clip(slots, 1, belief.interval)
    cdef Lanes scale = spread((1 - switch) / total(load(belief.mass)))
    cdef Lanes mass = load(belief.mass) * scale, drawn = load(PRIOR) * spread(switch)
    cdef Lanes collision = load(belief.collision) + renewed * (share - load(belief.collision))
    cdef float kept[REGIMES]
    cdef float stepped[REGIMES]
    cdef float landed[REGIMES]
    store(kept, scale * (one - jump) * (one - step - step))
    store(stepped, scale * (one - jump) * step)
    store(landed, mass * jump + drawn)
    store(belief.collision, collision)
    mass += drawn
    store(belief.mass, mass)
    belief.still, belief.lossy = total(mass * load(STILL)), total(mass * load(LOSSY))

    # The rows follow the outcomes, so the next frame lies a further `lag` ahead of them.
    jump = spread(0)
    if belief.lag:
        jump = within(load(JUMP), belief.lag, 1)
        collision += within(one - load(CORRELATION), belief.lag, 1) * (share - collision)
    belief.clear = total(mass * (one - collision))
    cdef Lanes weight = (one - collision) * spread(1 / belief.clear), moved, below
    cdef Lanes jumped = spread(total(mass * weight * jump))
    cdef Lanes now[PARTS]
    cdef float weights[REGIMES]
    cdef float* row
    cdef const float* usual = belief.usual.probability
    cdef int regime, part
    store(weights, weight * (one - jump))
    for part in range(PARTS):
        now[part] = jumped * load(usual + part * LANES)
    for regime in range(REGIMES):
        row = belief.regimes[regime].probability
        below = load(row - 1)
        for part in range(PARTS):
            moved = (
                spread(kept[regime]) * load(row)
                + spread(stepped[regime]) * (below + load(row + 1))
                + spread(landed[regime]) * load(usual + part * LANES)
            )
            below = load(row + LANES - 1)
            store(row, moved)
            now[part] += spread(weights[regime]) * moved
            row += LANES
    moved = spread(0)
    for part in range(PARTS):
        store(belief.now.probability + part * LANES, now[part])
        moved += now[part] * places(part)
    belief.mean_db = belief.lowest_db + total(moved)


cdef inline void keep_on_grid(Belief* belief) noexcept nogil:
    if rarely(max(belief.now.probability[0], belief.now.probability[GAPS - 1]) > EDGE_SHARE):
        slide(belief, 1 if belief.now.probability[GAPS - 1] > belief.now.probability[0] else -1)


cdef inline void take_long_view(Belief* belief, double interference) noexcept nogil:
    """Replace `now` by the usual gaps. Squaring them removes short spells of uncertainty."""
    cdef float summed = 0
    cdef int at
    belief.clear, belief.mean_db = 1 - interference, belief.lowest_db
    for at in range(GAPS):
        belief.now.probability[at] = (
            (belief.usual.probability[at] - UNUSUAL_SHARE / GAPS) ** 2 + LEAST_PROBABILITY
        )
        summed += belief.now.probability[at]
    for at in range(GAPS):
        belief.now.probability[at] /= summed
        belief.mean_db += at * belief.now.probability[at]


cdef inline float lasting_spread_db(const Belief* belief) noexcept nogil:
    """The standard deviation of the gap in the long view."""
    cdef Belief lasting = belief[0]
    cdef float variance = 0
    cdef int at
    take_long_view(&lasting, 0)
    for at in range(GAPS):
        variance += lasting.now.probability[at] * (lasting.lowest_db + at - lasting.mean_db) ** 2
    return sqrt(variance)


cdef inline Lanes places(int part) noexcept nogil:
    """How many dB the gaps of one part of a row are above the lowest."""
    return counting() + spread(part * LANES)


cdef inline void slide(Belief* belief, int by_db) noexcept nogil:
    cdef int regime
    if -GAP_LIMIT_DB <= belief.lowest_db + by_db <= GAP_LIMIT_DB:
        belief.lowest_db += by_db
        for regime in range(REGIMES):
            slide_row(belief.regimes[regime].probability, by_db > 0)
        slide_row(belief.now.probability, by_db > 0)
        slide_row(belief.usual.probability, by_db > 0)


cdef inline void slide_row(float* row, bint up) noexcept nogil:
    """The gap that leaves the grid joins its neighbour, and the new end takes half of the old."""
    cdef float left = row[0 if up else GAPS - 1], half = row[GAPS - 1 if up else 0] / 2
    memmove(row + (not up), row + up, (GAPS - 1) * sizeof(float))
    row[0 if up else GAPS - 1] += left
    row[GAPS - 1 if up else 0] = row[GAPS - 2 if up else 1] = half
