# One hidden Markov filter for all that the reports miss.
#
# Its state is the gap, which is the SINR that a frame meets at 0 dB power less the forecast, and a
# regime, which says how the gap moves and how frames collide. A weak receiver, a biased or old
# report, an interferer and fading with no reports are all a gap. Rival explanations stay side by
# side, so a wrong one cannot keep itself alive.

from libc.math cimport exp, sqrt
from libc.string cimport memmove

from kernel.lanes cimport LANES, Lanes, load, rough_exp, rough_log, spread, store, total, totals
from kernel.lanes cimport counting, larger, smaller, where_at_most
from kernel.table cimport clip, rarely
from learner.state cimport GAPS, PARTS, REGIMES, Belief


cdef enum:
    # The lowest gap stays within this many dB of 0.
    GAP_LIMIT_DB = 160
    # The first of the two regimes that start with the plan's share of collisions.
    INTERFERED = 4

cdef extern from *:
    """
    /* The regimes: a still, a slow, a fast and an all but memoryless gap with few collisions; the
     * first two with a learned share of independent ones; and a still gap with very many, and with
     * collisions in bursts. */
    static const float carq_jump[] = {1e-4f, 5e-3f, 0.1f, 0.7f, 1e-4f, 5e-3f, 5e-4f, 1e-4f};
    static const float carq_step[] = {3e-4f, 0.05f, 0.33f, 0.3f, 3e-4f, 0.05f, 5e-3f, 3e-4f};
    static const float carq_share[] = {2e-3f, 2e-3f, 2e-3f, 2e-3f, 0.2f, 0.2f, 0.75f, 0.3f};
    static const float carq_learns_share[] = {0, 0, 0, 1, 1, 1, 0, 1};
    static const float carq_correlation[] = {0, 0, 0, 0, 0, 0, 0, 0.8f};
    static const float carq_lossy[] = {0, 0, 0, 1, 1, 1, 1, 1};
    static const float carq_prior[] = {0.52f, 0.11f, 0.11f, 0.02f, 0.1f, 0.02f, 0.02f, 0.1f};
    """
    # By regime: the chances in a slot that the gap jumps, and that it moves 1 dB each way.
    const float* JUMP "carq_jump"
    const float* STEP "carq_step"
    # The share of frames that collide: where it starts, and whether it is learned.
    const float* SHARE "carq_share"
    const float* LEARNS_SHARE "carq_learns_share"
    # Of collisions in successive slots.
    const float* CORRELATION "carq_correlation"
    # Whether single packets are lost at any margin too.
    const float* LOSSY "carq_lossy"
    const float* PRIOR "carq_prior"
    # The chance, with each frame, that the regime is drawn afresh. More finds a new one sooner, and
    # keeps a steady link more cautious.
    const float SWITCH_CHANCE "5e-4f"
    # A belief's gain falls from the first to the least, as in a plain average.
    const float FIRST_GAIN "0.02f"
    const float LEAST_GAIN "0.002f"
    # The share of jumps that land on any gap alike, not on a usual one.
    const float UNUSUAL_SHARE "0.1f"
    # The grid of gaps slides when one of its ends holds this share of the belief. An end stands for
    # all gaps beyond it, so an outcome that points past it has at least this likelihood there.
    const float EDGE_SHARE "0.3f"
    # The least chance of any state. It keeps them clear of subnormal numbers, which are slow.
    const float LEAST_CHANCE "1e-22f"


# The likelihood of one frame's outcome.
cdef struct Evidence:
    # At each gap, if no collision took it: in the regimes that lose no single packets, in those
    # that do, and over all regimes.
    float clear[GAPS]
    float lossy[GAPS]
    float mixed[GAPS]
    # If a collision took it, and as the belief expected it.
    float collided
    float overall


cdef inline void start_belief(
    Belief* belief, double gap_db, double spread_db, double interference
) noexcept nogil:
    """The gap is taken to be near `gap_db`, and not sure to be."""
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
        belief.usual.chance[at] = (1 - UNUSUAL_SHARE) * weights[at] / summed + UNUSUAL_SHARE / GAPS
    for regime in range(REGIMES):
        belief.mass[regime], belief.collision_share[regime] = PRIOR[regime], SHARE[regime]
        if INTERFERED <= regime <= INTERFERED + 1 and interference:
            belief.collision_share[regime] = interference
        for at in range(GAPS):
            belief.regimes[regime].chance[at] = belief.usual.chance[at] * PRIOR[regime]
    move_on(belief, 1)


cdef inline Lanes products_of(const float* chance, const float* values) noexcept nogil:
    """Their total is the mean of `values`."""
    cdef Lanes summed = load(chance) * load(values)
    cdef int part
    for part in range(1, PARTS):
        summed += load(chance + part * LANES) * load(values + part * LANES)
    return summed


