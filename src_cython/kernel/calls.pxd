# What a host's calls do, for Python, Cython and C alike: check the arguments, then act.

from libc.math cimport INFINITY, NAN
from libc.stdint cimport INT32_MAX, int64_t

from kernel.core cimport TIME, UNKNOWN, Choice, Core, Feedback, Report, plain_feedback
from kernel.table cimport energy_in, likely
from learner.records cimport action_in, frame_ago, note_skip
from learner.state cimport Learner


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
    core.last = core.table.idle
    if core.state.watched:
        note_skip(<Learner*>core.learner, slots)
    if core.state.closed:
        core.state.decisions_left -= slots
        if core.state.decisions_left < 0:
            core.take_turn(core, TIME)


cdef inline Choice choose_for(Core* core, Report report) noexcept nogil:
    return core.choose(core, report.snr_db, report.age, report.sr_snr_db, report.attempt)


cdef inline void close_loop(Core* core) noexcept nogil:
    """As `feedback(0, 0)`, if the plan has a learner."""
    cdef Feedback nothing = plain_feedback(0, 0)
    if core.learner != NULL:
        core.take_feedback(core, &nothing)


cdef inline bint is_possible(const Feedback* feedback) noexcept nogil:
    return (
        0 <= feedback.failed <= feedback.sent <= INT32_MAX
        and UNKNOWN <= feedback.relayed <= feedback.failed
        and UNKNOWN <= feedback.lost <= INT32_MAX
        and UNKNOWN <= feedback.slots_ago <= INT32_MAX
        and feedback.relay_airtime >= 0
        and feedback.relay_energy >= 0
        and feedback.airtime >= 1
        and feedback.relay_airtime + feedback.relay_energy + feedback.airtime < 1e30
    )


cdef inline bint give_feedback(Core* core, const Feedback* feedback) noexcept nogil:
    """False, with nothing changed, if the feedback is impossible."""
    if not is_possible(feedback):
        return False
    if feedback.airtime > 1 and core.state.closed:
        # The frame's decision has already counted one slot.
        core.state.sums.overtime += feedback.airtime - 1
        core.state.sums.energy += (feedback.airtime - 1) * power_of_frame(core, feedback.slots_ago)
    core.take_feedback(core, feedback)
    return True


cdef inline double power_of_frame(const Core* core, int64_t slots_ago) noexcept nogil:
    """In linear terms. Only a learner recalls more than its last decision."""
    cdef const Learner* learner = <const Learner*>core.learner
    if learner == NULL:
        return energy_in(core.last, core.state.last_report_db + core.state.last_offset_db)
    cdef int action = action_in(
        learner, learner.sent_frame if slots_ago == UNKNOWN else frame_ago(learner, slots_ago)
    )
    return core.actions[action].energy if action else 1
