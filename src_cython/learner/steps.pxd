# The learner's three entry points, which a Core calls: a decision, a frame's feedback, and a turn.
#
# Reports teach the channel (channel.pxd, predictor.pxd) and outcomes the receiver (receiver.pxd).
# Energy and losses set the prices (prices.pxd), and the tables follow all three (tables.pxd).

from libc.math cimport INFINITY, NAN, fabs, isfinite, isnan
from libc.stdint cimport int64_t

from kernel.core cimport IDLE, LAST_TRY, UNKNOWN, VIA_RELAY, Core, Feedback, Report
from kernel.core cimport prefers_relay, table_for
from kernel.table cimport Segment, clip, likely, rarely
from learner.acks cimport are_acks_shuffled, slot_of
from learner.channel cimport ABSURD_DB, at_level, is_regular, last_known_db, level_of, observe
from learner.prices cimport OUTAGE_FRAMES, POWER_PRICE_SHIFT
from learner.prices cimport count_packets, count_relay_costs, current_prices, power_price
from learner.prices cimport steer_loss_price, steer_power_price, track_level
from learner.receiver cimport BURST_FRAMES, age_receiver, hold_floor, learn_outcome, needs_probe
from learner.receiver cimport Weights, note_live_frame, relax_modes, sample
from learner.state cimport EXTRA_VARIANCE, FLOOR, HISTORY, LEVELS, LOSS_DB, TILT
from learner.state cimport Bin, Budget, Frame, Learner, Link, Memory, Model, Receiver
from learner.tables cimport bin_of, current_bin, link_of, lowest_usable_db, offset_db
from learner.tables cimport track_silence_threshold
from learner.tracker cimport advance, weigh_outcome


cdef enum:
    # The tables are rebuilt this often, and more often until the link has settled.
    EPOCH_SLOTS = 4096
    UNSETTLED_EPOCH_SLOTS = 256
    # On a settled link, the channel is learned from one report in this many.
    SAMPLE_SLOTS = 16
    # Each dead frame of a run takes this much off the next one's forecast.
    BACK_OFF_DB = 3
    # Backing off starts this many dead frames later, times the share lost to interference. It does
    # not cure collisions, and where a slower frame is longer it causes more.
    COLLISION_PATIENCE = 25
    # A probe is a run of safer frames. It must outlast the delay of feedback that names no frame.
    PROBE_FRAMES = 8
    BLIND_PROBE_FRAMES = 48
    # A relay that takes nothing is tried again once in this many slots.
    RETRY_SLOTS = 32
    # After this long in a silence that its own estimates caused, a node starts to doubt them.
    BLOCKED_SLOTS = 256
    # A mode's own loss fades over this long. Shorter retries a dead mode sooner, and loses more.
    MODE_MEMORY_SLOTS = 50000

cdef extern from *:
    # A probe's extra margin. More tells interference apart better, and costs more goodput.
    const double PROBE_DB "2.5"
    # The tables are also rebuilt when the price of power has moved by this share, or by twice that
    # on a settled link. More rebuilds them less often, and lets the power swing further.
    const double PRICE_TOLERANCE "0.08"
    # Likewise for the log of the price of loss, which would otherwise overshoot.
    const double LOSS_PRICE_TOLERANCE "0.4"


cdef inline const Segment* decide(Core* core, Report* report) noexcept nogil:
    cdef Learner* learner = <Learner*>core.learner
    cdef const Model* model = &learner.model
    cdef Memory* memory = &learner.memory
    cdef double reported_db = report.snr_db, forecast = memory.estimate_db, sr_forecast = NAN
    cdef int stands_for = next_sample(core, learner)
    memory.slot += 1
    if memory.link.reported:
        forecast = observe(
            core, model, &memory.link.channel, memory.slot, reported_db, report.age, stands_for
        )
    if memory.sr_link.reported:
        sr_forecast = observe(
            core, model, &memory.sr_link.channel, memory.slot, report.sr_snr_db, report.age, 1
        )
        memory.budget.relay_share += (isfinite(sr_forecast) - memory.budget.relay_share) / 256
    else:
        sr_forecast = memory.unreported_sr_db
    if rarely(not core.state.closed):
        report.snr_db, report.age = forecast, 0
        report.sr_snr_db = sr_forecast if memory.sr_link.reported else NAN
        core.state.last_offset_db = forecast - reported_db if isfinite(forecast) else 0
        return NULL
    if rarely(not forecast > -INFINITY) and not model.may_be_silent:
        forecast = last_known_db(core, &memory.link.channel, memory.slot)
    track_silence_threshold(model, memory, forecast)
    core.state.last_report_db = forecast
    core.state.last_offset_db = 0
    memory.last_bin = -1
    cdef Frame* frame = &memory.frames[memory.slot & (HISTORY - 1)]
    frame[0] = Frame(forecast, sr_forecast, 1, 0, False, report.attempt > 1)
    if report.attempt != IDLE:
        frame.action = pick_action(core, learner, report.attempt, frame)
    if isfinite(forecast - reported_db) and not core.state.last_table & VIA_RELAY:
        core.state.last_offset_db += forecast - reported_db
    if frame.action:
        memory.sent_slot = memory.slot
    elif not memory.link.reported and report.attempt != IDLE:
        if model.tracker_quantile:
            memory.estimate_db = advance(&memory.tracker, model.tracker_quantile)
        else:
            move_estimate(learner, model.step_up_db)
    core.state.may_coast = may_coast(learner)
    return model.actions + frame.action


