@cython.final
@cython.auto_pickle(False)
cdef class SourceArq:
    """SourceArq(plan, closed_loop): numbers packets, fills frames, and repeats where it must."""

    cdef readonly Controller controller
    cdef Core* core
    cdef Framing framing
    cdef Queue retries
    cdef Totals seen
    cdef Undo undo
    cdef bint closed_loop
    cdef bint retransmits
    cdef public uint64_t next_seq
    cdef readonly int64_t slots
    cdef readonly int64_t offered
    cdef readonly double energy
    # The frame in hand: repeated packets first, then new ones from `first_seq`.
    cdef int mode
    cdef double power_db
    cdef int repeated
    cdef int fresh
    cdef uint64_t first_seq
    cdef uint64_t repeated_seqs[MAX_PACKETS]

    def __cinit__(self, plan, bint closed_loop):
        self.controller = Controller(plan, "source")
        self.core = <Core*>self.controller._core
        self.framing = framing_of(plan.scenario)
        self.closed_loop = closed_loop
        self.retransmits = plan.retransmitter == "source"
        open_queue(&self.retries, 2 * MAX_PACKETS)

    def __dealloc__(self):
        PyMem_Free(self.retries.packets)

    @property
    def pending(self):
        return length(&self.retries)

    cdef inline void fill_frame(self, double report_db) noexcept nogil:
        cdef Choice choice = choose(self.core, report_db)
        cdef int room = self.framing.source_packets[choice.segment.mode]
        self.mode = choice.segment.mode
        self.power_db = power_of(choice)
        self.repeated = 0
        while length(&self.retries) and self.repeated < room:
            self.repeated_seqs[self.repeated] = pop(&self.retries)
            self.repeated += 1
        self.fresh = room - self.repeated
        self.first_seq = self.next_seq
        self.next_seq += self.fresh
        self.offered += self.fresh
        self.slots += 1
        self.energy += energy_in(choice.segment, choice.snr_db)

    cdef inline void take_nack(self, uint64_t seq) noexcept nogil:
        if self.retransmits:
            push(&self.retries, seq, 0, 0)

    cdef inline void take_ack(self, int sent, int failed, Totals totals) noexcept nogil:
        if not self.closed_loop:
            return
        # An ACK that arrives out of order carries old totals, which add nothing.
        totals.lost = max(totals.lost, self.seen.lost)
        totals.relay_airtime = clip(totals.relay_airtime, self.seen.relay_airtime, 1e30)
        totals.relay_energy = clip(totals.relay_energy, self.seen.relay_energy, 1e30)
        steer(
            self.core,
            sent,
            failed,
            totals.lost - self.seen.lost,
            totals.relay_airtime - self.seen.relay_airtime,
            totals.relay_energy - self.seen.relay_energy,
        )
        self.seen = totals

    cdef inline void fill_retractable_frame(self, double snr_db, double age) noexcept nogil:
        self.undo = Undo(True, self.retries.head, self.retries.tail, 0, self.energy)
        self.fill_frame(discount(self.core, snr_db, age))

    cdef list repeats(self):
        return [self.repeated_seqs[index] for index in range(self.repeated)]

    def transmit(self, double snr_db, age=None):
        """This slot's frame: (mode, power_db, repeated seqs, first new seq, new packets)."""
        self.fill_retractable_frame(snr_db, 0 if age is None else age)
        return self.mode, self.power_db, self.repeats(), self.first_seq, self.fresh

    def acknowledge(self, int sent, int failed, nacked, tuple totals):
        """Take an ACK: the frame's counts, the new packets that failed, and D's totals or None."""
        if not 0 <= failed <= sent:
            raise ValueError(f"{failed} of {sent} packets cannot have failed")
        for seq in nacked:
            self.take_nack(seq)
        if totals is not None:
            self.take_ack(sent, failed, Totals(totals[0], totals[1], totals[2]))
        elif self.closed_loop:
            steer(self.core, sent, failed, -1, 0, 0)

    def enqueue(self, int64_t slot, uint64_t seq):
        """Queue a NACKed packet to be repeated. False if the queue is full."""
        return push(&self.retries, seq, slot, 0)

    def discard(self, seqs):
        """Forget queued packets that D no longer waits for."""
        remove(&self.retries, seqs)

    def retract(self):
        """Take back the last frame, which never reached D. Its packets go out again."""
        rewind(&self.retries, &self.undo)
        self.next_seq = self.first_seq
        self.offered -= self.fresh
        self.energy = self.undo.energy

    def resume(self, uint64_t next_seq, tuple totals):
        """Go on after a restart of either end: skip used numbers, and take `totals` as old news."""
        if next_seq > self.next_seq:
            self.offered += next_seq - self.next_seq
            self.next_seq = next_seq
            self.undo.valid = False
        self.seen = Totals(max(<int64_t>totals[0], self.seen.lost), totals[1], totals[2])

    def set_plan(self, plan):
        """Follow a plan with the same frames and retransmitter from the next frame on."""
        cdef Framing framing = framing_of(plan.scenario)
        self.controller.set_plan(plan)
        self.framing = framing
