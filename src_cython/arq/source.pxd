# The source numbers packets, fills frames, and repeats what the destination leaves to it.

from libc.stdint cimport int64_t, uint64_t

from arq.framing cimport MAX_PACKETS, Framing, Rules, Totals
from arq.queue cimport Queue, length, next_attempt, pop
from kernel.calls cimport choose_for, close_loop
from kernel.core cimport IDLE, Choice, Core, Feedback, Report, power_of
from kernel.table cimport clip, energy_in, rarely


cdef enum:
    # If the table is silent this long from the start, the learner takes over. The reports
    # may be far too low, and without frames no ACK would show that.
    FIRST_FRAME_SLOTS = 256


cdef struct SourceState:
    Core* core
    Framing framing
    Rules rules
    Queue retries
    Totals seen
    bint closed_loop
    # Each packet offered uses up a number. D counts as lost those that no frame carried.
    uint64_t next_seq
    int64_t slots
    double energy
    # The current frame: repeated packets first, then new ones from `first_seq`.
    int mode
    double power_db
    int repeated
    int fresh
    uint64_t first_seq
    uint64_t repeated_seqs[MAX_PACKETS]


cdef inline void fill_frame(SourceState* source, Report report, int64_t waiting) noexcept nogil:
    """Decide for a slot in which `waiting` new packets are ready. This sets `report.attempt`."""
    cdef Queue* retries = &source.retries
    report.attempt = 1 if waiting else IDLE
    if length(retries):
        report.attempt = next_attempt(retries, source.framing.most_packets)
    if rarely(source.slots == FIRST_FRAME_SLOTS) and source.closed_loop and not source.next_seq:
        close_loop(source.core)
    cdef Choice choice = choose_for(source.core, report)
    cdef int room = source.framing.source_packets[choice.segment.mode]
    source.mode = choice.segment.mode
    source.power_db = power_of(choice)
    source.repeated = 0
    while length(retries) and source.repeated < room:
        source.repeated_seqs[source.repeated] = pop(retries)
        source.repeated += 1
    source.fresh = min(<int64_t>(room - source.repeated), waiting)
    source.first_seq = source.next_seq
    source.next_seq += source.fresh
    source.slots += 1
    source.energy += energy_in(choice.segment, choice.snr_db)


cdef inline void take_ack(SourceState* source, Feedback feedback, Totals totals) noexcept nogil:
    """`feedback` is what the ACK itself says. The increase in the totals is added to it."""
    if not source.closed_loop:
        return
    # An ACK that arrives out of order carries old totals, which add nothing.
    totals.lost = max(totals.lost, source.seen.lost)
    totals.relay_airtime = clip(totals.relay_airtime, source.seen.relay_airtime, 1e30)
    totals.relay_energy = clip(totals.relay_energy, source.seen.relay_energy, 1e30)
    feedback.lost = totals.lost - source.seen.lost
    feedback.relay_airtime = totals.relay_airtime - source.seen.relay_airtime
    feedback.relay_energy = totals.relay_energy - source.seen.relay_energy
    source.core.take_feedback(source.core, &feedback)
    source.seen = totals
