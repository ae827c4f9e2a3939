# What a host's calls do, for Python, Cython and C alike: check the arguments, then act.

from libc.stdint cimport INT32_MAX, int64_t

from kernel.core cimport UNKNOWN, Choice, Core, Feedback, Report
from kernel.table cimport energy_in, likely
from learner.coasting cimport coast, coast_on_feedback
from learner.state cimport HISTORY, Learner


cdef inline int known_attempt(const Core* core, int attempt) noexcept nogil:
    return core.settings.first_attempt if attempt < 1 else min(attempt, 255)


cdef inline Choice choose_quickly(Core* core, Report report) noexcept nogil:
    """As `choose`, by the learner's short path where that is open."""
    cdef Choice choice = Choice(NULL, 0)
    if report.age <= core.settings.planned_age:
        choice.segment = coast(core, report.snr_db, report.attempt)
    if likely(choice.segment != NULL):
        return choice
    return core.choose(core, report.snr_db, report.age, report.sr_snr_db, report.attempt)


cdef inline void feed_back(Core* core, const Feedback* feedback) noexcept nogil:
    """As `take_feedback`, likewise."""
    cdef Feedback copy
    if not likely(coast_on_feedback(core, feedback)):
        # With a copy, the caller's need never be put in memory.
        copy = feedback[0]
        core.take_feedback(core, &copy)


cdef inline bint give_feedback(Core* core, const Feedback* feedback, double airtime) noexcept nogil:
    """False, with nothing changed, if the feedback is impossible."""
    if not (
        0 <= feedback.failed <= feedback.sent <= INT32_MAX
        and UNKNOWN <= feedback.relayed <= feedback.failed
        and UNKNOWN <= feedback.lost <= INT32_MAX
        and UNKNOWN <= feedback.slots_ago <= INT32_MAX
        and feedback.relay_airtime >= 0
        and feedback.relay_energy >= 0
        and airtime >= 1
        and feedback.relay_airtime + feedback.relay_energy + airtime < 1e30
    ):
        return False
    if airtime > 1 and core.state.closed:
        # The frame's decision has already counted one slot.
        core.state.sums.overtime += airtime - 1
        core.state.sums.energy += (airtime - 1) * power_of_frame(core, feedback.slots_ago)
    feed_back(core, feedback)
    return True


cdef inline double power_of_frame(const Core* core, int64_t slots_ago) noexcept nogil:
    """In linear terms. Only a learner recalls more than its last decision."""
    cdef const Learner* learner = <const Learner*>core.learner
    if learner == NULL:
        return energy_in(core.last, core.state.last_report_db + core.state.last_offset_db)
    if slots_ago == UNKNOWN:
        slots_ago = learner.memory.slot - learner.memory.sent_slot
    if slots_ago >= HISTORY:
        return 1
    return learner.model.actions[
        learner.memory.frames[(learner.memory.slot - slots_ago) & (HISTORY - 1)].action
    ].energy
