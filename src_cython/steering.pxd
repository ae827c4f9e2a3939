# One controller's state, its decision, and the loops that feedback drives.
# docs/closed-loop.md explains the loops and the reasons for the constants.

from libc.math cimport INFINITY
from libc.stdint cimport uint64_t

from table cimport Segment, Table, clip, energy_in, find_segment, gated, power_in


cdef extern from *:
    """
    #define CARQ_OFFSET_LIMIT_DB 20.0
    #define CARQ_MIN_ALLOWANCE 0.004
    #define CARQ_GATE_RANGE_DB 40.0
    #define CARQ_PROBE_DB_PER_SLOT 0.02
    #define CARQ_MEMORY_SLOTS 4096.0
    #define CARQ_MEMORY_LOSSES 200.0
    """
    const double OFFSET_LIMIT_DB "CARQ_OFFSET_LIMIT_DB"
    const double MIN_ALLOWANCE "CARQ_MIN_ALLOWANCE"
    const double GATE_RANGE_DB "CARQ_GATE_RANGE_DB"
    const double PROBE_DB_PER_SLOT "CARQ_PROBE_DB_PER_SLOT"
    const double MEMORY_SLOTS "CARQ_MEMORY_SLOTS"
    const double MEMORY_LOSSES "CARQ_MEMORY_LOSSES"


cdef enum:
    LOG_SIZE = 32
    OUTAGE_SLOTS = 128
    OUTAGE_RUNGS = 1
    PROBE_AFTER_SLOTS = 256
    OUTAGE_FRAMES = 16
    TRIAL_FRAMES = 4


cdef struct Settings:
    double offset_gain_db
    double loss_gain
    double max_allowance
    double power_gain
    double gate_gain_db
    double willing_share
    double home_gate_db
    double target_plr
    double stale_backoff_db
    double planned_age
    double max_age
    int rungs


cdef struct Position:
    double offset_db
    # The multiple of the plan's expected failures that the offset aims at.
    double allowance
    double rung


# Free of pointers, so that it can be copied and pickled.
cdef struct State:
    double gate_db
    double applied_offset_db
    # A decision only logs itself. The sums are made at the next feedback, or when the log is full.
    uint64_t decided
    uint64_t settled
    uint64_t settle_at
    int log_segment[LOG_SIZE]
    double log_snr_db[LOG_SIZE]
    double settled_offset_db
    int settled_rung
    int rung
    Position now
    double probe_db
    double expected_per
    bint at_top
    uint64_t silent_slots
    uint64_t blocked_slots
    uint64_t dead_frames
    Position before_outage
    Position after_outage
    int trial_frames
    int trial_failures
    double running_sent
    double running_failed
    double running_counted
    double running_lost
    double running_airtime
    double running_energy


cdef struct Core:
    Table table
    State state
    Settings settings
    const Table* ladder


cdef struct Choice:
    size_t index
    const Segment* segment
    double snr_db


cdef inline Choice choose(Core* core, double report_db) noexcept nogil:
    cdef State* state = &core.state
    cdef Choice choice
    if state.decided == state.settle_at:
        settle_without_feedback(core)
    choice.snr_db = gated(report_db, state.gate_db, state.applied_offset_db)
    choice.index = find_segment(&core.table, choice.snr_db)
    choice.segment = core.table.segments + choice.index
    state.log_segment[state.decided % LOG_SIZE] = <int>choice.index
    state.log_snr_db[state.decided % LOG_SIZE] = report_db
    state.decided += 1
    return choice


cdef inline double power_of(Choice choice) noexcept nogil:
    return power_in(choice.segment, choice.snr_db)


cdef inline double discount(const Core* core, double snr_db, double age) noexcept nogil:
    """What a report of this age is still good for."""
    if age <= core.settings.planned_age:
        return snr_db
    if age <= core.settings.max_age:
        return snr_db - core.settings.stale_backoff_db * (age - core.settings.planned_age)
    return -INFINITY


