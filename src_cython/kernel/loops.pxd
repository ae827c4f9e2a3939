# The loops that steer a controller. docs/closed-loop.md explains them and their limits.

from libc.float cimport DBL_MAX
from libc.math cimport INFINITY, exp
from libc.stdint cimport int64_t
from libc.string cimport memset

from kernel.steering cimport DEAD_FRAME, TIME, Core, Running, Settings, State, Sums, Trigger
from kernel.table cimport clip, energy_in, is_top_segment


cdef enum:
    # The loops act at least this often, with or without feedback.
    TURN_SLOTS = 32
    OFFSET_LIMIT_DB = 20
    MAX_OFFSET_STEP_DB = 2
    GATE_RANGE_DB = 40
    # An outage moves the gate for this many slots at most, and the ladder by this many rungs.
    OUTAGE_SLOTS = 128
    OUTAGE_RUNGS = 1
    OUTAGE_FRAMES = 16
    TRIAL_FRAMES = 4
    PROBE_AFTER_SLOTS = 256
    PROBE_SLOTS_PER_DB = 50
    MEMORY_SLOTS = 4096
    MEMORY_LOSSES = 200


cdef extern from *:
    const double MIN_ALLOWANCE "0.004"
    # A frame this likely to fail is meant for the relay. Its failure is no sign of anything.
    const double HOPELESS_PER "0.75"


cdef inline void run_loops(Core* core, Trigger trigger) noexcept nogil:
    cdef State* state = &core.state
    cdef int64_t slots = pending_slots(core)
    if slots:
        state.earlier_rung = state.rung
        state.earlier_offset_db = state.applied_offset_db
        state.earlier_gate_db = state.gate_db
    if not state.closed:
        # The first feedback closes the loop. Of the past, only the latest decision counts.
        state.closed = True
        state.sums.energy = core.last.energy
        state.sums.sending = core.last.sending
    state.running = running_with_sums(core, slots)
    steer_by_time(core, slots)
    if core.last.per >= HOPELESS_PER:
        trigger = TIME
    steer_by_packets(core, trigger)
    memset(&state.sums, 0, sizeof(Sums))
    state.decisions_left = TURN_SLOTS
    state.frames_left = 1 if state.dead_frames or state.trial_frames else core.settings.interval
    state.applied_offset_db = state.now.offset_db + state.probe_db
    if state.rung != <int>(state.now.rung + 0.5):
        state.rung = <int>(state.now.rung + 0.5)
        core.table = core.ladder[state.rung]
    if core.settings.loss_gain and not core.settings.gate_gain_db:
        ration_relay_only_frames(core, slots)


cdef inline void ration_relay_only_frames(Core* core, int64_t slots) noexcept nogil:
    """No offset makes such frames safer, so the allowance is the share of time they may use."""
    cdef State* state = &core.state
    cdef double earned = slots * (state.now.allowance - (state.relay_only_credit >= 0))
    state.relay_only_credit = clip(state.relay_only_credit + earned, -2 * TURN_SLOTS, TURN_SLOTS)
    state.gate_db = -DBL_MAX
    if state.relay_only_credit < 0:
        state.gate_db = clip(core.table.relay_only_db - state.applied_offset_db, -DBL_MAX, DBL_MAX)


cdef inline int64_t pending_slots(const Core* core) noexcept nogil:
    return TURN_SLOTS - core.state.decisions_left if core.state.closed else 1


cdef inline Running running_with_sums(const Core* core, int64_t slots) noexcept nogil:
    cdef const Sums* sums = &core.state.sums
    cdef Running running = core.state.running
    cdef double airtime = slots + sums.relay_airtime, energy = sums.energy
    cdef double keep = clip(1 - sums.sent * core.settings.target_plr * (1.0 / MEMORY_LOSSES), 0, 1)
    if core.settings.inverts:
        # Only a fixed power is summed as it is chosen. Otherwise the last decision is a sample.
        energy = slots * energy_in(
            core.last, core.state.last_report_db + core.state.applied_offset_db
        )
    running.sent = running.sent * keep + sums.sent
    running.failed = running.failed * keep + sums.failed
    running.counted = running.counted * keep + sums.counted
    running.lost = running.lost * keep + sums.lost
    keep = clip(1 - airtime * (1.0 / MEMORY_SLOTS), 0, 1)
    running.airtime = running.airtime * keep + airtime
    running.energy = running.energy * keep + energy + sums.relay_energy
    return running


