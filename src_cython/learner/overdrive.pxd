# Levels above which more power harms: the amplifier distorts, or the receiver overloads.
#
# Distortion grows with the cube of the power, so the SINR that it allows falls by 2 dB for each dB.
# An action's stress is therefore its mode's threshold plus twice its level, and a frame is likely
# to die if that is over the radio's limit. So a denser mode has a lower clean power. For each of
# the two limits, a row holds the probability that it is under each stress, 1 dB apart.

from kernel.lanes cimport LANES, Lanes, counting, load, nearest_whole, smaller, spread, store
from kernel.lanes cimport store_whole
from learner.state cimport LIMITS, STRESSES, Overdrive


cdef enum:
    # The two limits.
    AMPLIFIER = 0
    RECEIVER = 1
    LOWEST_STRESS_DB = -40

cdef extern from *:
    # The share of frames over a limit that still get through.
    const float OVERDRIVEN_DELIVERY "0.01f"
    # A dead frame is taken to have had at least this probability with no limit, so that a rare
    # collision or fade is not taken for one.
    const float LEAST_OTHERWISE "0.4f"
    # The probabilities, with each frame, that a limit appears in any one dB, and that it is gone.
    const float LIMIT_APPEARS "5e-7f"
    const float LIMIT_GOES "1e-3f"


cdef inline Lanes places_of(Lanes threshold_db, Lanes level_db) noexcept nogil:
    cdef Lanes stress_db = threshold_db + spread(2) * level_db
    return nearest_whole(stress_db - spread(LOWEST_STRESS_DB), STRESSES - 1)


cdef inline void find_places(
    int* places, Lanes threshold_db, Lanes power_db, float forecast_db
) noexcept nogil:
    """Of LANES actions: on the amplifier's row, and then on the receiver's."""
    store_whole(places, places_of(threshold_db, power_db))
    store_whole(places + LANES, places_of(threshold_db, power_db + spread(forecast_db)))


cdef inline Lanes not_overdriven(const Overdrive* overdrive, const int* places) noexcept nogil:
    """The probability that neither limit takes the frame."""
    cdef float amplifier[LANES]
    cdef float receiver[LANES]
    cdef Lanes one = spread(1), dies = spread(1 - OVERDRIVEN_DELIVERY)
    cdef int at
    for at in range(LANES):
        amplifier[at] = overdrive.under[AMPLIFIER][places[at]]
        receiver[at] = overdrive.under[RECEIVER][places[LANES + at]]
    return (one - dies * load(amplifier)) * (one - dies * load(receiver))


cdef inline void weigh_overdrive(
    Overdrive* overdrive, const int* places, bint died, float expected
) noexcept nogil:
    """Bayes' rule. `expected` is the probability that the outcome had."""
    cdef float* row
    cdef float over, kills, otherwise, ratio = OVERDRIVEN_DELIVERY, scale
    cdef Lanes lower
    cdef int limit, part
    for limit in range(LIMITS):
        row = overdrive.under[limit]
        over = row[places[limit * LANES]]
        if died:
            kills = over * (1 - OVERDRIVEN_DELIVERY)
            otherwise = max((expected - kills) / (1 - kills), LEAST_OTHERWISE)
            ratio = OVERDRIVEN_DELIVERY + (1 - OVERDRIVEN_DELIVERY) / otherwise
        elif over < STRESSES * LIMIT_APPEARS:
            continue
        scale = 1 / (1 + (ratio - 1) * over)
        for part in range(STRESSES // LANES):
            lower = smaller(load(row + part * LANES), spread(over))
            store(
                row + part * LANES,
                spread(scale) * (load(row + part * LANES) + spread(ratio - 1) * lower),
            )


cdef inline void age_overdrive(Overdrive* overdrive, float frames) noexcept nogil:
    cdef Lanes kept = spread(1 - frames * LIMIT_GOES), appeared = spread(frames * LIMIT_APPEARS)
    cdef float* values
    cdef int limit, part
    for limit in range(LIMITS):
        for part in range(STRESSES // LANES):
            values = overdrive.under[limit] + part * LANES
            store(values, kept * load(values) + appeared * (counting() + spread(1 + part * LANES)))