cdef inline Lanes within(Lanes chance, Lanes slots, float limit) noexcept nogil:
    """What a chance in each slot comes to in `slots`: itself in one, and `limit` in very many."""
    return chance * slots / (spread(1) + (slots - spread(1)) * chance * spread(1 / limit))


cdef inline void move_on(Belief* belief, float slots) noexcept nogil:
    """Let `slots` pass, and work out `now`. Any number of slots costs the same."""
    cdef Lanes one = spread(1), jump = load(JUMP), step = load(STEP)
    cdef Lanes renewed = one - load(CORRELATION), share = load(belief.collision_share)
    if rarely(slots > 1):
        jump, step = within(jump, spread(slots), 1), within(step, spread(slots), 1.0 / 3)
        renewed = within(renewed, spread(slots), 1)
    cdef Lanes scale = spread((1 - SWITCH_CHANCE) / total(load(belief.mass)))
    cdef Lanes mass = load(belief.mass) * scale, drawn = load(PRIOR) * spread(SWITCH_CHANCE)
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

    # The rows follow the outcomes, so the next frame lies a further `lag` ahead of them.
    jump = spread(0)
    if belief.lag:
        jump = within(load(JUMP), spread(belief.lag), 1)
        collision += within(one - load(CORRELATION), spread(belief.lag), 1) * (share - collision)
    belief.clear = total(mass * (one - collision))
    cdef Lanes weight = (one - collision) * spread(1 / belief.clear), moved, below
    cdef Lanes jumped = spread(total(mass * weight * jump))
    cdef Lanes now[PARTS]
    cdef float weights[REGIMES]
    cdef float* chance
    cdef const float* usual = belief.usual.chance
    cdef int regime, part
    store(weights, weight * (one - jump))
    for part in range(PARTS):
        now[part] = jumped * load(usual + part * LANES)
    for regime in range(REGIMES):
        chance = belief.regimes[regime].chance
        below = load(chance - 1)
        for part in range(PARTS):
            moved = (
                spread(kept[regime]) * load(chance)
                + spread(stepped[regime]) * (below + load(chance + 1))
                + spread(landed[regime]) * load(usual + part * LANES)
            )
            below = load(chance + LANES - 1)
            store(chance, moved)
            now[part] += spread(weights[regime]) * moved
            chance += LANES
    moved = spread(0)
    for part in range(PARTS):
        store(belief.now.chance + part * LANES, now[part])
        moved += now[part] * places(part)
    belief.mean_db = belief.lowest_db + total(moved)
    if rarely(max(belief.now.chance[0], belief.now.chance[GAPS - 1]) > EDGE_SHARE):
        slide(belief, 1 if belief.now.chance[GAPS - 1] > belief.now.chance[0] else -1)


cdef inline void take_long_view(Belief* belief, double interference) noexcept nogil:
    """Put the usual gaps in the place of `now`, squared so that passing doubts drop out."""
    cdef float summed = 0
    cdef int at
    belief.clear, belief.mean_db = 1 - interference, belief.lowest_db
    for at in range(GAPS):
        belief.now.chance[at] = (belief.usual.chance[at] - UNUSUAL_SHARE / GAPS) ** 2 + LEAST_CHANCE
        summed += belief.now.chance[at]
    for at in range(GAPS):
        belief.now.chance[at] /= summed
        belief.mean_db += at * belief.now.chance[at]


cdef inline float lasting_spread_db(const Belief* belief) noexcept nogil:
    """The standard deviation of the gap in the long view."""
    cdef Belief lasting = belief[0]
    cdef float variance = 0
    cdef int at
    take_long_view(&lasting, 0)
    for at in range(GAPS):
        variance += lasting.now.chance[at] * (lasting.lowest_db + at - lasting.mean_db) ** 2
    return sqrt(variance)


cdef inline Lanes places(int part) noexcept nogil:
    """How many dB the gaps of one part of a row are above the lowest."""
    return counting() + spread(part * LANES)


cdef inline void slide(Belief* belief, int by_db) noexcept nogil:
    cdef int regime
    if -GAP_LIMIT_DB <= belief.lowest_db + by_db <= GAP_LIMIT_DB:
        belief.lowest_db += by_db
        for regime in range(REGIMES):
            slide_row(belief.regimes[regime].chance, by_db > 0)
        slide_row(belief.now.chance, by_db > 0)
        slide_row(belief.usual.chance, by_db > 0)


cdef inline void slide_row(float* chance, bint up) noexcept nogil:
    """The gap that leaves the grid joins its neighbour, and the new end takes half of the old."""
    cdef float left = chance[0 if up else GAPS - 1], half = chance[GAPS - 1 if up else 0] / 2
    memmove(chance + (not up), chance + up, (GAPS - 1) * sizeof(float))
    chance[0 if up else GAPS - 1] += left
    chance[GAPS - 1 if up else 0] = chance[GAPS - 2 if up else 1] = half


cdef inline float lossy_mass(const Belief* belief) noexcept nogil:
    return total(load(belief.mass) * load(LOSSY)) / total(load(belief.mass))


