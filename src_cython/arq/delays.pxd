# A histogram of packet delays in constant memory: exact up to EXACT slots, and within 0.4% beyond.

from libc.stdint cimport int64_t


cdef enum:
    EXACT = 512
    # Past EXACT, each doubling of the delay has EXACT / 2 buckets.
    BUCKETS = EXACT + 56 * (EXACT // 2)


cdef struct Delays:
    int64_t counts[BUCKETS]
    int64_t worst


cdef inline void count_delay(Delays* delays, int64_t slots, int64_t packets) noexcept nogil:
    cdef int shift = 0
    slots = max(slots, 1)
    if packets:
        delays.worst = max(delays.worst, slots)
    while slots >> shift >= EXACT:
        shift += 1
    delays.counts[shift * (EXACT // 2) + (slots >> shift)] += packets


cdef inline int64_t delay_quantile(const Delays* delays, double share) noexcept nogil:
    """The least delay that this share of the packets did not exceed."""
    cdef int64_t total = 0, below = 0
    cdef int bucket, shift
    for bucket in range(BUCKETS):
        total += delays.counts[bucket]
    for bucket in range(BUCKETS):
        below += delays.counts[bucket]
        if below >= share * total:
            shift = max(bucket // (EXACT // 2) - 1, 0)
            return <int64_t>(bucket - shift * (EXACT // 2)) << shift
    return delays.worst
