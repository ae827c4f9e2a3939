# The learner's decision for one slot: forecast the SNR, read that bin, and add caution if due.

from libc.math cimport INFINITY, NAN, isfinite
from libc.stdint cimport int64_t

from kernel.core cimport IDLE, VIA_RELAY, Core, Report, prefers_relay, table_for
from kernel.table cimport Segment, clip, likely, rarely
from learner.acks cimport has_misplaced_acks
from learner.channel cimport ABSURD_DB, has_fresh_report, is_regular, last_known_db, observe
from learner.epochs cimport is_settled
from learner.prices cimport OUTAGE_FRAMES
from learner.receiver cimport BURST_FRAMES
from learner.state cimport FLOOR, HISTORY, Bin, Frame, Learner, Link, Memory, Model
from learner.tables cimport bin_of, current_bin, lowest_usable_db, offset_db
from learner.tables cimport track_silence_threshold
from learner.tracker cimport advance


cdef enum:
    # On a settled link, the channel is learned from one report in this many.
    SAMPLE_SLOTS = 16
    # Each dead frame of a run takes this much off the next one's forecast.
    BACK_OFF_DB = 3
    # Backing off starts this many dead frames later, times the share lost to interference. It does
    # not cure collisions, and where a slower frame is longer it causes more.
    COLLISION_PATIENCE = 25
    # A relay that takes nothing is tried again once in this many slots.
    RETRY_SLOTS = 32

cdef extern from *:
    # A probe's extra margin. More tells interference apart better, and costs more goodput.
    const double PROBE_DB "2.5"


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
    core.state.unsampled_slots *= has_fresh_report(model, &memory.link.channel, memory.slot)
    core.state.may_coast = may_coast(learner)
    return model.actions + frame.action


cdef inline int next_sample(Core* core, const Learner* learner) noexcept nogil:
    """The slots that this one's report stands for. Samples are evenly spaced, to be unbiased.

    A slot without a report ends the spacing, or sparse reports could all fall between samples.
    """
    cdef const Memory* memory = &learner.memory
    if core.state.unsampled_slots:
        core.state.unsampled_slots -= 1
        return 0
    if not (
        core.state.closed
        and learner.model.can_coast
        and is_settled(memory)
        and has_fresh_report(&learner.model, &memory.link.channel, memory.slot)
    ):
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
        and not (memory.probe_frames or memory.ack_delay or has_misplaced_acks(memory))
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
