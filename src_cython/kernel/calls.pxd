# What a host's calls do, for Python, Cython and C alike: check the arguments, then act.

from libc.stdint cimport INT32_MAX, INT64_MAX, int64_t

from kernel.core cimport UNKNOWN, Choice, Core, Feedback, Report, choose, take_feedback
from kernel.table cimport energy_in
from learner.state cimport HISTORY, Learner


cdef inline int known_attempt(const Core* core, int attempt) noexcept nogil:
    return core.settings.first_attempt if attempt < 1 else min(attempt, 255)


cdef inline Choice choose_in_full(
    Core* core, double snr_db, double age, int attempt, double sr_snr_db
) noexcept nogil:
    cdef Choice choice = choose(core, Report(snr_db, age, sr_snr_db, attempt))
    if not core.state.closed:
        # What `choose` noted would go stale under `choose_plainly`, which notes less.
        core.state.decisions_left = INT64_MAX
    return choice


cdef inline bint give_feedback(Core* core, Feedback feedback, double airtime) noexcept nogil:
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
    take_feedback(core, feedback)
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
