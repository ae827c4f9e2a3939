# The destination's ledger: each packet is delivered once, or lost.

from libc.stdint cimport int64_t, uint64_t

from arq.framing cimport Framing, Totals
from arq.queue cimport Packet, Queue, length, peek, push


cdef struct DestinationState:
    Framing framing
    # NACKed packets, in order of seq.
    Queue missing
    Totals totals
    bint by_relay
    bint by_source
    int64_t patience
    int64_t frames
    uint64_t next_seq
    int64_t delivered
    int64_t pending
    double eta_sum


cdef inline int64_t clock(DestinationState* destination, int64_t slot) noexcept nogil:
    return slot if destination.by_relay else destination.frames


cdef inline bint skip_to(DestinationState* destination, uint64_t seq) noexcept nogil:
    if seq < destination.next_seq:
        return False
    # Frames that never arrived were never NACKed, so nobody will repeat them.
    destination.totals.lost += seq - destination.next_seq
    destination.next_seq = seq
    return True


cdef inline bint take_frame(
    DestinationState* destination, int64_t slot, int mode, uint64_t first_seq, int count,
    const int* bad, int failed
) noexcept nogil:
    """Take new packets, of which those at positions `bad` failed. False for a repeat."""
    cdef int index
    if not skip_to(destination, first_seq):
        return False
    destination.next_seq += count
    destination.frames += 1
    destination.delivered += count - failed
    destination.eta_sum += (count - failed) * destination.framing.packet_eta[mode]
    for index in range(failed):
        if (destination.by_relay or destination.by_source) and push(
            &destination.missing, first_seq + bad[index], clock(destination, slot), mode
        ):
            destination.pending += 1
        else:
            destination.totals.lost += 1
    return True


cdef inline Packet* find(DestinationState* destination, uint64_t seq) noexcept nogil:
    cdef size_t low = 0, high = length(&destination.missing), middle
    if high and peek(&destination.missing, 0).seq == seq:
        high = 0
    while low < high:
        middle = (low + high) // 2
        if peek(&destination.missing, middle).seq < seq:
            low = middle + 1
        else:
            high = middle
    if low < length(&destination.missing) and peek(&destination.missing, low).seq == seq:
        if peek(&destination.missing, low).mode:
            return peek(&destination.missing, low)
    return NULL


cdef inline void close(
    DestinationState* destination, Packet* packet, bint delivered
) noexcept nogil:
    packet.mode = 0
    destination.pending -= 1
    destination.delivered += delivered
    destination.totals.lost += not delivered
    while length(&destination.missing) and peek(&destination.missing, 0).mode == 0:
        destination.missing.head += 1


cdef inline bint take_repeat(
    DestinationState* destination, int64_t slot, int mode, uint64_t seq, bint decoded
) noexcept nogil:
    """Take a packet's one retransmission. True if that delivers it."""
    cdef Packet* packet = find(destination, seq)
    cdef double rate = destination.framing.rate[mode]
    if packet == NULL:
        return False
    # Equation (21). As in (2), a packet that met an R-D outage counts for nothing.
    if decoded and (destination.by_source or packet.stamp == slot):
        destination.eta_sum += (
            destination.framing.packet_eta[packet.mode]
            * rate
            / (rate + destination.framing.rate[packet.mode])
        )
    close(destination, packet, decoded)
    return decoded


cdef inline void count_relay_frame(
    DestinationState* destination, int mode, double power, int count
) noexcept nogil:
    cdef double airtime = count * destination.framing.packet_airtime[mode]
    destination.totals.relay_airtime += airtime
    destination.totals.relay_energy += airtime * power


cdef inline void write_off(DestinationState* destination, uint64_t seq) noexcept nogil:
    cdef Packet* packet = find(destination, seq)
    if packet != NULL:
        close(destination, packet, False)
