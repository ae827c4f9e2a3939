# The two transmitters. The destination is in no decision's way, and is plain Python.

@cython.final
@cython.auto_pickle(False)
cdef class Source(Transmitter):
    """Source(plan, closed_loop, payload)"""

    cdef object payload
    cdef bint knows_totals
    # D's total as last heard. Each frame repeats it, for a D that has restarted.
    cdef uint64_t delivered

    def __init__(self, plan, closed_loop, payload):
        Transmitter.__init__(self, SOURCE, plan)
        self.arq = SourceArq(plan, closed_loop)
        self.payload = payload

    cdef bytes transmit(self, double age, list given_up):
        cdef SourceArq arq = <SourceArq>self.arq
        arq.fill_retractable_frame(self.snr_db, age)
        cdef uint64_t delivered = min(self.delivered, arq.first_seq)
        self.frame = FrameBody(arq.mode, arq.power_db, arq.first_seq, arq.fresh, delivered, 0, 0)
        cdef list repeats = arq.repeats()
        cdef bytes data = self.write_frame(repeats, given_up, self.release(repeats))
        cdef char* packets = PyBytes_AS_STRING(data) + len(data) - arq.fresh * self.size
        seal(packets, arq.first_seq, arq.fresh, self.size, self.payload)
        if self.repeats:
            self.remember(decode(data)[0])
        return data

    cdef acknowledge(self, AckBody ack):
        self.arq.acknowledge(ack.sent, ack.failed, (), self.totals() if self.knows_totals else None)

    cdef tuple totals(self):
        return self.nack.lost, self.nack.relay_airtime, self.nack.relay_energy

    cdef bint take_nack(self, Parsed* parsed) except -1:
        cdef double relay_airtime = self.nack.relay_airtime
        if not Transmitter.take_nack(self, parsed):
            return False
        cdef bint we_restarted = self.nack.next_seq > (<SourceArq>self.arq).next_seq
        self.knows_totals = True
        self.delivered = max(self.delivered, self.nack.delivered)
        if we_restarted or self.nack.relay_airtime < relay_airtime:
            self.arq.resume(self.nack.next_seq, self.totals())
        if we_restarted:
            self.retractable_slot = -1
            self.recent.clear()
        return True

    def counters(self):
        return {**Transmitter.counters(self), "offered": self.arq.offered}


@cython.final
@cython.auto_pickle(False)
cdef class Relay(Transmitter):
    """Relay(plan, closed_loop)"""

    cdef bint at_deadline

    def __init__(self, plan, closed_loop):
        Transmitter.__init__(self, RELAY, plan)
        self.arq = RelayArq(plan, plan.scenario, closed_loop)

    cdef int dispatch(self, Parsed* parsed, list replies) except -1:
        if parsed.head.kind != FRAME or parsed.head.node != SOURCE:
            return Transmitter.dispatch(self, parsed, replies)
        overheard = as_object(parsed)
        check_frame(overheard, self.frame_packets, self.size)
        self.remember(overheard)
        return 0

    cdef bytes transmit(self, double age, list given_up):
        mode, power_db, frames, dropped = self.arq.transmit(self.clock, self.snr_db, age)
        cdef list seqs = [seq for frame in frames for seq in frame]
        cdef bytes packets = self.release(seqs or dropped)
        self.frame.mode, self.frame.power_db = mode, power_db
        if mode:
            self.at_deadline = self.arq.at_deadline
        return self.write_frame(seqs, given_up + dropped, packets if mode else b"")

    cdef acknowledge(self, AckBody ack):
        self.arq.acknowledge(ack.sent, ack.failed, self.at_deadline)

    def counters(self):
        return {**Transmitter.counters(self), "airtime": self.arq.airtime}
