# What the learner does with one frame's feedback.

from libc.math cimport INFINITY, isnan
from libc.stdint cimport int64_t

from kernel.core cimport UNKNOWN, Core, Feedback
from kernel.table cimport Segment, clip, likely
from learner.acks cimport are_acks_shuffled, slot_of
from learner.decisions cimport may_coast, move_estimate
from learner.prices cimport OUTAGE_FRAMES
from learner.receiver cimport Weights, hold_floor, learn_outcome, needs_probe, note_live_frame
from learner.receiver cimport sample
from learner.state cimport HISTORY, Frame, Learner, Link, Memory, Model, Receiver
from learner.tables cimport link_of
from learner.tracker cimport advance, weigh_outcome


cdef enum:
    # A probe is a run of safer frames. It must outlast the delay of feedback that names no frame.
    PROBE_FRAMES = 8
    BLIND_PROBE_FRAMES = 48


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
