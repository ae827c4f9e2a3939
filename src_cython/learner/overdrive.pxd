# Levels above which more power harms: the amplifier distorts, or the receiver overloads.
#
# Distortion grows with the cube of the power, so the SINR that it allows falls by 2 dB for each dB.
# An action's stress is therefore its mode's threshold plus twice its level, and a frame is likely
# to die if that is over the radio's limit. So a denser mode has a lower clean power. For each of
# the two limits, a row holds the probability that it is under each stress, 1 dB apart. The
# amplifier's level is the power, and the receiver's is that plus the forecast.

from kernel.lanes cimport LANES, Lanes, counting, load, nearest_whole, smaller, spread, store
from kernel.lanes cimport nearest, store_whole
from learner.state cimport LIMITS, STRESSES, Overdrive


cdef enum:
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
    # A frame that gets through is not weighed against a limit that is less likely than this.
    const float NEGLIGIBLE "2e-3f"


cdef inline Lanes stress_places(Lanes threshold_db, Lanes level_db) noexcept nogil:
    """Not yet rounded."""
    return threshold_db + spread(2) * level_db - spread(LOWEST_STRESS_DB)


cdef inline Lanes not_overdriven(
    const Overdrive* overdrive, Lanes threshold_db, Lanes power_db, float forecast_db
) noexcept nogil:
    """For each of LANES actions, the probability that neither limit takes the frame."""
    cdef int places[LANES]
    cdef float under[LANES]
    cdef Lanes spared = spread(1), level_db = power_db
    cdef int limit, at
    for limit in range(LIMITS):
        store_whole(places, nearest_whole(stress_places(threshold_db, level_db), STRESSES - 1))
        for at in range(LANES):
            under[at] = overdrive.under[limit][places[at]]
        spared *= spread(1) - spread(1 - OVERDRIVEN_DELIVERY) * load(under)
        level_db += spread(forecast_db)
    return spared


cdef inline float find_stresses(
    int* places, const Overdrive* overdrive, float threshold_db, float power_db, float forecast_db
) noexcept nogil:
    """As `not_overdriven` for one action. It also gives the action's place on each row."""
    cdef float spared = 1, level_db = power_db
    cdef int limit
    for limit in range(LIMITS):
        places[limit] = nearest(threshold_db + 2 * level_db - LOWEST_STRESS_DB, STRESSES - 1)
        spared *= 1 - (1 - OVERDRIVEN_DELIVERY) * overdrive.under[limit][places[limit]]
        level_db += forecast_db
    return spared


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
        over = row[places[limit]]
        if died:
            kills = over * (1 - OVERDRIVEN_DELIVERY)
            otherwise = max((expected - kills) / (1 - kills), LEAST_OTHERWISE)
            ratio = OVERDRIVEN_DELIVERY + (1 - OVERDRIVEN_DELIVERY) / otherwise
        elif over < NEGLIGIBLE:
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
