# The short way through a slot, for a learner whose link has settled.
#
# Most reports and outcomes then teach next to nothing, so the learner takes samples of them. For
# the others, these functions do what is left of `choose` and `take_feedback`: forecast, read a bin
# and count. They call nothing. Whatever is out of the ordinary they refuse, with nothing changed.

from libc.math cimport fabs
from libc.stdint cimport int64_t

from kernel.core cimport IDLE, UNKNOWN, Core, Feedback, State, add_to_sums, table_for
from kernel.table cimport Segment, rarely
from learner.channel cimport DIP_DB
from learner.decibels cimport amplitude_of
from learner.predictor cimport predicted_db, store
from learner.receiver cimport SAMPLE_SIZE, expected_failures, note_live_frame
from learner.state cimport HISTORY, LATEST, Bin, Channel, Frame, Learner, Memory, Model, Receiver
from learner.tables cimport bin_of, offset_db, track_silence_threshold


cdef inline const Segment* coast(Core* core, double snr_db, int attempt) noexcept nogil:
    """The decision on a report that is on time, or NULL."""
    cdef State* state = &core.state
    if not (state.may_coast and state.unsampled_slots):
        return NULL
    cdef Learner* learner = <Learner*>core.learner
    cdef const Model* model = &learner.model
    cdef Memory* memory = &learner.memory
    cdef Channel* channel = &memory.link.channel
    cdef int64_t slot = memory.slot + 1, measured = slot - model.delay
    cdef double forecast = snr_db, shift_db = offset_db(model, &memory.link)
    if rarely(not fabs(snr_db - channel.measured_db) < DIP_DB):
        return NULL
    if model.horizon:
        store(&channel.predictor, measured, amplitude_of(snr_db))
        if channel.predictor.chosen != LATEST:
            forecast = predicted_db(&channel.predictor, measured)
    cdef int table = table_for(core, attempt, False), index = bin_of(model, forecast + shift_db)
    cdef const Bin* found = &learner.bins[table][index]
    cdef int action = found.action
    if attempt == IDLE or forecast < memory.silence_threshold_db and model.may_be_silent:
        action, index, shift_db = 0, -1, 0
    elif rarely(found.epoch != memory.epoch or found.value < memory.relayed_value):
        return NULL
    if rarely(table and not action):
        return NULL
    track_silence_threshold(model, memory, forecast)
    channel.forecast_db[slot & (HISTORY - 1)] = forecast
    channel.measured_slot, channel.measured_db = measured, snr_db
    memory.frames[slot & (HISTORY - 1)] = Frame(
        forecast, memory.unreported_sr_db, found.per, action, False, attempt > 1
    )
    memory.slot, memory.last_bin = slot, index
    memory.sent_slot += (slot - memory.sent_slot) * (action != 0)
    state.last_report_db, state.last_offset_db = forecast, forecast - snr_db + shift_db
    state.last_table, state.last_try_waited = table, 0
    state.unsampled_slots -= 1
    state.decisions_left -= 1
    core.last = model.actions + action
    state.sums.energy += core.last.energy
    state.sums.sending += action != 0
    return core.last


cdef inline bint coast_on_feedback(Core* core, const Feedback* feedback) noexcept nogil:
    """False if the feedback needs `take_feedback`."""
    if not core.state.may_coast:
        return False
    if feedback.sent == 0:
        add_to_sums(&core.state.sums, feedback)
        return True
    cdef Learner* learner = <Learner*>core.learner
    cdef Memory* memory = &learner.memory
    cdef Receiver* receiver = &memory.link.receiver
    cdef int64_t slot = memory.sent_slot
    if feedback.slots_ago != UNKNOWN:
        slot = memory.slot - feedback.slots_ago
    cdef const Frame* frame = &memory.frames[slot & (HISTORY - 1)]
    cdef int mode = learner.model.actions[frame.action].mode
    cdef double failures = receiver.unsampled_failures + <double>feedback.failed / feedback.sent
    cdef double expected = receiver.unsampled_expected + expected_failures(receiver, frame.per)
    if rarely(
        (failures >= SAMPLE_SIZE or expected >= SAMPLE_SIZE)
        or (receiver.wary or feedback.relayed != UNKNOWN) and feedback.failed
        or feedback.slots_ago == UNKNOWN and feedback.sent != learner.model.packets[mode]
        or memory.slot - slot >= HISTORY
        or mode == 0
    ):
        return False
    receiver.unsampled_failures, receiver.unsampled_expected = failures, expected
    note_live_frame(receiver, mode)
    memory.last_sent = feedback.sent
    add_to_sums(&core.state.sums, feedback)
    return True
