# What an action is worth under the belief and the prices, and the search for the best.

from libc.math cimport fabsf

from kernel.lanes cimport LANES, Lanes, counting, lane, larger, linear_of, load, nearest_whole
from kernel.lanes cimport bit_lanes, place_of_largest, smaller, spread, store_whole, totals
from kernel.lanes cimport where_at_most
from kernel.limits cimport allows
from learner.belief cimport products_of
from learner.curves cimport curve_places
from learner.overdrive cimport not_overdriven
from learner.state cimport DIRECT, Belief, Learner, Link, Model, Outlook, Prices, action_number


cdef extern from *:
    # An action that fails more often than this is not aimed at that receiver.
    const float MAX_PER "0.75f"
    const float HOPELESS "(-1e30f)"
    # A floor under this is sampling noise, and is left out.
    const float LEAST_FLOOR "0.2f"
    # The share of the way that the margin moves toward a frame's best.
    const float MARGIN_GAIN "0.6f"


# What one slot's actions are valued by.
cdef struct Prospect:
    Outlook direct
    # Its link is NULL if the relays miss nothing.
    Outlook overheard
    # Whether a relay can take what the destination misses, and whether the frame is aimed at one.
    bint has_relay
    bint via_relay
    # What a failed bit costs beyond itself.
    float risk


cdef struct Option:
    # 0 is silence.
    int mode
    int step
    float value
    # At the receiver that it is aimed at, if no collision takes it.
    float per


# LANES actions, to be valued at once: one mode at several powers, or the modes from `mode` on.
cdef struct Candidates:
    int mode
    bint each_mode
    Lanes step
    Lanes power_db
    Lanes energy


cdef inline Lanes by_mode(const float* values, const Candidates* candidates) noexcept nogil:
    values += candidates.mode
    return load(values) if candidates.each_mode else spread(values[0])


cdef inline Lanes margins_db(
    const Model* model, const Outlook* outlook, const Candidates* candidates
) noexcept nogil:
    """At 0 dB power and no gap, over the SNR at which half of each mode's packets fail."""
    return spread(outlook.snr_db) - (
        by_mode(model.threshold_db, candidates)
        + by_mode(outlook.link.corrections.mode_loss_db, candidates)
    )


cdef inline Lanes error_rates(
    const Model* model, const Outlook* outlook, const Candidates* candidates
) noexcept nogil:
    """The belief's mean of each candidate's PER, if no collision takes the frame."""
    cdef const Link* link = outlook.link
    cdef const Belief* belief = outlook.belief
    cdef Lanes products[LANES]
    cdef int places[LANES]
    cdef int at
    cdef Lanes margin_db = margins_db(model, outlook, candidates) + spread(belief.lowest_db)
    cdef Lanes mode = spread(candidates.mode) + spread(candidates.each_mode) * counting()
    mode = smaller(mode, spread(model.modes))
    store_whole(places, curve_places(mode, outlook.row, margin_db + candidates.power_db))
    for at in range(LANES):
        products[at] = products_of(belief.now.probability, model.curves + places[at])
    cdef Lanes floor = by_mode(link.corrections.mode_floor, candidates)
    floor += (spread(1) - floor) * by_mode(link.corrections.group_dead, candidates)
    cdef Lanes spared = not_overdriven(
        &link.overdrive,
        by_mode(model.threshold_db, candidates),
        candidates.power_db,
        outlook.forecast_db,
    )
    floor = spread(1) - (spread(1) - floor) * spared
    floor = where_at_most(floor, spread(LEAST_FLOOR), spread(0), floor)
    return floor + (spread(1) - floor) * totals(products)


cdef inline Lanes if_allowed(const Learner* learner, int mode, Lanes values) noexcept nogil:
    """Of LANES modes from `mode`. One that the limit forbids, or the table lacks, is HOPELESS."""
    cdef Lanes allowed = bit_lanes(learner.limit.modes >> mode & 255)
    return where_at_most(allowed, spread(0), spread(HOPELESS), values)


cdef inline Option best_of(
    const Learner* learner, const Prospect* prospect, const Candidates* candidates, float most_per
) noexcept nogil:
    """A value is what the action gains over silence, in bits per symbol, or if the node may
    not be silent, over a frame that is lost at the lowest power.

    For a relay, which must send each packet some time, it is minus the cost of one bit.
    A collision costs only its frame, and carries no risk, as no action avoids it.
    """
    cdef const Model* model = learner.model
    cdef const Prices* prices = &learner.prices
    cdef const Link* link = &learner.links[DIRECT]
    cdef Lanes one = spread(1), risk = spread(prospect.risk), rate = by_mode(model.rate, candidates)
    cdef Lanes cost = spread(prices.power) * candidates.energy
    cdef Lanes clear = spread(prospect.direct.belief.clear)
    cdef Lanes per = error_rates(model, &prospect.direct, candidates), aimed_per = per
    cdef Lanes worth = spread(prices.relay_worth)
    cdef const Belief* overheard
    cdef Lanes heard = spread(prospect.has_relay), value
    if prospect.has_relay and prospect.overheard.link != NULL:
        heard = error_rates(model, &prospect.overheard, candidates)
        aimed_per = heard if prospect.via_relay else per
        # Until an outcome says otherwise, S-R is taken to have the interference of S-D.
        overheard = prospect.overheard.belief
        heard = (one - heard) * spread(
            overheard.clear if overheard.taught_slot else 1 - link.interference
        )
    if model.is_relay:
        value = (spread(prices.power - prices.airtime) - cost) / rate - (one + risk) * per
    else:
        value = clear * (one - per * (one + (one - heard) * risk))
        value += heard * (clear * per * worth + (one - clear) * larger(worth, spread(0)))
        # Over the usual share of clear frames, so that the price of power need not follow that.
        value = value * rate * spread(1 / (1.001 - link.interference)) - cost
        value += spread(0 if model.may_be_silent else prices.power * model.energy[0])
    value = where_at_most(aimed_per, spread(most_per), value, spread(HOPELESS))
    if candidates.each_mode:
        value = if_allowed(learner, candidates.mode, value)
    cdef int at = place_of_largest(value)
    return Option(
        candidates.mode + at * candidates.each_mode,
        <int>lane(candidates.step, at),
        lane(value, at),
        lane(aimed_per, at),
    )