cdef inline void find_evidence(
    Evidence* evidence,
    const Belief* belief,
    const float* per,
    float floor,
    float trials,
    float failed_share,
    float packet_floor,
) noexcept nogil:
    """A share `floor` of frames fails whole at any gap, and of single packets `packet_floor`."""
    cdef Lanes clear, lossy = spread(lossy_mass(belief))
    cdef int part, at
    find_likelihoods(evidence.clear, per, floor, trials, failed_share, 0)
    find_likelihoods(evidence.lossy, per, floor, trials, failed_share, packet_floor)
    for part in range(PARTS):
        at = part * LANES
        clear = load(evidence.clear + at)
        store(evidence.mixed + at, clear + lossy * (load(evidence.lossy + at) - clear))
    evidence.collided = failed_share == 1
    evidence.overall = (1 - belief.clear) * evidence.collided + belief.clear * total(
        products_of(belief.now.chance, evidence.mixed)
    )


cdef inline void find_likelihoods(
    float* out, const float* per, float floor, float trials, float failed_share, float packet_floor
) noexcept nogil:
    """At each gap: per ** failures * (1 - per) ** successes, of so many independent `trials`."""
    cdef float failures = trials * failed_share
    cdef Lanes rate, fit, end
    cdef int part
    for part in range(PARTS):
        rate = spread(packet_floor) + spread(1 - packet_floor) * load(per + part * LANES)
        fit = spread(floor * (failed_share == 1)) + spread(1 - floor) * rough_exp(
            spread(failures) * rough_log(rate)
            + spread(trials - failures) * rough_log(spread(1) - rate)
        )
        if part == 0:
            end = larger(fit, spread(EDGE_SHARE * failed_share * failed_share))
            fit = where_at_most(places(part), spread(0), end, fit)
        if part == PARTS - 1:
            end = larger(fit, spread(EDGE_SHARE * (failed_share == 0)))
            fit = where_at_most(spread(GAPS - 1), places(part), end, fit)
        store(out + part * LANES, fit)


cdef inline float weigh(Belief* belief, const Evidence* evidence, float optimism) noexcept nogil:
    """Bayes' rule, with each dB more of gap favoured by the share `optimism`.

    Returns the chance that the frame collided.
    """
    cdef Lanes likelihood[2][PARTS]
    cdef Lanes masses[REGIMES]
    cdef float collided[REGIMES]
    cdef float clear[REGIMES]
    cdef Lanes mass = load(belief.mass), collision = load(belief.collision), summed, weighed
    cdef Lanes scale = spread(1 / total(mass))
    # The mean can drift off the grid, and would then make a weight negative.
    cdef Lanes mean = spread(clip(belief.mean_db - belief.lowest_db, 0, GAPS))
    cdef float* chance
    cdef int regime, part
    cdef float gain = belief.gain * (1 - UNUSUAL_SHARE) / evidence.overall
    cdef Lanes usual_collided = spread(gain * (1 - belief.clear) * evidence.collided)
    cdef Lanes usual_clear = spread(gain * belief.clear)
    store(collided, scale * collision * spread(evidence.collided))
    store(clear, scale * (spread(1) - collision))
    for part in range(PARTS):
        weighed = spread(1) + spread(optimism) * (places(part) - mean)
        likelihood[0][part] = weighed * load(evidence.clear + part * LANES)
        likelihood[1][part] = weighed * load(evidence.lossy + part * LANES)
        chance = belief.usual.chance + part * LANES
        store(
            chance,
            spread(1 - belief.gain) * load(chance)
            + (usual_collided + usual_clear * load(evidence.mixed + part * LANES))
            * load(belief.now.chance + part * LANES)
            + spread(belief.gain * UNUSUAL_SHARE / GAPS),
        )
    for regime in range(REGIMES):
        chance, summed = belief.regimes[regime].chance, spread(0)
        for part in range(PARTS):
            weighed = spread(clear[regime]) * likelihood[<int>LOSSY[regime]][part]
            weighed += spread(collided[regime])
            weighed = weighed * load(chance + part * LANES) + spread(LEAST_CHANCE)
            store(chance + part * LANES, weighed)
            summed += weighed
        masses[regime] = summed
    weighed, mass = load(collided) * mass, totals(masses)
    collision = smaller(weighed / mass, spread(0.999))
    cdef Lanes share = load(belief.collision_share)
    # The twentieth that leaks back to where it started keeps a share off 0 and 1.
    weighed = spread(0.95) * collision + spread(0.05) * load(SHARE)
    share += load(LEARNS_SHARE) * spread(belief.gain) * (weighed - share)
    store(belief.mass, mass)
    store(belief.collision, collision)
    store(belief.collision_share, share)
    belief.gain = max(belief.gain * (1 - belief.gain), LEAST_GAIN)
    return total(collision * mass) / total(mass)