cdef inline bint is_settled(const Memory* memory) noexcept nogil:
    return memory.slot >= max(memory.link.receiver.settled_slot, memory.sr_link.receiver.settled_slot)


cdef inline int next_sample(Core* core, const Learner* learner) noexcept nogil:
    """The slots that this one's report stands for. Samples are evenly spaced, to be unbiased."""
    if core.state.unsampled_slots:
        core.state.unsampled_slots -= 1
        return 0
    if not (core.state.closed and is_settled(&learner.memory) and learner.model.can_coast):
        return 1
    core.state.unsampled_slots = min(<int64_t>SAMPLE_SLOTS - 1, core.state.decisions_left)
    return SAMPLE_SLOTS


cdef inline bint may_coast(const Learner* learner) noexcept nogil:
    """Whether coasting.pxd would do as this file does, until a call comes here again."""
    cdef const Memory* memory = &learner.memory
    return (
        learner.model.can_coast
        and is_settled(memory)
        and memory.link.receiver.dead_run < BURST_FRAMES
        and not (memory.probe_frames or memory.ack_delay or memory.misplaced > 0.01)
        and is_regular(&learner.model, &memory.link.channel, memory.slot)
    )


cdef inline int pick_action(Core* core, Learner* learner, int attempt, Frame* frame) noexcept nogil:
    cdef const Model* model = &learner.model
    cdef Memory* memory = &learner.memory
    cdef const Link* link = &memory.link
    cdef int table = table_for(core, attempt, False), via, action = 0, safer
    cdef double forecast = core.state.last_report_db, value = 0, caution_db = 0
    cdef const Bin* found
    if forecast >= memory.silence_threshold_db or not model.may_be_silent:
        memory.last_bin = bin_of(model, forecast + offset_db(model, link))
        found = current_bin(learner, table, memory.last_bin)
        action, value, frame.per = found.action, found.value, found.per
    if frame.sr_forecast_db > -INFINITY and (
        memory.sr_link.receiver.dead_run < OUTAGE_FRAMES or memory.slot % RETRY_SLOTS == 0
    ):
        via = table_for(core, attempt, True)
        safer = bin_of(model, frame.sr_forecast_db + offset_db(model, &memory.sr_link))
        found = current_bin(learner, via, safer)
        if found.action and prefers_relay(core, attempt, action, value, found.value):
            link, table, forecast = &memory.sr_link, via, frame.sr_forecast_db
            action, memory.last_bin, frame.per = found.action, safer, 1
    core.state.last_table = table
    core.state.last_offset_db = offset_db(model, link) * (memory.last_bin >= 0)
    if likely(link.receiver.dead_run < BURST_FRAMES and not memory.probe_frames):
        return action
    if not (action and link.reported):
        return action
    cdef int patience = BURST_FRAMES + <int>(COLLISION_PATIENCE * link.receiver.value[FLOOR])
    if link.receiver.dead_run >= patience:
        caution_db = BACK_OFF_DB * <double>min(link.receiver.dead_run - patience + 1, 64)
        frame.backed_off = True
        forecast = min(forecast, <double>ABSURD_DB)
    elif memory.probe_frames > 0:
        caution_db = PROBE_DB
    else:
        return action
    safer = bin_of(model, forecast + offset_db(model, link) - caution_db)
    found = current_bin(learner, table, safer)
    if found.action:
        memory.last_bin, frame.per = safer, 1 if table & VIA_RELAY else found.per
        core.state.last_offset_db -= caution_db
        return found.action
    if frame.backed_off:
        # The table has no safer action, so take the most robust mode at the same power.
        action += (model.robust_mode - model.actions[action].mode) * model.powers
    return action


cdef inline void move_estimate(Learner* learner, double step_db) noexcept nogil:
    """With no reports, an outer loop tracks the SNR over the range in which the action changes."""
    cdef const Model* model = &learner.model
    learner.memory.estimate_db = clip(
        learner.memory.estimate_db + step_db,
        lowest_usable_db(model) + model.planned_loss_db,
        model.threshold_db[model.by_rate[0]] + model.planned_loss_db + 10,
    )


