# Cython takes `Lanes` for a float, and so writes plain arithmetic, which C does on each lane.
# A number that meets it must be a `float` variable or a cast, never a bare literal or a double.

from libc.stdint cimport INT32_MAX, INT32_MIN, int32_t
from libc.string cimport memcpy


cdef extern from "kernel/branchless.h" nogil:
    # Gives `low` for NaN.
    float clip_float "carq_clip_float"(float value, float low, float high)


cdef extern from "kernel/lanes.h" nogil:
    ctypedef float Lanes "carq_lanes"
    # A struct that holds one starts at a multiple of its size, where vectors load quickest.
    ctypedef float AlignedLanes "carq_aligned_lanes"

    Lanes load "carq_load"(const float* source)
    void store "carq_store"(float* target, Lanes lanes)
    void store_whole "carq_store_whole"(int* target, Lanes lanes)
    Lanes spread "carq_spread"(float value)
    float total "carq_total"(Lanes lanes)
    Lanes totals "carq_totals"(const Lanes* eight)
    Lanes counting "carq_counting"()
    Lanes bit_lanes "carq_bit_lanes"(int bits)
    float lane "carq_lane"(Lanes lanes, int at)
    Lanes truncated "carq_truncated"(Lanes lanes)
    Lanes where_at_most "carq_where_at_most"(Lanes a, Lanes b, Lanes yes, Lanes no)
    # Inverses of each other, for positive numbers. Only their product with a power is used.
    Lanes rough_log "carq_rough_log"(Lanes lanes)
    Lanes rough_exp "carq_rough_exp"(Lanes lanes)


cdef enum:
    LANES = 8


cdef inline int place_of_largest(Lanes lanes) noexcept nogil:
    """With no branch: each value becomes an integer of the same order, which ends in its place."""
    cdef int32_t keys[LANES]
    cdef int32_t largest = INT32_MIN
    cdef int at
    memcpy(keys, &lanes, sizeof(keys))
    for at in range(LANES):
        largest = max(largest, (keys[at] ^ (keys[at] >> 31 & INT32_MAX) | LANES - 1) - at)
    return ~largest & LANES - 1


cdef inline Lanes larger(Lanes one, Lanes other) noexcept nogil:
    return where_at_most(one, other, other, one)


cdef inline Lanes smaller(Lanes one, Lanes other) noexcept nogil:
    return where_at_most(one, other, one, other)


cdef inline Lanes nearest_whole(Lanes lanes, float highest) noexcept nogil:
    """From 0 to `highest`."""
    return truncated(smaller(larger(lanes, spread(0)), spread(highest)) + spread(0.5))


cdef inline int nearest(float value, int highest) noexcept nogil:
    """`nearest_whole` for one number."""
    return <int>(clip_float(value, 0, highest) + <float>0.5)


cdef inline Lanes linear_of(Lanes db) noexcept nogil:
    """10 ** (db / 10) to within 0.3%, from -120 dB up. A parabola corrects `rough_exp`."""
    cdef Lanes octaves = db * spread(0.33219281), rest = octaves + spread(40)
    rest -= truncated(rest)
    return rough_exp((octaves - spread(0.34) * rest * (spread(1) - rest)) * spread(1 << 23))
