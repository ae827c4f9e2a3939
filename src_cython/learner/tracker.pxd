# With no reports, a hidden Markov model tracks the SNR from ACK/NACK alone.
#
# An outer loop takes every failure for a fade, so collisions drive it to the slowest mode, whose
# long frames collide more. Here the state is the SNR together with a regime: how quickly the SNR
# moves, and the share of frames that collide. Failures that a safer mode does not cure favour a
# regime with collisions, in which a failure says little about the SNR.

from kernel.table cimport Segment, clip
from learner.curves cimport expected
from learner.state cimport FLOORS, SPEEDS, TRACKED_LEVELS, Model, Tracker


cdef enum:
    # The levels reach this far under the lowest usable SNR, and over the highest threshold.
    BELOW_DB = 4
    ABOVE_DB = 12
    # The row of curves.pxd that is read: about 0.5 dB of spread, for an SNR between two levels.
    CURVE_ROW = 6
    # Frames over which the usual levels, and the regime, are expected to last.
    USUAL_FRAMES = 333
    REGIME_FRAMES = 500

cdef extern from *:
    # The share of jumps that may land on any level. A slow mode's successes never show that the
    # SNR is high, so without these the node would stay at a mode that it once needed.
    const double UNUSUAL_SHARE "0.7"
    # The chance that what killed a lone packet is still on the air for the next.
    const double LINGERING_SHARE "0.5"


cdef inline double collision_share(int floor) noexcept nogil:
    """The chance that a collision takes a whole frame."""
    return 0.005 if floor == 0 else 0.12 if floor == 1 else 0.35 if floor == 2 else 0.2


cdef inline double partial_share(int floor) noexcept nogil:
    """The chance that one takes a part of any other frame of several packets."""
    return 0.01 if floor == 0 else 0.3 if floor == 1 else 0.1 if floor == 2 else 0.8


cdef inline double drift_share(int speed) noexcept nogil:
    """The chance that the SNR moves up by one level in a frame, which is that of moving down."""
    return 0.02 if speed == 0 else 0.25 if speed == 1 else 0.3


cdef inline double jump_share(int speed) noexcept nogil:
    """The chance that the SNR is drawn afresh."""
    return 0.001 if speed == 0 else 0.06 if speed == 1 else 0.6


cdef inline void start_tracker(
    Tracker* tracker, double lowest_db, double highest_db
) noexcept nogil:
    cdef int speed, floor, level
    tracker.from_db = lowest_db - BELOW_DB
    tracker.step_db = max(highest_db + ABOVE_DB - tracker.from_db, 1.0) / (TRACKED_LEVELS - 1)
    for level in range(TRACKED_LEVELS):
        tracker.usual[level] = 1.0 / TRACKED_LEVELS
        for speed in range(SPEEDS):
            for floor in range(FLOORS):
                tracker.chance[speed][floor][level] = 1.0 / (TRACKED_LEVELS * SPEEDS * FLOORS)


cdef inline double chance_of(
    double sent, double failed, double per, double collided, double partial
) noexcept nogil:
    """Packets of a frame tend to fail together, so only none, some and all are told apart."""
    cdef double all_fail = collided + (1 - collided) * per, none_fail = 1 - all_fail
    if sent > 1:
        # As two trials.
        all_fail = collided + (1 - collided) * per * per
        none_fail *= (1 - per) * (1 - partial)
    return all_fail if failed == sent else 1 - all_fail - none_fail if failed else none_fail


cdef inline void weigh_outcome(
    Tracker* tracker,
    const Model* model,
    const Segment* action,
    double sent,
    double failed,
    bint after_dead_frame,
) noexcept nogil:
    """Bayes' rule, without the division."""
    cdef float likelihood[TRACKED_LEVELS]
    cdef double per[TRACKED_LEVELS]
    cdef double collided, snr_db = tracker.from_db + action.max_power_db - model.planned_loss_db
    cdef int speed, floor, level
    for level in range(TRACKED_LEVELS):
        per[level] = expected(model, action.mode, CURVE_ROW, snr_db + level * tracker.step_db).per
        per[level] = clip(per[level], 1e-6, 0.999)
    for floor in range(FLOORS):
        collided = collision_share(floor)
        if floor and after_dead_frame and sent == 1:
            collided += (1 - collided) * LINGERING_SHARE
        for level in range(TRACKED_LEVELS):
            likelihood[level] = chance_of(sent, failed, per[level], collided, partial_share(floor))
        for speed in range(SPEEDS):
            for level in range(TRACKED_LEVELS):
                tracker.chance[speed][floor][level] *= likelihood[level]


cdef inline double advance(Tracker* tracker, double quantile) noexcept nogil:
    """Move on by one frame. Returns the SNR that the next is under with a chance of `quantile`."""
    cdef float overall[TRACKED_LEVELS]
    cdef float total = 0
    cdef int speed, floor, level
    for level in range(TRACKED_LEVELS):
        overall[level] = 0
    for speed in range(SPEEDS):
        for floor in range(FLOORS):
            for level in range(TRACKED_LEVELS):
                overall[level] += tracker.chance[speed][floor][level]
    for level in range(TRACKED_LEVELS):
        total += overall[level]
    for level in range(TRACKED_LEVELS):
        overall[level] /= total
        tracker.usual[level] += (1.0 / USUAL_FRAMES) * (
            (1 - UNUSUAL_SHARE) * overall[level] + UNUSUAL_SHARE / TRACKED_LEVELS
            - tracker.usual[level]
        )
    for speed in range(SPEEDS):
        for floor in range(FLOORS):
            spread(tracker.chance[speed][floor], 1 / total, overall, tracker.usual, speed)
    return level_at(tracker, quantile)


cdef inline void spread(
    float* chance, float scale, const float* overall, const float* usual, int speed
) noexcept nogil:
    """One regime's chances a frame later, from those now times `scale`."""
    cdef float before[TRACKED_LEVELS + 2]
    cdef float drift = drift_share(speed), jump = jump_share(speed), total = 0
    cdef float switch = 1.0 / (REGIME_FRAMES * SPEEDS * FLOORS)
    cdef int level
    for level in range(TRACKED_LEVELS):
        before[level + 1] = chance[level] * scale + switch * overall[level]
        total += before[level + 1]
    before[0], before[TRACKED_LEVELS + 1] = before[1], before[TRACKED_LEVELS]
    for level in range(TRACKED_LEVELS):
        chance[level] = jump * total * usual[level] + (1 - jump) * (
            (1 - 2 * drift) * before[level + 1] + drift * (before[level] + before[level + 2])
        )


cdef inline double level_at(const Tracker* tracker, double quantile) noexcept nogil:
    cdef double chance = 1
    cdef int speed, floor, level = 0
    for level in range(TRACKED_LEVELS):
        chance = 0
        for speed in range(SPEEDS):
            for floor in range(FLOORS):
                chance += tracker.chance[speed][floor][level]
        if chance >= quantile:
            break
        quantile -= chance
    return tracker.from_db + tracker.step_db * (level - 0.5 + min(quantile / chance, 1.0))
