# What a host's calls do, for Python, Cython and C alike: check the arguments, then act.

from libc.math cimport INFINITY, NAN, fabs, isnan
from libc.stdint cimport INT32_MAX, int64_t, uint64_t

from kernel.core cimport TIME, TURN_SLOTS, UNKNOWN, Choice, Core, Feedback, Report
from kernel.core cimport last_action, leave_plain_path, plain_feedback
from kernel.limits cimport Limit, make_limit
from kernel.table cimport energy_in, likely, rarely, to_linear
from learner.answers cimport drop_answers
from learner.records cimport action_in, frame_ago, note_same_slot, note_skip
from learner.state cimport Learner


cdef enum:
    # No radio's power is further than this from its budget.
    POWER_LIMIT_DB = 100


cdef inline int known_attempt(const Core* core, int attempt) noexcept nogil:
    return core.settings.first_attempt if attempt < 1 else min(attempt, 255)


cdef inline double without_power_db(double snr_db, double used_db) noexcept nogil:
    """What an SNR that was measured at this power would have been at 0 dB."""
    return snr_db - used_db if -INFINITY < used_db < INFINITY else NAN


cdef inline void skip_slots(Core* core, int64_t slots) noexcept nogil:
    """Let idle slots with no report pass, any number at one cost."""
    if likely(slots < 1):
        return
    slots = min(slots, <int64_t>INT32_MAX)
    core.state.last_report_db, core.state.last_try_waited = NAN, 0
    core.last, core.substituted = core.table.idle, False
    if core.listener != NULL:
        core.listener.slot += slots
    if core.state.watched:
        note_skip(<Learner*>core.learner, slots)
    if core.state.closed:
        core.state.decisions_left -= slots
        if core.state.decisions_left < 0:
            core.take_turn(core, TIME)


cdef inline void stay_in_slot(Core* core) noexcept nogil:
    """Takes back the slot that the next decision counts. That decision must follow at once."""
    if core.listener != NULL:
        core.listener.slot -= 1
    if core.state.watched:
        note_same_slot(<Learner*>core.learner)
    if core.state.closed:
        if core.state.sums.sending >= TURN_SLOTS:
            core.take_turn(core, TIME)
        core.state.decisions_left += 1


cdef inline void let_elapse(Core* core, int64_t elapsed) noexcept nogil:
    """For the decision that follows, so many slots after the last."""
    if rarely(elapsed == 0):
        stay_in_slot(core)
    skip_slots(core, elapsed - 1)


cdef inline Choice choose_for(Core* core, Report report) noexcept nogil:
    return core.choose(core, report.snr_db, report.age, report.sr_snr_db, report.attempt)


cdef inline void close_loop(Core* core) noexcept nogil:
    """As `feedback(0, 0)`, if the plan has a learner."""
    cdef Feedback nothing = plain_feedback(0, 0)
    if core.learner != NULL:
        core.take_feedback(core, &nothing)


cdef inline void put_limit(Core* core, const Limit* limit) noexcept nogil:
    """One that `make_limit` has made for this radio."""
    cdef Learner* learner = <Learner*>core.learner
    core.limit = limit[0]
    if limit.in_force:
        leave_plain_path(core)
    if learner != NULL:
        if limit.modes != learner.limit.modes or limit.top_step != learner.limit.top_step:
            drop_answers(learner)
        learner.limit = limit[0]
        if limit.modes >> learner.model.robust_mode & 1:
            learner.limit.robust_mode = learner.model.robust_mode


cdef inline const char* set_limit(Core* core, uint64_t modes, double max_power_db) noexcept nogil:
    """Gives NULL, or the fault with nothing changed."""
    cdef Limit limit
    cdef const char* fault = make_limit(&limit, core.radio, modes, max_power_db)
    if fault == NULL:
        put_limit(core, &limit)
    return fault


cdef inline const char* feedback_fault(const Core* core, const Feedback* feedback) noexcept nogil:
    """NULL, or what the feedback needs and does not have."""
    if not (
        0 <= feedback.failed <= feedback.sent <= INT32_MAX
        and UNKNOWN <= feedback.relayed <= feedback.failed
        and UNKNOWN <= feedback.lost <= INT32_MAX
        and UNKNOWN <= feedback.slots_ago <= INT32_MAX
        and feedback.relay_airtime >= 0
        and feedback.relay_energy >= 0
        and feedback.airtime >= 1
        and feedback.relay_airtime + feedback.relay_energy + feedback.airtime < 1e30
    ):
        return (
            "0 <= relayed <= failed <= sent < 2**31, an airtime of 1 or more, and finite amounts "
            "that are not negative"
        )
    if feedback.frame != UNKNOWN:
        if not 0 <= feedback.frame <= core.state.last_frame:
            return "a `frame` that `last_frame` has given"
        if feedback.slots_ago != UNKNOWN:
            return "`frame` or `slots_ago`, and not both"
    cdef int lowest_mode = feedback.sent > 0
    if feedback.mode != UNKNOWN and not lowest_mode <= feedback.mode <= core.radio.modes:
        return "a `mode` of the table, counting from 1, or 0 if no packet was sent"
    if feedback.mode and fabs(feedback.power_db) > POWER_LIMIT_DB:
        return "a `power_db` within 100 dB of the budget"
    return NULL


cdef inline bint give_feedback(Core* core, const Feedback* feedback) noexcept nogil:
    """False, with nothing changed, if the feedback is impossible."""
    if feedback_fault(core, feedback) != NULL:
        return False
    if feedback.airtime > 1 and core.state.closed:
        # The frame's decision has already counted one slot.
        core.state.sums.overtime += feedback.airtime - 1
        core.state.sums.energy += (feedback.airtime - 1) * power_of_frame(core, feedback)
    core.take_feedback(core, feedback)
    return True


cdef inline double power_of_frame(const Core* core, const Feedback* feedback) noexcept nogil:
    """In linear terms. Only a learner recalls more than its last decision."""
    cdef const Learner* learner = <const Learner*>core.learner
    if feedback.mode and not isnan(feedback.power_db):
        return to_linear(feedback.power_db)
    if learner == NULL:
        return energy_in(last_action(core), core.state.last_report_db + core.state.last_offset_db)
    cdef int64_t frame = learner.sent_frame if feedback.frame == UNKNOWN else feedback.frame
    if feedback.slots_ago != UNKNOWN:
        frame = frame_ago(learner, feedback.slots_ago)
    cdef int action = action_in(learner, frame)
    return core.actions[action].energy if action else 1
