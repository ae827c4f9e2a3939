# The source numbers packets, fills frames, and repeats where no relay does.

from libc.stdint cimport int64_t, uint64_t

from arq.framing cimport MAX_PACKETS, Framing, Totals
from arq.queue cimport Queue, Undo, length, pop, push
from kernel.steering cimport Choice, Core, choose, discount, power_of, steer
from kernel.table cimport clip, energy_in


cdef struct SourceState:
    Core* core
    Framing framing
    Queue retries
    Totals seen
    Undo undo
    bint closed_loop
    bint retransmits
    uint64_t next_seq
    int64_t slots
    int64_t offered
    double energy
    # The frame in hand: repeated packets first, then new ones from `first_seq`.
    int mode
    double power_db
    int repeated
    int fresh
    uint64_t first_seq
    uint64_t repeated_seqs[MAX_PACKETS]


cdef inline void fill_frame(SourceState* source, double report_db) noexcept nogil:
    cdef Choice choice = choose(source.core, report_db)
    cdef int room = source.framing.source_packets[choice.segment.mode]
    source.mode = choice.segment.mode
    source.power_db = power_of(choice)
    source.repeated = 0
    while length(&source.retries) and source.repeated < room:
        source.repeated_seqs[source.repeated] = pop(&source.retries)
        source.repeated += 1
    source.fresh = room - source.repeated
    source.first_seq = source.next_seq
    source.next_seq += source.fresh
    source.offered += source.fresh
    source.slots += 1
    source.energy += energy_in(choice.segment, choice.snr_db)


cdef inline void take_nack(SourceState* source, uint64_t seq) noexcept nogil:
    if source.retransmits:
        push(&source.retries, seq, 0, 0)


cdef inline void take_ack(SourceState* source, int sent, int failed, Totals totals) noexcept nogil:
    if not source.closed_loop:
        return
    # An ACK that arrives out of order carries old totals, which add nothing.
    totals.lost = max(totals.lost, source.seen.lost)
    totals.relay_airtime = clip(totals.relay_airtime, source.seen.relay_airtime, 1e30)
    totals.relay_energy = clip(totals.relay_energy, source.seen.relay_energy, 1e30)
    steer(
        source.core,
        sent,
        failed,
        totals.lost - source.seen.lost,
        totals.relay_airtime - source.seen.relay_airtime,
        totals.relay_energy - source.seen.relay_energy,
    )
    source.seen = totals


cdef inline void fill_retractable_frame(
    SourceState* source, double snr_db, double age
) noexcept nogil:
    source.undo = Undo(True, source.retries.head, source.retries.tail, 0, source.energy)
    fill_frame(source, discount(source.core, snr_db, age))
