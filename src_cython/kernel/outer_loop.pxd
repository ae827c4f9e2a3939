# Outer-loop link adaptation: an SNR offset that ACK/NACK steers. docs/model.md explains it.

from libc.math cimport INFINITY
from libc.stdint cimport int64_t

from kernel.core cimport DEAD_FRAME, TIME, Core, OuterLoop, Sums, Trigger
from kernel.table cimport clip, is_top_segment


cdef enum:
    OFFSET_LIMIT_DB = 20
    MAX_OFFSET_STEP_DB = 2
    # This many frames in a row that lose all their packets are an outage.
    OUTAGE_FRAMES = 16
    TRIAL_FRAMES = 4
    PROBE_AFTER_SLOTS = 256
    PROBE_SLOTS_PER_DB = 50


cdef inline void steer_offset(Core* core, int64_t slots, Trigger trigger) noexcept nogil:
    """Lower the offset for failures beyond those expected, and raise it for fewer."""
    cdef OuterLoop* loop = &core.state.outer
    cdef const Sums* sums = &core.state.sums
    # At the top of the table there is no faster mode, so success must not raise the offset.
    cdef double least = 0 if is_top_segment(core.last) else -INFINITY
    cdef double step_db = core.settings.offset_gain_db * clip(
        sums.failed - sums.expected, least, INFINITY
    )
    probe_out_of_silence(core, slots)
    if trigger != TIME:
        track_outage(loop, trigger == DEAD_FRAME)
    step_db = clip(step_db, -MAX_OFFSET_STEP_DB, MAX_OFFSET_STEP_DB)
    loop.offset_db = clip(loop.offset_db - step_db, -OFFSET_LIMIT_DB, OFFSET_LIMIT_DB)
    core.state.offset_db = loop.offset_db + loop.probe_db
    if loop.dead_frames or loop.trial_frames:
        core.state.frames_left = 1


cdef inline void probe_out_of_silence(Core* core, int64_t slots) noexcept nogil:
    """If the offset alone keeps the node silent, raise it until a frame goes out."""
    cdef OuterLoop* loop = &core.state.outer
    cdef const Sums* sums = &core.state.sums
    if sums.sending:
        loop.blocked_slots = 0
    elif core.state.last_report_db >= core.table.segments[0].until_db:
        loop.blocked_slots += slots
        if loop.blocked_slots > PROBE_AFTER_SLOTS:
            loop.probe_db = clip(
                loop.probe_db + <double>slots / PROBE_SLOTS_PER_DB,
                0,
                clip(-loop.offset_db, 0, OFFSET_LIMIT_DB),
            )
    if loop.probe_db and sums.sent:
        loop.offset_db += loop.probe_db if 2 * sums.failed < sums.sent else 0
        loop.probe_db = 0


cdef inline void track_outage(OuterLoop* loop, bint all_failed) noexcept nogil:
    """After an outage, try the offset from before it, and keep the one that works."""
    if loop.trial_frames:
        loop.trial_frames -= 1
        loop.trial_failures += all_failed
        if loop.trial_failures > 1:
            loop.trial_frames = 0
            loop.offset_db = loop.after_outage_db
    if all_failed:
        if loop.dead_frames == 0:
            loop.before_outage_db = loop.offset_db
        loop.dead_frames += 1
        return
    if loop.dead_frames >= OUTAGE_FRAMES:
        loop.after_outage_db = loop.offset_db
        loop.offset_db = loop.before_outage_db
        loop.trial_frames = TRIAL_FRAMES
        loop.trial_failures = 0
    loop.dead_frames = 0


cdef inline bint is_link_dead(const OuterLoop* loop) noexcept nogil:
    return (
        loop.dead_frames >= OUTAGE_FRAMES
        or loop.offset_db < 0.5 - OFFSET_LIMIT_DB
        or (loop.blocked_slots > PROBE_AFTER_SLOTS and loop.offset_db < -3)
    )
