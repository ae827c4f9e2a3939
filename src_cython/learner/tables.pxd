# The learner's tables: for each bin of forecast, the action that is best at the current prices.
#
# A bin is rebuilt when it is first needed in an epoch, so no call does more than a bin of each
# table that it reads. Bins are by forecast less the receiver's loss beyond the plan's, so a change
# of that loss takes effect at once.

from libc.math cimport INFINITY, pow, sqrt

from kernel.core cimport LAST_TRY, VIA_RELAY
from kernel.table cimport Segment, clip, rarely
from learner.channel cimport ABSURD_DB, at_level, level_of
from learner.curves cimport SPREAD_STEP, expected, row_of
from learner.state cimport BINS_PER_DB, LOSS_DB, Bin, Learner, Link, Memory, Model, Prices


cdef enum:
    # An outage that the reports show moves prices and thresholds for this many slots at most.
    OUTAGE_SLOTS = 128

cdef extern from *:
    # An action that fails more often than this is not aimed at that receiver.
    const double MAX_PER "0.6"
    # The usual share of a frame's packets that are on their last try, when some are.
    const double LAST_TRY_SHARE "0.33"
    # The chance that a repeat fails too, as it meets much the same channel.
    const double REPEAT_FAILS "0.3"
    # The goodput that a last try's caution costs grows about as this times the root of its price.
    const double CAUTION_COST "0.3"
    # What a failed copy is worth to a destination that combines: its repeat then gets through where
    # a new packet might not. Goodput is flat from 0.15 to 0.3 on a quickly fading link.
    const double COMBINING_CREDIT "0.25"
    # A relay's silence threshold crosses 10 dB in a few thousand slots, and jitters by under 1 dB.
    const double THRESHOLD_STEP_DB "0.006"


# The SNR at 0 dB power that one receiver is expected to get, and its spread as a row of curves.
cdef struct Aim:
    const Link* link
    double snr_db
    double row


cdef inline void price_failures(
    Prices* prices, double loss_price, int tries, double interference, bint combines
) noexcept nogil:
    """What a failure costs at a node that can send a packet `tries` times.

    A last try loses the packet, but it shares its frame with newer ones. An earlier try costs what
    the last one will, by the chance of getting there: some goodput for its caution, and the loss
    that interference causes whatever the caution.
    """
    prices.failure[LAST_TRY] = loss_price if tries == 1 else loss_price * LAST_TRY_SHARE
    prices.failure[0] = prices.failure[LAST_TRY] if tries == 1 else (
        pow(REPEAT_FAILS + interference * (1 - REPEAT_FAILS), tries - 2)
        * (CAUTION_COST * sqrt(prices.failure[LAST_TRY]) + loss_price * interference)
    )
    # A last try far more cautious than the others would stall the queue on a slow channel.
    prices.failure[0] = max(prices.failure[0], prices.failure[LAST_TRY] / 50)
    prices.interference = interference
    if combines and tries > 1:
        prices.failure[0] -= COMBINING_CREDIT


cdef inline const Link* link_of(const Learner* learner, int table) noexcept nogil:
    return &learner.memory.sr_link if table & VIA_RELAY else &learner.memory.link


cdef inline double offset_db(const Model* model, const Link* link) noexcept nogil:
    return model.planned_loss_db - link.receiver.value[LOSS_DB]


cdef inline int bin_of(const Model* model, double snr_db) noexcept nogil:
    return <int>clip((snr_db - model.bins_from_db) * BINS_PER_DB, 0, model.top_bin)


cdef inline const Bin* current_bin(Learner* learner, int table, int index) noexcept nogil:
    cdef Bin* found = &learner.bins[table][index]
    if rarely(found.epoch != learner.memory.epoch):
        found[0] = best_action(learner, table, index)
    return found


cdef inline double error_rate(const Model* model, Aim aim, const Segment* action) noexcept nogil:
    return expected(
        model,
        action.mode,
        aim.row,
        aim.snr_db + action.max_power_db - aim.link.belief.mode_loss_db[action.mode],
    ).per


cdef inline Aim aim_of(const Learner* learner, int table, int index) noexcept nogil:
    cdef const Model* model = &learner.model
    cdef const Link* link = link_of(learner, table)
    cdef double snr_db = model.bins_from_db + (index + 0.5) / BINS_PER_DB - model.planned_loss_db
    cdef double forecast_db = snr_db + link.belief.loss_db, level = level_of(forecast_db)
    snr_db += at_level(
        link.belief.bias_db, level
    ) - link.belief.tilt * (forecast_db - link.pivot_db)
    return Aim(
        link, snr_db, row_of(at_level(link.belief.variance, level) + link.belief.extra_variance)
    )