cdef inline void settle(Core* core, double airtime, double energy) noexcept nogil:
    """Account for the logged decisions, and for airtime and energy spent by the relay."""
    cdef State* state = &core.state
    cdef const Settings* settings = &core.settings
    cdef const Segment* segment
    cdef double report_db, keep
    cdef double floor_db = core.table.segments[0].until_db
    cdef double overspent = energy - airtime
    cdef double too_willing = 0
    cdef double spent
    cdef int index
    if state.settled != state.decided:
        state.settled_offset_db = state.applied_offset_db
        state.settled_rung = state.rung
    while state.settled != state.decided:
        index = state.log_segment[state.settled % LOG_SIZE]
        report_db = state.log_snr_db[state.settled % LOG_SIZE]
        segment = core.table.segments + index
        state.settled += 1
        airtime += 1
        if segment.mode:
            spent = energy_in(segment, report_db + state.applied_offset_db)
            energy += spent
            overspent += spent - 1
            too_willing += 1 - settings.willing_share
            state.expected_per = segment.per
            state.at_top = index == core.table.count - 1
            state.silent_slots = state.blocked_slots = 0
            continue
        state.silent_slots += 1
        # Silence on a usable report is the loops' own doing. On a hopeless one it is an outage,
        # which says nothing about where they should stand.
        state.blocked_slots += report_db >= floor_db
        if state.silent_slots * settings.power_gain <= OUTAGE_RUNGS:
            overspent -= 1
        if state.silent_slots <= OUTAGE_SLOTS or report_db >= floor_db:
            too_willing -= settings.willing_share
        if state.blocked_slots > PROBE_AFTER_SLOTS and report_db >= floor_db:
            state.probe_db = clip(
                state.probe_db + PROBE_DB_PER_SLOT, 0, -state.now.offset_db
            ) if state.now.offset_db < 0 else 0
    state.settle_at = state.decided + LOG_SIZE
    keep = clip(1 - airtime * (1 / MEMORY_SLOTS), 0, 1)
    state.running_airtime = state.running_airtime * keep + airtime
    state.running_energy = state.running_energy * keep + energy
    state.now.rung = clip(state.now.rung + settings.power_gain * overspent, 0, settings.rungs - 1)
    if settings.gate_gain_db:
        state.gate_db = clip(
            state.gate_db + settings.gate_gain_db * too_willing,
            floor_db,
            settings.home_gate_db + GATE_RANGE_DB,
        )


cdef inline void apply_position(Core* core) noexcept nogil:
    cdef State* state = &core.state
    cdef int rung = <int>(state.now.rung + 0.5)
    state.applied_offset_db = state.now.offset_db + state.probe_db
    if rung != state.rung:
        state.rung = rung
        core.table = core.ladder[rung]


cdef extern from *:
    """
    #if defined(__GNUC__)
    #define CARQ_COLD __attribute__((cold))
    #else
    #define CARQ_COLD
    #endif
    typedef void carq_void;
    #define carq_cold_void CARQ_COLD carq_void
    """
    # A return type that keeps a rare function's registers out of the hot path.
    ctypedef void cold_void "carq_cold_void"


cdef inline cold_void settle_without_feedback(Core* core) noexcept nogil:
    settle(core, 0, 0)
    apply_position(core)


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


cdef inline void steer(
    Core* core,
    double sent,
    double failed,
    double lost,
    double relay_airtime,
    double relay_energy,
) noexcept nogil:
    """Take one piece of feedback. `lost` is negative if the caller does not know it."""
    cdef State* state = &core.state
    cdef const Settings* settings = &core.settings
    cdef double keep = clip(1 - sent * settings.target_plr * (1 / MEMORY_LOSSES), 0, 1)
    cdef double allowed, surprise
    if state.settle_at < state.decided or state.settle_at > state.decided + LOG_SIZE:
        # The first feedback closes the loop. Of the past, only the latest decision counts.
        state.settled = state.decided - (state.decided > 0)
    settle(core, relay_airtime, relay_energy)
    state.running_sent = state.running_sent * keep + sent
    state.running_failed = state.running_failed * keep + failed
    if lost >= 0:
        state.running_counted = state.running_counted * keep + sent
        state.running_lost = state.running_lost * keep + lost
    if sent > 0:
        if state.probe_db:
            state.now.offset_db += state.probe_db if failed == 0 else 0
            state.probe_db = 0
        # A frame meant for the relay is expected to fail, and is no sign of an outage.
        if state.expected_per < 0.75:
            track_outage(state, failed == sent)
        # The allowance scales the odds of failure, so that a certain failure stays expected.
        allowed = state.now.allowance * state.expected_per
        surprise = failed - sent * allowed / (allowed + 1 - state.expected_per)
        if surprise > 0 or not state.at_top:
            state.now.offset_db = clip(
                state.now.offset_db - settings.offset_gain_db * surprise,
                -OFFSET_LIMIT_DB,
                OFFSET_LIMIT_DB,
            )
    # Losses in an outage, and their late tail, are nothing that the allowance could mend.
    if lost >= 0 and state.dead_frames < OUTAGE_FRAMES and not state.trial_frames:
        surprise = lost - settings.target_plr * sent
        if surprise > 0 or not state.at_top:
            state.now.allowance = clip(
                state.now.allowance * clip(1 - settings.loss_gain * surprise, 0.5, 2),
                MIN_ALLOWANCE,
                settings.max_allowance,
            )
    apply_position(core)