cdef inline Lanes even_powers_db(
    const Model* model, const Prospect* prospect, const Candidates* candidates
) noexcept nogil:
    """Each mode's *even power*: that at which half of its packets fail, at the mean gap."""
    cdef const Outlook* aim = &prospect.overheard if prospect.via_relay else &prospect.direct
    return spread(-aim.belief.mean_db) - margins_db(model, aim, candidates)


cdef inline Option best_mode(
    const Learner* learner, const Prospect* prospect, float margin_db, Option best
) noexcept nogil:
    """Among `best` and all modes, each at the step nearest this margin over its even power."""
    cdef const Model* model = learner.model
    cdef Candidates candidates
    cdef Option found
    candidates.mode, candidates.each_mode = 1, True
    while candidates.mode <= model.modes:
        candidates.step = nearest_whole(
            (even_powers_db(model, prospect, &candidates) + spread(margin_db - model.power_db[0]))
            * spread(1 / model.step_db),
            learner.limit.top_step,
        )
        candidates.power_db = spread(model.power_db[0]) + spread(model.step_db) * candidates.step
        candidates.energy = linear_of(candidates.power_db)
        found = best_of(learner, prospect, &candidates, MAX_PER)
        if found.value > best.value:
            best = found
        candidates.mode += LANES
    return best


cdef inline Option best_power(
    const Learner* learner, const Prospect* prospect, int mode, int step, float most_per
) noexcept nogil:
    """Climb from `step`, by LANES steps at a time."""
    cdef const Model* model = learner.model
    cdef Candidates candidates
    cdef Option best = Option(mode, step, HOPELESS, 1), found
    cdef int first, top = learner.limit.top_step
    candidates.mode, candidates.each_mode = mode, False
    while True:
        first = max(min(best.step - LANES // 2 + 1, top + 1 - LANES), 0)
        candidates.step = nearest_whole(spread(first) + counting(), top)
        candidates.power_db = smaller(load(model.power_db + first), spread(model.power_db[top]))
        candidates.energy = smaller(load(model.energy + first), spread(model.energy[top]))
        found = best_of(learner, prospect, &candidates, most_per)
        if not found.value > best.value:
            return best
        best = found
        if not (best.step == first > 0 or best.step == first + LANES - 1 < top):
            return best


cdef inline Option best_option(
    const Learner* learner, const Prospect* prospect, float* margin_db
) noexcept nogil:
    """The best action that reaches the receiver aimed at, if there is one, whatever its value.

    Every mode does best at about one margin over its even power. So the mode is chosen at the
    margin that has lately been best, and then its power, in turns until the two agree.
    """
    cdef const Model* model = learner.model
    cdef Option best = best_mode(learner, prospect, margin_db[0], Option(0, 0, HOPELESS, 0))
    cdef Candidates chosen
    cdef float found_db
    if learner.limit.top_step == 0:
        return best
    if not (best.mode and (best.value > 0 or model.is_relay)):
        best = best_mode(learner, prospect, 1000, best)
    chosen.mode, chosen.each_mode = 0, False
    while best.mode != chosen.mode:
        chosen.mode = best.mode
        best = best_power(learner, prospect, best.mode, best.step, MAX_PER)
        found_db = model.power_db[best.step] - lane(even_powers_db(model, prospect, &chosen), 0)
        if fabsf(found_db - margin_db[0]) > 1:
            best = best_mode(learner, prospect, found_db, best)
        margin_db[0] += MARGIN_GAIN * (found_db - margin_db[0])
    return best


cdef inline Option least_bad_option(
    const Learner* learner, const Prospect* prospect
) noexcept nogil:
    """For a node that may not be silent: the most robust mode, at its best power."""
    cdef int mode = learner.limit.robust_mode
    cdef Option loud = best_power(learner, prospect, mode, learner.limit.top_step, 2)
    cdef Option quiet = best_power(learner, prospect, mode, 0, 2)
    return loud if loud.value > quiet.value else quiet


cdef inline int action_of(const Learner* learner, int mode, int step) noexcept nogil:
    """One within the limit, even if values that are not numbers have misled the search."""
    if not mode:
        return 0
    if mode > learner.model.modes or not allows(&learner.limit, mode):
        mode = learner.limit.robust_mode
    return action_number(learner.model, mode, max(min(step, learner.limit.top_step), 0))
