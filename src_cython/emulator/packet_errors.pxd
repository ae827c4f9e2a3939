# Which packets of a frame fail. A draw depends only on seed, link, slot and position.

from libc.stdint cimport int64_t, uint64_t

from kernel.table cimport clip


cdef enum:
    # Links are numbered as in carq_rt.scenario.scenario.Link: relay i adds 2 * i to RD and SR.
    SD = 0
    RD = 1
    SR = 2
    LINK_COUNT = 17
    # Linear interpolation on this grid is within 0.1% of the built-in curves down to a PER of 1e-7.
    POINTS_PER_DB = 64
    REACH_DB = 200
    POINTS = 2 * REACH_DB * POINTS_PER_DB + 2


cdef inline uint64_t mix(uint64_t value) noexcept nogil:
    # The output function of the SplitMix64 generator.
    value = (value ^ (value >> 30)) * 0xBF58476D1CE4E5B9ULL
    value = (value ^ (value >> 27)) * 0x94D049BB133111EBULL
    return value ^ (value >> 31)


cdef inline double uniform(uint64_t bits) noexcept nogil:
    return <int64_t>(bits >> 11) * (1 / 9007199254740992.0)


cdef inline uint64_t nth(uint64_t key, uint64_t index) noexcept nogil:
    return mix(key + (index + 1) * 0x9E3779B97F4A7C15ULL)


# What one link does to the packets of one slot.
cdef struct Burst:
    uint64_t bits
    double per
    int position


cdef inline int next_failure(Burst* burst, int count) noexcept nogil:
    """The next position that fails, or `count` if none before it does.

    The run of successes up to a failure is geometric, so one draw covers the whole run.
    """
    cdef double draw = uniform(burst.bits)
    cdef double success = 1 - burst.per, all_succeed = success
    cdef int position = burst.position
    if draw >= (count - position) * burst.per:
        return count
    draw = 1 - draw
    while position < count and draw <= all_succeed:
        all_succeed *= success
        position += 1
    burst.position = position + 1
    burst.bits = nth(burst.bits, 0)
    return position


cdef struct Errors:
    # Each mode's PER, on POINTS SNRs from -REACH_DB.
    const double* curves
    uint64_t keys[LINK_COUNT]


cdef inline double error_rate(const Errors* errors, int mode, double snr_db) noexcept nogil:
    cdef double place = clip((snr_db + REACH_DB) * POINTS_PER_DB, 0, POINTS - 2)
    cdef int point = <int>place
    cdef const double* curve = errors.curves + (mode - 1) * POINTS + point
    return curve[0] + (place - point) * (curve[1] - curve[0])


cdef inline Burst start_burst(
    const Errors* errors, int link, uint64_t slot, int mode, double snr_db
) noexcept nogil:
    return Burst(nth(errors.keys[link], slot), error_rate(errors, mode, snr_db), 0)