cdef inline void steer_by_time(Core* core, int64_t slots) noexcept nogil:
    """The power loop, the relay's gate, and the way back from silence."""
    cdef State* state = &core.state
    cdef const Settings* settings = &core.settings
    cdef const Sums* sums = &state.sums
    cdef double floor_db = core.table.segments[0].until_db
    cdef double overspent = sums.energy + sums.relay_energy - sums.relay_airtime
    # Silence on a usable report is the loops' own doing. On a hopeless one it is an outage, which
    # says nothing about where they should stand.
    cdef bint usable = state.last_report_db >= floor_db
    if sums.sending:
        state.silent_slots = state.blocked_slots = 0
    else:
        state.silent_slots += slots
        state.blocked_slots += slots * usable
        if usable and state.blocked_slots > PROBE_AFTER_SLOTS:
            state.probe_db = clip(
                state.probe_db + <double>slots / PROBE_SLOTS_PER_DB,
                0,
                clip(-state.now.offset_db, 0, OFFSET_LIMIT_DB),
            )
    if state.silent_slots * settings.power_gain <= OUTAGE_RUNGS:
        overspent -= slots
    state.now.rung = clip(state.now.rung + settings.power_gain * overspent, 0, settings.rungs - 1)
    if settings.gate_gain_db and (state.silent_slots <= OUTAGE_SLOTS or usable):
        state.gate_db = clip(
            state.gate_db + settings.gate_gain_db * (sums.sending - settings.willing_share * slots),
            floor_db,
            settings.home_gate_db + GATE_RANGE_DB,
        )


cdef inline void steer_by_packets(Core* core, Trigger trigger) noexcept nogil:
    """The loss loop: failures move the offset, and losses move the failures allowed."""
    cdef State* state = &core.state
    cdef const Settings* settings = &core.settings
    cdef const Sums* sums = &state.sums
    cdef double surprise = sums.failed - sums.expected - (state.now.allowance - 1) * sums.steerable
    # Past the top of the table nothing bolder is left to choose, so success proves nothing.
    cdef double least = 0 if is_top_segment(core.last) else -INFINITY
    if state.probe_db and sums.sent:
        state.now.offset_db += state.probe_db if 2 * sums.failed < sums.sent else 0
        state.probe_db = 0
    if trigger != TIME:
        track_outage(state, trigger == DEAD_FRAME)
    state.now.offset_db = clip(
        state.now.offset_db - clip(
            settings.offset_gain_db * clip(surprise, least, INFINITY),
            -MAX_OFFSET_STEP_DB,
            MAX_OFFSET_STEP_DB,
        ),
        -OFFSET_LIMIT_DB,
        OFFSET_LIMIT_DB,
    )
    # Losses in an outage, and their late tail, are nothing that the allowance could mend.
    if settings.loss_gain and state.dead_frames < OUTAGE_FRAMES and not state.trial_frames:
        surprise = clip(sums.lost - settings.target_plr * sums.counted, least, INFINITY)
        state.now.allowance = clip(
            state.now.allowance * exp(-clip(settings.loss_gain * surprise, -1, 1)),
            MIN_ALLOWANCE,
            settings.max_allowance,
        )


cdef inline void track_outage(State* state, bint all_failed) noexcept nogil:
    """After a run of dead frames, try the position from before it, and keep the one that works."""
    if state.trial_frames:
        state.trial_frames -= 1
        state.trial_failures += all_failed
        if state.trial_failures > 1:
            state.trial_frames = 0
            state.now = state.after_outage
    if all_failed:
        if state.dead_frames == 0:
            state.before_outage = state.now
        state.dead_frames += 1
        return
    if state.dead_frames >= OUTAGE_FRAMES:
        state.after_outage = state.now
        state.now = state.before_outage
        state.trial_frames = TRIAL_FRAMES
        state.trial_failures = 0
    state.dead_frames = 0


cdef inline bint is_out_of_reach(const Core* core, const Running* running) noexcept nogil:
    cdef const State* state = &core.state
    cdef const Settings* settings = &core.settings
    if state.dead_frames >= OUTAGE_FRAMES or state.now.offset_db < 0.5 - OFFSET_LIMIT_DB:
        return True
    if state.blocked_slots > PROBE_AFTER_SLOTS and state.now.offset_db < -3:
        return True
    if state.now.allowance < 2 * MIN_ALLOWANCE:
        return running.lost > settings.target_plr * running.counted
    return (
        settings.power_gain > 0
        and state.now.rung > settings.rungs - 1.25
        and running.energy > 1.02 * running.airtime
    )
