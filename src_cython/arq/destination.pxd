# The destination's record of packets: each packet is delivered once, or lost.

from libc.stdint cimport int64_t, uint64_t

from arq.delays cimport Delays, count_delay
from arq.framing cimport GRACE_SLOTS, MAX_RELAYS, NOBODY, SOURCE, Framing, Rules, Totals
from arq.queue cimport Packet, Queue, insert, length, peek
from arq.selection cimport Selection, choose_holder, rank_relays


cdef struct DestinationState:
    Framing framing
    Rules rules
    # Packets that failed and can still be repeated. Delivered or lost ones stay, with a mode of 0.
    Queue missing
    # The position of the last search's result. The next is usually there or just after it.
    size_t found_at
    Totals totals
    Selection selection
    # For each relay, then the source: the packets that it holds, and the clock at its last repeat.
    int64_t held[MAX_RELAYS + 1]
    int64_t heard[MAX_RELAYS + 1]
    int64_t frames
    uint64_t next_seq
    int64_t delivered
    int64_t pending
    double eta_sum
    # First transmissions, and those of them that failed.
    int64_t first_sent
    int64_t first_failed
    Delays delays


cdef inline int64_t clock(const DestinationState* ledger, int holder, int64_t slot) noexcept nogil:
    """A source's time counts in frames, since it may be silent for long. A relay's is in slots."""
    return ledger.frames if holder == SOURCE else slot


cdef inline bint skip_to(DestinationState* ledger, uint64_t seq) noexcept nogil:
    if seq < ledger.next_seq:
        return False
    # Packets that never arrived were never NACKed, so nobody will repeat them.
    ledger.totals.lost += seq - ledger.next_seq
    ledger.next_seq = seq
    return True


cdef inline void take_frame(
    DestinationState* ledger,
    int64_t slot,
    int mode,
    uint64_t first_seq,
    int count,
    const int64_t* born,
    const int* bad,
    int failed,
) noexcept nogil:
    """Take new packets, of which those at positions `bad` failed. The frame must not be stale.

    `born` has each one's slot of arrival, or is NULL if that is `slot`. A failed packet is assigned
    to the source if the source repeats, or else to relay 0. `assign` may change that.
    """
    cdef int index, at = 0, holder = SOURCE if ledger.rules.source_repeats else 0
    cdef Packet packet
    skip_to(ledger, first_seq)
    ledger.next_seq += count
    ledger.frames += 1
    ledger.delivered += count - failed
    ledger.first_sent += count
    ledger.first_failed += failed
    ledger.eta_sum += (count - failed) * ledger.framing.packet_eta[mode]
    if born == NULL:
        count_delay(&ledger.delays, 1, count - failed)
    else:
        for index in range(count):
            if at < failed and bad[at] == index:
                at += 1
            else:
                count_delay(&ledger.delays, slot - born[index] + 1, 1)
    if length(&ledger.missing) + failed > ledger.missing.mask:
        compact(&ledger.missing)
    for index in range(failed):
        packet = Packet(first_seq + bad[index], slot, clock(ledger, holder, slot), 1, holder, mode)
        if born != NULL:
            packet.born = born[bad[index]]
        if ledger.rules.transmissions > 1 and insert(&ledger.missing, packet):
            ledger.pending += 1
            ledger.held[holder] += 1
        else:
            ledger.totals.lost += 1


cdef inline void compact(Queue* missing) noexcept nogil:
    cdef size_t index, kept = 0
    for index in range(length(missing)):
        peek(missing, kept)[0] = peek(missing, index)[0]
        kept += peek(missing, kept).mode != 0
    missing.tail = missing.head + kept


cdef inline Packet* find(DestinationState* ledger, uint64_t seq) noexcept nogil:
    """The missing packet of this number, or NULL. It stays in place until the next frame."""
    cdef const Queue* missing = &ledger.missing
    cdef size_t low = 0, high = length(missing), middle
    cdef size_t step
    for step in range(2):
        middle = ledger.found_at + step - missing.head
        if middle < high and peek(missing, middle).seq == seq:
            low = high = middle
    while low < high:
        middle = (low + high) // 2
        if peek(missing, middle).seq < seq:
            low = middle + 1
        else:
            high = middle
    ledger.found_at = missing.head + low
    if low < length(missing) and peek(missing, low).seq == seq and peek(missing, low).mode:
        return peek(missing, low)
    return NULL


