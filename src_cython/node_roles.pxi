# The two transmitters. The destination is in no decision's way, and is plain Python.

@cython.final
@cython.auto_pickle(False)
cdef class Source(Transmitter):
    """Source(plan, wire, closed_loop, payload)"""

    cdef object payload
    # D's totals as last heard. Each frame repeats `delivered`, for a D that has restarted.
    cdef uint64_t delivered
    cdef tuple totals

    def __init__(self, plan, wire, closed_loop, payload):
        Transmitter.__init__(self, SOURCE, plan, wire)
        self.arq = SourceArq(plan, closed_loop)
        self.payload = payload

    cdef transmit(self, age, given_up):
        mode, power_db, repeats, first_seq, fresh = self.arq.transmit(self.snr_db, age)
        cdef bytes earlier = self.release(repeats)
        cdef bytes packets = seal(first_seq, fresh, self.size, self.payload)
        frame = Frame(
            SOURCE, self.table, self.slot, mode, power_db, first_seq, fresh,
            min(self.delivered, <uint64_t>first_seq), repeats, given_up,
            earlier + packets if earlier else packets,
        )
        self.remember(frame)
        return frame

    cdef acknowledge(self, ack):
        self.arq.acknowledge(ack.sent, ack.failed, (), self.totals)

    cdef bint take_nack(self, nack) except -1:
        before = self.nack
        if not Transmitter.take_nack(self, nack):
            return False
        self.delivered = max(self.delivered, <uint64_t>nack.delivered)
        self.totals = nack.lost, nack.relay_airtime, nack.relay_energy
        we_restarted = nack.next_seq > self.arq.next_seq
        if we_restarted or (before is not None and nack.relay_airtime < before.relay_airtime):
            self.arq.resume(nack.next_seq, self.totals)
        if we_restarted:
            self.retractable = False
            self.recent.clear()
        return True

    def counters(self):
        return {**Transmitter.counters(self), "offered": self.arq.offered}


@cython.final
@cython.auto_pickle(False)
cdef class Relay(Transmitter):
    """Relay(plan, wire, closed_loop)"""

    cdef bint at_deadline

    def __init__(self, plan, wire, closed_loop):
        Transmitter.__init__(self, RELAY, plan, wire)
        self.arq = RelayArq(plan, plan.scenario, closed_loop)

    cpdef take(self, message, list replies):
        if type(message) is Frame and <int>message.node == SOURCE:
            check_frame(message, self.frame_packets, self.size)
            self.remember(message)
        else:
            Transmitter.take(self, message, replies)

    cdef transmit(self, age, given_up):
        mode, power_db, frames, dropped = self.arq.transmit(self.clock, self.snr_db, age)
        cdef list seqs = [seq for frame in frames for seq in frame]
        cdef bytes packets = self.release(seqs or dropped)
        if mode:
            self.at_deadline = self.arq.at_deadline
        return Frame(
            RELAY, self.table, self.slot, mode, power_db, 0, 0, 0,
            seqs, [*given_up, *dropped], packets if mode else b"",
        )

    cdef acknowledge(self, ack):
        self.arq.acknowledge(ack.sent, ack.failed, self.at_deadline)

    def counters(self):
        return {**Transmitter.counters(self), "airtime": self.arq.airtime}
