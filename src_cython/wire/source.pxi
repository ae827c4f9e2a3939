# What the source puts in its frames.

from libc.stdint cimport int64_t, uint64_t

from arq.framing cimport MAX_PACKETS, Totals
from arq.queue cimport Undo
from arq.source cimport SourceState, fill_frame, skip_packets, take_ack
from carq_rt.arq._machines cimport SourceArq
from carq_rt.testbed.wire._codec cimport as_object, parse, room_in, seal
from emulator.packet_errors cimport LINK_COUNT, mix, nth
from emulator.traffic cimport Arrivals, arrived_by, born_in, start_arrivals
from kernel.core cimport UNKNOWN, Feedback, Report
from wire.layout cimport WANT, AckBody, CsiBody, FrameBody, NackBody, Parsed


cdef class PoissonArrivals:
    """PoissonArrivals(per_slot, seed): those that `simulate` draws, numbered from `first_seq`."""

    cdef Arrivals arrivals
    cdef public int64_t first_seq

    def __init__(self, double per_slot, uint64_t seed, /):
        self.arrivals = start_arrivals(nth(mix(seed), LINK_COUNT), per_slot)

    def end_seq(self, clock, /):
        return self.first_seq + arrived_by(&self.arrivals, &self.arrivals.newest, clock)

    def overdue_seq(self, clock, /):
        return self.first_seq + arrived_by(&self.arrivals, &self.arrivals.expired, clock)

    def born(self, seq, /):
        return born_in(&self.arrivals, <int64_t>seq - self.first_seq)


cdef class CompiledSource(CompiledTransmitter):
    cdef SourceState* state
    # None for a queue that is always full.
    cdef public object traffic
    cdef public object payload
    cdef bint knows_totals
    # D's total as last heard. Each frame repeats it, for a D that has restarted.
    cdef uint64_t delivered

    @property
    def lost(self):
        return self.nack.lost

    cdef attach(self, arq):
        self.state = &(<SourceArq?>arq).state
        self.queue, self.undo = &self.state.retries, &self.state.undo

    cdef dispatch(self, Parsed* parsed, list replies):
        if parsed.head.kind == WANT:
            self.want = as_object(parsed)
        CompiledTransmitter.dispatch(self, parsed, replies)

    cdef bytes transmit(self, CsiBody csi, list given_up):
        cdef SourceState* state = self.state
        cdef int64_t waiting = MAX_PACKETS if self.traffic is None else self.admit()
        cdef Parsed written
        cdef int at
        state.undo = Undo(True, state.retries.head, state.retries.tail, 0, 0, state.energy)
        fill_frame(state, Report(csi.snr_db, csi.age, csi.sr_snr_db, 0), waiting)
        state.undo.head_after = state.retries.head
        self.frame = FrameBody(
            state.mode, state.power_db, state.first_seq, state.fresh,
            min(self.delivered, state.first_seq), 0, 0,
        )
        cdef list repeats = [state.repeated_seqs[at] for at in range(state.repeated)]
        cdef list waited = [] if self.traffic is None else self.waits(state.first_seq, state.fresh)
        cdef bytes data = self.write_frame(repeats, [], given_up, waited)
        cdef char* packets = room_in(data, state.fresh * self.size)
        seal(packets, state.first_seq, state.fresh, self.size, self.payload)
        if self.store is not None and state.fresh:
            parse(data, 0, &written)
            self.store.remember(as_object(&written))
        return data

    cdef int64_t admit(self) except? -1:
        """Drop the packets that are past their deadline, and count those that wait."""
        self.traffic.begin_slot(self)
        if self.state.rules.max_delay:
            self.skip_to(self.traffic.overdue_seq(self.clock - self.state.rules.max_delay))
        return self.unsent

    cdef void skip_to(self, uint64_t seq) noexcept:
        """Use up the numbers below `seq`, which D will count as lost."""
        if seq > self.state.next_seq:
            skip_packets(self.state, seq - self.state.next_seq)
            self.undo.valid = False

    cdef void retract(self, bint aired) noexcept:
        self.state.next_seq = self.state.first_seq
        self.state.offered -= self.state.fresh
        if not aired:
            self.state.energy = self.undo.energy

    cdef void acknowledge(self, AckBody ack, int slots_ago, bint from_destination) noexcept:
        cdef Feedback bare = Feedback(ack.sent, ack.failed, UNKNOWN, ack.relayed, slots_ago, 0, 0)
        if self.knows_totals and from_destination:
            take_ack(self.state, ack.sent, ack.failed, ack.relayed, slots_ago, totals(&self.nack))
        elif self.state.closed_loop:
            self.state.core.take_feedback(self.state.core, &bare)

    cdef bint take_nack(self, Parsed* parsed) except -1:
        cdef double relay_airtime = self.nack.relay_airtime
        cdef int64_t lost = self.state.seen.lost
        if not CompiledTransmitter.take_nack(self, parsed):
            return False
        # Numbers that D has seen and we have not used were those of a source before us.
        cdef int64_t inherited = self.nack.next_seq - self.state.next_seq
        self.knows_totals = True
        self.delivered = max(self.delivered, self.nack.delivered)
        if inherited > 0 or self.nack.relay_airtime < relay_airtime:
            # One end has restarted, so these totals are no news of our frames.
            self.state.seen = totals(&self.nack)
            self.state.seen.lost = max(self.state.seen.lost, lost)
        if inherited > 0:
            self.skip_to(self.nack.next_seq)
            self.retractable_slot = -1
            self.renumber(inherited)
        return True


cdef inline Totals totals(const NackBody* nack) noexcept:
    return Totals(nack.lost, nack.relay_airtime, nack.relay_energy)
