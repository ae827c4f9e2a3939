@cython.final
@cython.auto_pickle(False)
cdef class DestinationArq:
    """DestinationArq(plan, scenario): the ledger. Each packet is delivered once, or lost."""

    cdef Framing framing
    # NACKed packets, in order of seq.
    cdef Queue missing
    cdef Totals totals
    cdef bint by_relay
    cdef bint by_source
    cdef int64_t patience
    cdef int64_t frames
    cdef public uint64_t next_seq
    cdef readonly int64_t delivered
    cdef readonly int64_t pending
    cdef readonly double eta_sum

    def __cinit__(self, plan, scenario):
        open_queue(&self.missing, 1)
        self.configure(plan, scenario)

    cdef int configure(self, plan, scenario) except -1:
        self.framing = framing_of(plan.scenario)
        self.by_relay = plan.retransmitter == "relay"
        self.by_source = plan.retransmitter == "source"
        # A source repeats in its next frames, however long it is silent; a relay has a deadline.
        cdef int64_t patience = GRACE_SLOTS + (
            scenario.max_wait if self.by_relay else max(plan.scenario.modes.frame_packets())
        )
        # It never shrinks, as the relay may still follow an earlier plan.
        self.patience = max(self.patience, patience)
        return grow_queue(&self.missing, longest_queue(scenario) + 2 * MAX_PACKETS)

    def __dealloc__(self):
        PyMem_Free(self.missing.packets)

    @property
    def lost(self):
        return self.totals.lost

    @property
    def ack_totals(self):
        """(lost, relay airtime, relay energy), for `SourceArq.acknowledge`."""
        return self.totals.lost, self.totals.relay_airtime, self.totals.relay_energy

    cdef inline int64_t clock(self, int64_t slot) noexcept nogil:
        return slot if self.by_relay else self.frames

    cdef inline bint skip_to(self, uint64_t seq) noexcept nogil:
        if seq < self.next_seq:
            return False
        # Frames that never arrived were never NACKed, so nobody will repeat them.
        self.totals.lost += seq - self.next_seq
        self.next_seq = seq
        return True

    cdef inline bint take_frame(
        self, int64_t slot, int mode, uint64_t first_seq, int count, const int* bad, int failed
    ) noexcept nogil:
        """Take new packets, of which those at positions `bad` failed. False for a repeat."""
        cdef int index
        if not self.skip_to(first_seq):
            return False
        self.next_seq += count
        self.frames += 1
        self.delivered += count - failed
        self.eta_sum += (count - failed) * self.framing.packet_eta[mode]
        for index in range(failed):
            if (self.by_relay or self.by_source) and push(
                &self.missing, first_seq + bad[index], self.clock(slot), mode
            ):
                self.pending += 1
            else:
                self.totals.lost += 1
        return True

    cdef inline Packet* find(self, uint64_t seq) noexcept nogil:
        cdef size_t low = 0, high = length(&self.missing), middle
        if high and peek(&self.missing, 0).seq == seq:
            high = 0
        while low < high:
            middle = (low + high) // 2
            if peek(&self.missing, middle).seq < seq:
                low = middle + 1
            else:
                high = middle
        if low < length(&self.missing) and peek(&self.missing, low).seq == seq:
            if peek(&self.missing, low).mode:
                return peek(&self.missing, low)
        return NULL

    cdef inline void close(self, Packet* packet, bint delivered) noexcept nogil:
        packet.mode = 0
        self.pending -= 1
        self.delivered += delivered
        self.totals.lost += not delivered
        while length(&self.missing) and peek(&self.missing, 0).mode == 0:
            self.missing.head += 1

    cdef inline bint take_repeat(
        self, int64_t slot, int mode, uint64_t seq, bint decoded
    ) noexcept nogil:
        """Take a packet's one retransmission. True if that delivers it."""
        cdef Packet* packet = self.find(seq)
        cdef double rate = self.framing.rate[mode]
        if packet == NULL:
            return False
        # Equation (21). As in (2), a packet that met an R-D outage counts for nothing.
        if decoded and (self.by_source or packet.stamp == slot):
            self.eta_sum += (
                self.framing.packet_eta[packet.mode]
                * rate
                / (rate + self.framing.rate[packet.mode])
            )
        self.close(packet, decoded)
        return decoded

    cdef inline void count_relay_frame(self, int mode, double power, int count) noexcept nogil:
        cdef double airtime = count * self.framing.packet_airtime[mode]
        self.totals.relay_airtime += airtime
        self.totals.relay_energy += airtime * power

    cdef inline void write_off(self, uint64_t seq) noexcept nogil:
        cdef Packet* packet = self.find(seq)
        if packet != NULL:
            self.close(packet, False)

    cdef int check_mode(self, int mode) except -1:
        if not 1 <= mode <= self.framing.modes:
            raise ValueError(f"there is no mode {mode}")
        return 0

    def receive(self, int64_t slot, int mode, uint64_t first_seq, int count, failed):
        """Take a source frame's new packets; `failed` lists positions, rising. False if stale."""
        cdef int bad[MAX_PACKETS]
        cdef int index, previous = -1
        self.check_mode(mode)
        if not 0 <= len(failed) <= count <= MAX_PACKETS:
            raise ValueError(f"a frame cannot hold {count} packets with {len(failed)} failed")
        for index in range(len(failed)):
            bad[index] = failed[index]
            if not previous < bad[index] < count:
                raise ValueError("failed positions must rise and lie within the frame")
            previous = bad[index]
        return self.take_frame(slot, mode, first_seq, count, bad, len(failed))

    def receive_repeat(self, int64_t slot, int mode, uint64_t seq, bint decoded):
        """Take a retransmitted packet. True if it is to be delivered now."""
        self.check_mode(mode)
        return self.take_repeat(slot, mode, seq, decoded)

    def charge_relay_frame(self, int mode, double power_db, int count):
        """Add the relay's airtime and energy to the totals that ACKs carry.

        More packets than one frame holds are charged frame by frame, as the relay sent them.
        """
        cdef int part
        self.check_mode(mode)
        while count > 0:
            part = min(count, self.framing.relay_packets[mode])
            self.count_relay_frame(mode, to_linear(clip(power_db, -1000, 100)), part)
            count -= part

    def give_up(self, uint64_t seq):
        """Count a NACKed packet as lost, because the relay does not hold it or has dropped it."""
        self.write_off(seq)

    def expire(self, int64_t slot):
        """Count as lost, and list, the packets that nobody can still repeat."""
        cdef int64_t oldest = self.clock(slot) - self.patience
        expired = []
        while length(&self.missing) and peek(&self.missing, 0).stamp < oldest:
            expired.append(peek(&self.missing, 0).seq)
            self.close(peek(&self.missing, 0), False)
        return expired

    def awaited(self):
        """The NACKed packets whose fate is still open, rising."""
        return [
            peek(&self.missing, index).seq
            for index in range(length(&self.missing))
            if peek(&self.missing, index).mode
        ]

    def catch_up(self, uint64_t next_seq, uint64_t delivered):
        """Take the source's word that `next_seq` comes next. False if that number is used up.

        A new ledger inherits `delivered` from its predecessor. All other earlier packets are lost.
        """
        if self.next_seq == 0:
            self.next_seq = self.delivered = min(delivered, next_seq)
        return self.skip_to(next_seq)

    def set_plan(self, plan):
        """Follow a plan with the same frames and retransmitter. The ledger stays."""
        self.configure(plan, plan.scenario)
