# What a controller does every few frames: fold the sums into running rates, and steer by them.

from libc.stdint cimport int64_t
from libc.string cimport memset

from kernel.core cimport TURN_SLOTS, Core, Running, State, Sums, Trigger, airtime_of, last_action
from kernel.outer_loop cimport steer_offset
from kernel.table cimport clip, energy_in


cdef enum:
    # The running power is over this many slots, and the running loss over as many packets as
    # the target expects this many losses in.
    MEMORY_SLOTS = 4096
    MEMORY_LOSSES = 200


cdef inline void take_turn(Core* core, Trigger trigger) noexcept nogil:
    cdef State* state = &core.state
    cdef int64_t slots = slots_since_turn(core)
    if not state.closed:
        # The first feedback closes the loop. Of the past, only the latest decision counts.
        slots = state.closed = True
        state.watched = core.learner != NULL
        state.sums.energy = energy_in(last_action(core), state.last_report_db)
        state.sums.sending = last_action(core).mode != 0
    state.running = running_with_sums(core, slots)
    state.decisions_left = TURN_SLOTS
    state.frames_left = core.settings.interval
    if core.learner != NULL:
        core.learner_turn(core, &slots)
    else:
        steer_offset(core, slots, trigger)
    memset(&state.sums, 0, sizeof(Sums))


cdef inline int64_t slots_since_turn(const Core* core) noexcept nogil:
    return TURN_SLOTS - core.state.decisions_left if core.state.closed else 0


cdef inline Running running_with_sums(const Core* core, int64_t slots) noexcept nogil:
    cdef const Sums* sums = &core.state.sums
    cdef Running running = core.state.running
    cdef double airtime = airtime_of(sums, slots)
    cdef double keep = clip(1 - sums.sent * core.settings.target_plr * (1.0 / MEMORY_LOSSES), 0, 1)
    running.sent = running.sent * keep + sums.sent
    running.failed = running.failed * keep + sums.failed
    running.counted = running.counted * keep + sums.counted
    running.lost = running.lost * keep + sums.lost
    keep = clip(1 - airtime * (1.0 / MEMORY_SLOTS), 0, 1)
    running.airtime = running.airtime * keep + airtime
    # The sum can be negative, where a host says late that it sent at a lower power.
    running.energy = max(running.energy * keep + sums.energy + sums.relay_energy, 0.0)
    return running
