# One controller's state, and its two hot paths. Both only add to sums; loops.pxd acts on those
# every few frames, which keeps one frame's feedback off the next frame's critical path.

from libc.math cimport INFINITY
from libc.stdint cimport int64_t

from kernel.table cimport Segment, Table, find_segment, find_uncrowded, gated, power_in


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
    int interval
    int rungs
    bint inverts


cdef struct Position:
    double offset_db
    # The multiple of the plan's expected failures that the offset aims at.
    double allowance
    double rung


# What happened since the loops last acted.
cdef struct Sums:
    double energy
    int64_t sending
    int64_t sent
    int64_t failed
    double expected
    double steerable
    # Packets sent in frames whose feedback included the losses.
    int64_t counted
    int64_t lost
    double relay_airtime
    double relay_energy


# Sums that fade with time, for `explain`.
cdef struct Running:
    double sent
    double failed
    double counted
    double lost
    double airtime
    double energy


# Free of pointers, so that it can be copied and pickled.
cdef struct State:
    double gate_db
    double applied_offset_db
    double last_report_db
    # Each counts down to the loops' next turn. Decisions are negative while `choose_plainly` holds.
    int64_t decisions_left
    int64_t frames_left
    Sums sums
    bint closed
    int rung
    # What the last decision used, if the loops have acted since.
    int earlier_rung
    double earlier_offset_db
    double earlier_gate_db
    Position now
    double probe_db
    double relay_only_credit
    int64_t silent_slots
    int64_t blocked_slots
    int64_t dead_frames
    Position before_outage
    Position after_outage
    int trial_frames
    int trial_failures
    Running running


cdef enum Trigger:
    TIME
    LIVE_FRAME
    DEAD_FRAME


cdef struct Core:
    Table table
    const Segment* last
    State state
    Settings settings
    const Table* ladder
    # In loops.pxd. Through a pointer, so that it is compiled once and never inlined.
    void (*run_loops)(Core* core, Trigger trigger) noexcept nogil


cdef struct Choice:
    const Segment* segment
    double snr_db


cdef inline Choice choose_plainly(Core* core, double report_db) noexcept nogil:
    """`choose` before any feedback, with no gate and no crowded cell: nothing to add or count."""
    core.state.last_report_db = report_db
    core.last = find_uncrowded(&core.table, report_db)
    return Choice(core.last, report_db)


cdef inline Choice choose_now(Core* core, double report_db) noexcept nogil:
    cdef State* state = &core.state
    cdef Choice choice
    state.last_report_db = report_db
    choice.snr_db = gated(report_db, state.gate_db, state.applied_offset_db)
    core.last = choice.segment = find_segment(&core.table, choice.snr_db)
    state.decisions_left -= 1
    state.sums.energy += choice.segment.energy
    state.sums.sending += choice.segment.sending
    return choice


cdef inline Choice choose(Core* core, double report_db) noexcept nogil:
    if core.state.decisions_left == 0:
        core.run_loops(core, TIME)
    return choose_now(core, report_db)


cdef inline double power_of(Choice choice) noexcept nogil:
    return power_in(choice.segment, choice.snr_db)


cdef inline double discount(const Core* core, double snr_db, double age) noexcept nogil:
    """What a report of this age is still good for."""
    if age <= core.settings.planned_age:
        return snr_db
    if age <= core.settings.max_age:
        return snr_db - core.settings.stale_backoff_db * (age - core.settings.planned_age)
    return -INFINITY


cdef inline void steer(
    Core* core,
    int64_t sent,
    int64_t failed,
    int64_t lost,
    double relay_airtime,
    double relay_energy,
) noexcept nogil:
    """Take one piece of feedback. `lost` is negative if the caller does not know it."""
    cdef Sums* sums = &core.state.sums
    sums.sent += sent
    sums.failed += failed
    sums.expected += sent * core.last.per
    sums.steerable += sent * core.last.steerable_per
    sums.relay_airtime += relay_airtime
    sums.relay_energy += relay_energy
    if lost >= 0:
        sums.counted += sent
        sums.lost += lost
    core.state.frames_left -= 1
    # In one comparison: something was sent, and all of it failed.
    if max(sent, 1) == failed:
        core.run_loops(core, DEAD_FRAME)
    elif core.state.frames_left <= 0:
        core.run_loops(core, LIVE_FRAME if sent else TIME)
