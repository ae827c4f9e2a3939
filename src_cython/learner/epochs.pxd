# What the learner does every few slots: steer the prices, and now and then start an epoch, in
# which the tables are rebuilt from what is known at its start.

from libc.math cimport INFINITY, fabs, isnan
from libc.stdint cimport int64_t

from kernel.core cimport LAST_TRY, VIA_RELAY, Core
from learner.channel cimport COLLIDING_SHARE, at_level, level_of
from learner.prices cimport POWER_PRICE_SHIFT, count_packets, count_relay_costs, current_prices
from learner.prices cimport power_price, steer_loss_price, steer_power_price, track_level
from learner.receiver cimport age_receiver, relax_modes
from learner.state cimport EXTRA_VARIANCE, FLOOR, LEVELS, LOSS_DB, TILT
from learner.state cimport Budget, Learner, Link, Memory
from learner.state cimport Model
from learner.tables cimport bin_of, current_bin, lowest_usable_db, offset_db


cdef enum:
    # The tables are rebuilt this often, and more often until the link has settled.
    EPOCH_SLOTS = 4096
    UNSETTLED_EPOCH_SLOTS = 256
    # After this long in a silence that its own estimates caused, a node starts to doubt them.
    BLOCKED_SLOTS = 256
    # A mode's own loss fades over this long. Shorter retries a dead mode sooner, and loses more.
    MODE_MEMORY_SLOTS = 50000

cdef extern from *:
    # The tables are also rebuilt when the price of power has moved by this share, or by twice that
    # on a settled link. More rebuilds them less often, and lets the power swing further.
    const double PRICE_TOLERANCE "0.08"
    # Likewise for the log of the price of loss, which would otherwise overshoot.
    const double LOSS_PRICE_TOLERANCE "0.4"


cdef inline bint is_settled(const Memory* memory) noexcept nogil:
    return memory.slot >= max(
        memory.link.receiver.settled_slot, memory.sr_link.receiver.settled_slot
    )


cdef inline void turn(Core* core, int64_t slots) noexcept nogil:
    cdef Learner* learner = <Learner*>core.learner
    cdef const Model* model = &learner.model
    cdef Memory* memory = &learner.memory
    cdef Budget* budget = &memory.budget
    cdef bint usable = core.state.last_report_db >= lowest_usable_db(model) + model.planned_loss_db
    age_receiver(&memory.link.receiver, slots, core.state.sums.sending)
    if model.has_relays:
        age_receiver(&memory.sr_link.receiver, slots, core.state.sums.sending)
    memory.rest_frames = max(memory.rest_frames - core.state.sums.sending, 0)
    budget.silent_slots = 0 if core.state.sums.sending or usable else budget.silent_slots + slots
    memory.blocked_slots = 0 if core.state.sums.sending else memory.blocked_slots + slots * (
        usable and memory.last_bin >= 0
    )
    if memory.blocked_slots > BLOCKED_SLOTS:
        forgive(model, &memory.link, slots / 1000.0)
    if not model.is_relay:
        count_packets(model, budget, &core.state.sums)
        track_level(budget, memory.link.channel.overall.bias_db, slots)
        steer_power_price(budget, &core.state.sums, slots)
        steer_loss_price(core, learner)
        count_relay_costs(model, budget, &core.state.sums, slots)
    budget.counted = budget.first_failed = budget.unrelayed = 0
    if is_epoch_over(memory):
        start_epoch(learner)


cdef inline void forgive(const Model* model, Link* link, double share) noexcept nogil:
    """A silent node learns nothing, so the losses that silence it shrink until it sends again."""
    link.receiver.value[LOSS_DB] += share * min(offset_db(model, link), 0.0)
    relax_modes(model, &link.receiver, share)


cdef inline bint is_epoch_over(const Memory* memory) noexcept nogil:
    cdef int64_t slots = EPOCH_SLOTS if is_settled(memory) else UNSETTLED_EPOCH_SLOTS
    return (
        memory.slot >= memory.epoch_slot + slots
        or memory.link.receiver.convicted
        or memory.sr_link.receiver.convicted
        or fabs(memory.budget.log_loss_price - memory.epoch_log_loss_price) > LOSS_PRICE_TOLERANCE
        or fabs(power_price(&memory.budget) - memory.prices.power)
        > PRICE_TOLERANCE * (1 + is_settled(memory)) * (memory.prices.power + POWER_PRICE_SHIFT)
    )


cdef inline void start_epoch(Learner* learner) noexcept nogil:
    """Freeze what is known now for the tables, and mark every bin as due."""
    cdef Memory* memory = &learner.memory
    cdef Link* sr_link = &memory.sr_link
    cdef double level = level_of(sr_link.pivot_db)
    if not memory.sr_outcomes_known:
        # A relay's receiver is most likely the same radio as the destination's.
        sr_link.receiver.value[LOSS_DB] = memory.link.receiver.value[LOSS_DB]
    update_belief(&learner.model, &memory.link, memory.slot - memory.epoch_slot)
    update_belief(&learner.model, sr_link, memory.slot - memory.epoch_slot)
    memory.prices = current_prices(learner)
    memory.sr_mean_db = sr_link.pivot_db + at_level(sr_link.belief.bias_db, level)
    memory.sr_variance = at_level(sr_link.belief.variance, level) + sr_link.belief.extra_variance
    if sr_link.reported:
        memory.sr_mean_db = sr_link.channel.overall.bias_db
        memory.sr_variance = sr_link.channel.overall.variance
    memory.sr_mean_db -= sr_link.belief.loss_db
    memory.epoch = memory.epoch % 1000000000 + 1
    memory.epoch_slot, memory.epoch_log_loss_price = memory.slot, memory.budget.log_loss_price
    memory.relayed_value = -INFINITY
    if learner.model.can_coast and not isnan(memory.unreported_sr_db):
        memory.relayed_value = best_relayed_value(learner)


cdef inline double best_relayed_value(Learner* learner) noexcept nogil:
    """Where a direct frame is worth more than this, `pick_action` would not aim at a relay."""
    cdef const Model* model = &learner.model
    cdef int index = bin_of(
        model, learner.memory.unreported_sr_db + offset_db(model, &learner.memory.sr_link)
    )
    return max(
        current_bin(learner, VIA_RELAY, index).value,
        current_bin(learner, VIA_RELAY + LAST_TRY, index).value,
    )


cdef inline void update_belief(const Model* model, Link* link, int64_t slots) noexcept nogil:
    cdef int index
    relax_modes(model, &link.receiver, min(slots * (1.0 / MODE_MEMORY_SLOTS), 1.0))
    for index in range(LEVELS):
        link.belief.bias_db[index] = link.channel.by_level[index].bias_db
        link.belief.variance[index] = link.channel.by_level[index].variance
    for index in range(1, model.modes + 1):
        link.belief.mode_loss_db[index] = link.receiver.mode_loss_db[index]
    link.belief.loss_db = link.receiver.value[LOSS_DB]
    link.belief.extra_variance = link.receiver.value[EXTRA_VARIANCE]
    link.belief.tilt = link.receiver.value[TILT]
    link.channel.has_collisions = link.receiver.value[FLOOR] > COLLIDING_SHARE
    link.receiver.convicted = False
