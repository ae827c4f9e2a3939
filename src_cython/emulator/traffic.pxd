# Poisson arrivals at the source. A slot's count depends only on the seed and the slot, so a queue
# of any length needs no memory: a cursor repeats the draws to find when a packet arrived.

from libc.math cimport exp
from libc.stdint cimport int64_t, uint64_t

from emulator.packet_errors cimport LINK_COUNT, mix, nth, uniform


cdef struct Cursor:
    # Packets that arrived before `slot`, and in it.
    int64_t slot
    int64_t before
    int64_t within


cdef struct Arrivals:
    uint64_t key
    # A slot's count is the sum of this many draws, which keeps exp(-mean) from underflowing.
    int parts
    double mean
    double probability_of_none
    Cursor newest
    Cursor expired
    Cursor sending


cdef inline Arrivals start_arrivals(uint64_t seed, double per_slot) noexcept nogil:
    cdef Arrivals arrivals
    arrivals.key = nth(mix(seed), LINK_COUNT)
    arrivals.parts = 1 + <int>(per_slot / 256)
    arrivals.mean = per_slot / arrivals.parts
    arrivals.probability_of_none = exp(-arrivals.mean)
    arrivals.newest = Cursor(-1, 0, 0)
    arrivals.expired = arrivals.newest
    arrivals.sending = arrivals.newest
    return arrivals


cdef inline int64_t count_in(const Arrivals* arrivals, int64_t slot) noexcept nogil:
    cdef double draw, probability
    cdef int64_t total = 0, count
    cdef int part
    for part in range(arrivals.parts * (slot >= 0)):
        draw = uniform(nth(nth(arrivals.key, slot), part))
        probability, count = arrivals.probability_of_none, 0
        while draw >= probability and (probability > 1e-18 or count < arrivals.mean):
            draw -= probability
            count += 1
            probability *= arrivals.mean / count
        total += count
    return total


cdef inline void step_on(const Arrivals* arrivals, Cursor* cursor) noexcept nogil:
    cursor.before += cursor.within
    cursor.slot += 1
    cursor.within = count_in(arrivals, cursor.slot)


cdef inline int64_t arrived_by(
    const Arrivals* arrivals, Cursor* cursor, int64_t slot
) noexcept nogil:
    """How many packets have arrived up to and in `slot`. A cursor only moves forward."""
    while cursor.slot < slot:
        step_on(arrivals, cursor)
    return cursor.before + cursor.within


cdef inline int64_t born_in(Arrivals* arrivals, int64_t seq) noexcept nogil:
    """The slot in which packet `seq` arrives. It is quick near the last packet asked about."""
    cdef Cursor* cursor = &arrivals.sending
    while seq < cursor.before:
        cursor.slot -= 1
        cursor.within = count_in(arrivals, cursor.slot)
        cursor.before -= cursor.within
    while seq >= cursor.before + cursor.within:
        step_on(arrivals, cursor)
    return cursor.slot
