# The failed packets of the source's last frame, held until the relays have said what they heard.

from libc.stdint cimport int64_t, uint64_t

from arq.destination cimport DestinationState, assign, find
from arq.framing cimport MAX_PACKETS, SOURCE
from arq.queue cimport Packet


cdef struct Failure:
    uint64_t seq
    size_t position
    # A bit for each relay that decoded it.
    int heard_by


cdef struct Failures:
    # The frame's slot, by the radio's count and by the destination's clock.
    uint64_t slot
    int64_t clock
    int count
    Failure packets[MAX_PACKETS]


cdef inline void note_heard(
    Failures* failures, int relay, const char* intact, size_t size
) noexcept nogil:
    """Take a relay's HEARD, which has a byte for each of the frame's first `size` packets."""
    cdef Failure* failure
    cdef int at
    for at in range(failures.count):
        failure = &failures.packets[at]
        failure.heard_by &= ~(1 << relay)
        failure.heard_by |= (failure.position < size and intact[failure.position] != 0) << relay


cdef inline int assign_failures(Failures* failures, DestinationState* ledger) noexcept nogil:
    """Choose who repeats each packet, and forget them. Returns how many went to relays."""
    cdef Packet* packet
    cdef int at, relayed = 0, holder
    for at in range(failures.count):
        packet = find(ledger, failures.packets[at].seq)
        if packet != NULL:
            holder = assign(ledger, failures.clock, packet, failures.packets[at].heard_by)
            relayed += 0 <= holder < SOURCE
    failures.count = 0
    return relayed