cdef inline double value_of(
    const Learner* learner, int table, const Segment* action, double per, Aim overheard
) noexcept nogil:
    """What an action gains over silence, if the receiver that it is aimed at has this PER.

    For a relay, which must send each packet some time, it is minus the cost of one bit.
    """
    cdef const Model* model = &learner.model
    cdef const Prices* prices = &learner.memory.prices
    cdef double rate = model.rate[action.mode], failure = prices.failure[table & LAST_TRY]
    cdef double missed = per, heard = 0, wiped_cost = 0
    if model.is_relay:
        return -(1 + failure) * per - (prices.airtime + prices.power * (action.energy - 1)) / rate
    if table & VIA_RELAY:
        missed, heard = 1, 1 - per
        # What interference wipes out at D a relay may still hear. Here there is no second chance.
        wiped_cost = prices.interference * failure
    elif model.has_relays and table != LAST_TRY:
        heard = prices.relay_share
        if model.sr_can_fail:
            heard *= 1 - error_rate(model, overheard, action)
    return (
        rate * (1 - wiped_cost - missed * (1 - heard * prices.relay_worth + (1 - heard) * failure))
        - prices.power * action.energy
    )


cdef inline Bin weigh(
    const Learner* learner, int table, int action, Aim aim, Aim overheard
) noexcept nogil:
    cdef const Segment* segment = learner.model.actions + action
    cdef double per = error_rate(&learner.model, aim, segment)
    return Bin(
        learner.memory.epoch, action, value_of(learner, table, segment, per, overheard), per
    )


cdef inline Bin best_action(const Learner* learner, int table, int index) noexcept nogil:
    cdef const Model* model = &learner.model
    cdef Aim aim = aim_of(learner, table, index)
    cdef Aim overheard = Aim(
        &learner.memory.sr_link, learner.memory.sr_mean_db, row_of(learner.memory.sr_variance)
    )
    cdef Bin best = Bin(learner.memory.epoch, 0, -INFINITY if model.is_relay else 0, 0), found
    cdef int rank, mode, lowest
    cdef double margin_db = INFINITY, even_db
    if not (model.may_be_silent or table & VIA_RELAY):
        best = weigh(learner, table, model.fallback, aim, overheard)
    for rank in range(model.modes):
        mode = model.by_rate[rank]
        if not model.is_relay and model.rate[mode] <= best.value:
            break
        lowest = 1 + (mode - 1) * model.powers
        if error_rate(model, aim, model.actions + lowest + model.powers - 1) > MAX_PER:
            continue
        # Every mode does best at about one margin over the power at which half its packets fail.
        even_db = model.threshold_db[mode] + aim.link.belief.mode_loss_db[mode] - aim.snr_db
        if margin_db == INFINITY:
            margin_db = 2 + 1.5 * (aim.row * SPREAD_STEP) ** 2
        found = climb(learner, table, lowest, step_at(model, even_db + margin_db), aim, overheard)
        if lowest < found.action < lowest + model.powers - 1:
            margin_db = model.actions[found.action].max_power_db - even_db
        if found.value > best.value:
            best = found
    return best


cdef inline int step_at(const Model* model, double power_db) noexcept nogil:
    cdef double low_db = model.actions[1].max_power_db
    cdef double share = (power_db - low_db) / (model.actions[model.powers].max_power_db - low_db)
    return <int>(clip(share, 0, 1) * (model.powers - 1) + 0.5)


cdef inline Bin climb(
    const Learner* learner, int table, int lowest, int step, Aim aim, Aim overheard
) noexcept nogil:
    """The best power of the mode whose actions start at `lowest`, searched for from `step`.

    Among the powers that reach the receiver, the value rises to one peak.
    """
    cdef Bin here = weigh(learner, table, lowest + step, aim, overheard), there
    while here.action < lowest + learner.model.powers - 1:
        there = weigh(learner, table, here.action + 1, aim, overheard)
        if there.value <= here.value and here.per <= MAX_PER:
            break
        here = there
    while lowest < here.action <= lowest + step:
        there = weigh(learner, table, here.action - 1, aim, overheard)
        if there.value < here.value or there.per > MAX_PER:
            break
        here = there
    return here


cdef inline void track_silence_threshold(
    const Model* model, Memory* memory, double forecast_db
) noexcept nogil:
    """Keep a relay's threshold at the quantile of R-D that leaves it its duty cycle."""
    if model.duty_cycle == 1:
        return
    cdef double lowest_db = lowest_usable_db(model) + memory.link.receiver.value[LOSS_DB]
    memory.unusable_slots = 0 if forecast_db >= lowest_db else memory.unusable_slots + 1
    if memory.unusable_slots <= OUTAGE_SLOTS:
        memory.silence_threshold_db = clip(
            memory.silence_threshold_db
            + THRESHOLD_STEP_DB * ((forecast_db >= memory.silence_threshold_db) - model.duty_cycle),
            lowest_db,
            ABSURD_DB,
        )


cdef inline double lowest_usable_db(const Model* model) noexcept nogil:
    """The SNR under which no action gets most packets to a receiver without loss."""
    return model.threshold_db[model.robust_mode] - model.actions[model.powers].max_power_db