cdef inline void close(DestinationState* ledger, Packet* packet, bint delivered) noexcept nogil:
    packet.mode = 0
    ledger.pending -= 1
    ledger.held[packet.holder] -= 1
    ledger.delivered += delivered
    ledger.totals.lost += not delivered
    while length(&ledger.missing) and peek(&ledger.missing, 0).mode == 0:
        ledger.missing.head += 1


cdef inline bint take_repeat(
    DestinationState* ledger, int64_t slot, int mode, uint64_t seq, bint decoded
) noexcept nogil:
    """Take one retransmission of a packet. True if that delivers it."""
    cdef Packet* packet = find(ledger, seq)
    cdef double rate = ledger.framing.rate[mode], first_rate
    if packet == NULL:
        return False
    packet.tries += 1
    ledger.heard[packet.holder] = clock(ledger, packet.holder, slot)
    if decoded:
        count_delay(&ledger.delays, slot - packet.born + 1, 1)
    # Equation (21). As in (2), a packet that met an R-D outage counts for nothing.
    if decoded and packet.tries == 2 and (packet.holder == SOURCE or packet.stamp == slot):
        first_rate = ledger.framing.rate[packet.mode]
        ledger.eta_sum += ledger.framing.packet_eta[packet.mode] * rate / (rate + first_rate)
    if decoded or packet.tries >= ledger.rules.transmissions:
        close(ledger, packet, decoded)
    return decoded


cdef inline int assign(
    DestinationState* ledger, int64_t slot, Packet* packet, int heard_by
) noexcept nogil:
    """Choose who repeats a packet that failed in this slot's source frame, and return that.

    `heard_by` has a bit for each relay that decoded it. With NOBODY the packet is lost.
    """
    ledger.held[packet.holder] -= 1
    cdef int holder = choose_holder(&ledger.selection, &ledger.rules, ledger.held, heard_by)
    if holder != NOBODY:
        packet.holder = holder
        packet.stamp = clock(ledger, holder, slot)
    ledger.held[packet.holder] += 1
    if holder == NOBODY:
        close(ledger, packet, False)
    return holder


cdef inline void take_rd_reports(DestinationState* ledger, const double* rd_db) noexcept nogil:
    cdef double bits = ledger.delivered * ledger.framing.bits_per_packet
    rank_relays(&ledger.selection, &ledger.rules, rd_db, bits, ledger.totals.relay_airtime)


cdef inline int relays_with_room(const DestinationState* ledger) noexcept nogil:
    """A bit for each useful relay that has room for one more whole frame."""
    cdef int64_t most_held = ledger.rules.relay_room - ledger.framing.most_packets
    cdef int relay, open_relays = 0
    for relay in range(ledger.rules.relays):
        open_relays |= (ledger.held[relay] <= most_held) << relay
    return open_relays & ledger.selection.useful


cdef inline void drop_overdue(DestinationState* ledger, int64_t slot) noexcept nogil:
    """After this slot's source frame, count as lost the packets that cannot be sent in time.

    A relay still has its turn in this slot, and the source's next is in the one after.
    """
    cdef size_t at = ledger.missing.head
    cdef Packet* packet
    while ledger.rules.max_delay and at != ledger.missing.tail:
        packet = ledger.missing.packets + (at & ledger.missing.mask)
        if packet.born + ledger.rules.max_delay > slot + 1:
            return
        if packet.mode and packet.born + ledger.rules.max_delay <= slot + (packet.holder == SOURCE):
            close(ledger, packet, False)
        at += 1


cdef inline void expire(DestinationState* ledger, int64_t slot, int64_t max_wait) noexcept nogil:
    """Count as lost the packets whose repeat is overdue, although no node reported a drop."""
    cdef Packet* packet
    cdef int64_t longest_wait, since
    while length(&ledger.missing):
        packet = peek(&ledger.missing, 0)
        longest_wait = ledger.framing.most_packets if packet.holder == SOURCE else max_wait
        since = max(packet.stamp, ledger.heard[packet.holder])
        if clock(ledger, packet.holder, slot) - since <= longest_wait + GRACE_SLOTS:
            break
        close(ledger, packet, False)


cdef inline void count_relay_frame(
    DestinationState* ledger, int mode, double power, int count
) noexcept nogil:
    cdef double airtime = count * ledger.framing.packet_airtime[mode]
    ledger.totals.relay_airtime += airtime
    ledger.totals.relay_energy += airtime * power


cdef inline void write_off(DestinationState* ledger, uint64_t seq) noexcept nogil:
    cdef Packet* packet = find(ledger, seq)
    if packet != NULL:
        close(ledger, packet, False)