cdef inline void take_outcome(Core* core, const Feedback* feedback) noexcept nogil:
    cdef Learner* learner = <Learner*>core.learner
    cdef const Model* model = &learner.model
    cdef Memory* memory = &learner.memory
    cdef double handed = 0, failed = feedback.failed
    if feedback.sent == 0:
        return
    cdef int64_t slot = slot_of(model, memory, feedback)
    if model.has_relays:
        handed = failed if feedback.relayed == UNKNOWN else feedback.relayed
    memory.budget.unrelayed += failed - handed
    cdef const Frame* frame = &memory.frames[slot & (HISTORY - 1)]
    cdef double fresh = feedback.sent
    if model.combines or model.bler_target:
        fresh = count_fresh(learner, frame, feedback, handed)
    if model.bler_target:
        memory.budget.counted += fresh
        memory.budget.first_failed += failed * fresh / feedback.sent
    if not memory.link.reported:
        failed /= feedback.sent
        if not model.tracker_quantile:
            move_estimate(learner, model.step_up_db * (1 - failed) - model.step_down_db * failed)
        elif frame.action:
            weigh_outcome(
                &memory.tracker, model, model.actions + frame.action,
                feedback.sent, feedback.failed, memory.link.receiver.dead_run > 0,
            )
            memory.estimate_db = advance(&memory.tracker, model.tracker_quantile)
        memory.link.receiver.dead_run = (memory.link.receiver.dead_run + 1) * (failed == 1)
        return
    cdef const Segment* action = model.actions + frame.action
    if not (frame.action and 0 < slot <= memory.slot < slot + HISTORY):
        return
    cdef Receiver* receiver = &memory.link.receiver
    cdef double share = failed / feedback.sent
    cdef Weights weights = sample(receiver, memory.slot, share, frame.per)
    cdef bint has_repeats = model.combines and fresh < feedback.sent
    cdef bint taken = weights.failures + weights.frames > 0
    if likely(not taken):
        note_live_frame(receiver, action.mode)
    else:
        if are_acks_shuffled(memory):
            hold_floor(receiver)
        if has_repeats:
            learn_from_fresh(model, memory, frame, feedback, fresh, weights)
        elif not isnan(frame.forecast_db):
            learn_outcome(
                model, &memory.link, memory.slot, frame.forecast_db, action, share,
                frame.backed_off, weights,
            )
        if receiver.convicted or receiver.dead_run >= OUTAGE_FRAMES:
            core.state.frames_left = 0
    if feedback.relayed != UNKNOWN and feedback.failed and frame.sr_forecast_db > -INFINITY:
        memory.sr_outcomes_known = taken = True
        learn_outcome(
            model, &memory.sr_link, memory.slot, frame.sr_forecast_db, action,
            1 - handed / failed, frame.backed_off, Weights(1, 1),
        )
    memory.probe_frames -= memory.probe_frames > 0
    if taken:
        schedule_probe(
            memory,
            link_of(learner, core.state.last_table),
            BLIND_PROBE_FRAMES if feedback.slots_ago == UNKNOWN else PROBE_FRAMES,
        )
    core.state.may_coast = may_coast(learner)


cdef inline double count_fresh(
    Learner* learner, const Frame* frame, const Feedback* feedback, double handed
) noexcept nogil:
    """How many of a frame's packets went for the first time. Repeats take their places first."""
    cdef Memory* memory = &learner.memory
    cdef double repeats = 0
    if not learner.model.source_repeats:
        return feedback.sent
    if frame.holds_repeats:
        repeats = clip(memory.to_repeat, 1, feedback.sent)
    memory.to_repeat = max(memory.to_repeat - repeats, 0.0) + feedback.failed - handed
    return feedback.sent - repeats


cdef inline void learn_from_fresh(
    const Model* model,
    Memory* memory,
    const Frame* frame,
    const Feedback* feedback,
    double fresh,
    Weights weights,
) noexcept nogil:
    """A combined repeat fails less than its frame's SNR says, so only new packets teach.

    A repeat seldom fails while a new packet beside it gets through, so failures go to those first.
    """
    cdef Receiver* receiver = &memory.link.receiver
    cdef int64_t dead_run = (receiver.dead_run + 1) * (feedback.failed == feedback.sent)
    if fresh >= 1 and not isnan(frame.forecast_db):
        learn_outcome(
            model, &memory.link, memory.slot, frame.forecast_db, model.actions + frame.action,
            min(feedback.failed / fresh, 1.0), frame.backed_off, weights,
        )
    receiver.dead_run = dead_run


cdef inline void schedule_probe(Memory* memory, const Link* link, int frames) noexcept nogil:
    """The best actions all have about one margin, which cannot tell interference from a weak
    receiver. Frames with a wider one can. They take a fifth of the frames at most.
    """
    if memory.rest_frames <= 0 and needs_probe(&link.receiver):
        memory.probe_frames, memory.rest_frames = frames, 5 * frames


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
    link.receiver.convicted = False
