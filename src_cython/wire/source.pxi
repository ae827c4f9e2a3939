# The source: taking packets from its traffic, and numbering them.

cdef class Source(Transmitter):
    """Its queue is `traffic`, or else the scenario's `load`, or else always full.

    Traffic counts its packets from 0, in order of arrival. Its `begin_slot(source)` says how many
    have arrived, and may forget those before `next_index`. `born(index)` gives the source's clock
    at a packet's arrival, and `payload(index)` its data.
    """

    cdef SourceState* state
    cdef public object traffic
    cdef object payload
    cdef Arrivals load
    cdef bint has_load
    cdef int64_t arrived
    # The numbers that sources before us used. A packet's number is its index plus these.
    cdef readonly int64_t inherited
    # The destination's newest WANT, until the traffic takes it.
    cdef public object want
    cdef bint knows_totals
    # D's total as last heard. Each frame repeats it, for a D that has restarted.
    cdef uint64_t delivered
    cdef double energy_before

    def __init__(self, plan, closed_loop, payload):
        cdef SourceArq arq = SourceArq(plan, closed_loop)
        self.state, self.queue = &arq.state, &arq.state.retries
        self.repeats, self.payload = arq.state.rules.source_repeats, payload
        self.has_load = plan.scenario.load is not None
        # D can judge a packet's delay only if it is told how long that waited here.
        is_timed = self.has_load or arq.state.rules.max_delay > 0
        super().__init__(SOURCE_NODE, plan, arq, closed_loop, is_timed)
        self.draw_load(0)

    def draw_load(self, uint64_t seed, /):
        """Draw the same arrivals for the scenario's `load` as `simulate` does."""
        load = self.plan.scenario.load or 0
        self.load = start_arrivals(seed, load / self.state.framing.bits_per_packet)

    @property
    def next_index(self):
        return self.state.next_seq - self.inherited

    @property
    def unsent(self):
        """Packets that have arrived and have no number yet."""
        return max(self.arrived - self.next_index, 0)

    @property
    def lost(self):
        return self.nack.lost

    def counters(self):
        counters = super().counters() | {"offered": self.state.next_seq + self.unsent}
        counters["pending"] += self.unsent
        return counters if self.traffic is None else counters | self.traffic.counters()

    cdef dispatch(self, Parsed* parsed, list replies):
        if parsed.head.kind == WANT:
            self.want = as_object(parsed)
        cdef bint was_finished = self.finished
        Transmitter.dispatch(self, parsed, replies)
        if self.finished and not was_finished:
            # Packets that passed their deadline after the last frame that reached D.
            self.abandoned += self.state.next_seq - self.nack.next_seq

    cdef bytes transmit(self, CsiBody csi, list given_up):
        cdef SourceState* state = self.state
        cdef bint queues = self.has_load or self.traffic is not None
        cdef int64_t waiting = self.admit() if queues else MAX_PACKETS, at
        cdef list waited = []
        cdef Parsed written
        self.energy_before = state.energy
        fill_frame(state, Report(csi.snr_db, csi.age, csi.sr_snr_db, 0), waiting)
        self.frame = FrameBody(
            state.mode, state.power_db, state.first_seq, state.fresh,
            min(self.delivered, state.first_seq), 0, 0,
        )
        cdef int64_t first = state.first_seq - self.inherited
        cdef bint is_timed = self.has_load or state.rules.max_delay or state.rules.coordinated
        if queues and is_timed and not self.old_radio:
            waited = [self.clock - self.born(first + at) for at in range(state.fresh)]
        cdef list repeats = [state.repeated_seqs[at] for at in range(state.repeated)]
        cdef bytes data = self.write_frame(repeats, given_up, waited, False)
        cdef char* packets = room_in(data, state.fresh * self.size)
        if self.traffic is None:
            seal(packets, state.first_seq, state.fresh, self.size, self.payload, 0)
        else:
            payload = self.traffic.payload
            seal(packets, state.first_seq, state.fresh, self.size, payload, self.inherited)
        if self.repeats and state.fresh:
            parse(data, 0, &written)
            self.remember(&written)
        return data

    cdef int64_t admit(self) except? -1:
        """Skip the packets that are past their deadline, and count those that wait."""
        cdef int64_t index = self.state.next_seq - self.inherited
        cdef int64_t limit = self.state.rules.max_delay
        if self.traffic is None:
            self.arrived = arrived_by(&self.load, &self.load.newest, self.clock)
        else:
            self.arrived = self.traffic.begin_slot(self)
        while limit and index < self.arrived and self.born(index) + limit <= self.clock:
            self.state.next_seq += 1
            index += 1
        return self.arrived - index

    cdef int64_t born(self, int64_t index) except? -1:
        return born_in(&self.load, index) if self.traffic is None else self.traffic.born(index)

    cdef void retract(self, bint aired) noexcept:
        self.state.next_seq = self.state.first_seq
        if not aired:
            self.state.energy = self.energy_before

    cdef void acknowledge(self, Feedback feedback, bint from_destination) noexcept:
        if self.knows_totals and from_destination:
            take_ack(self.state, feedback, self.totals())
        elif self.state.closed_loop:
            self.state.core.take_feedback(self.state.core, &feedback)

    cdef bint take_nack(self, Parsed* parsed) except -1:
        cdef double relay_airtime = self.nack.relay_airtime
        cdef int64_t lost = self.state.seen.lost
        if not Transmitter.take_nack(self, parsed):
            return False
        # Numbers that D has seen and we have not used belong to an earlier source.
        cdef int64_t inherited = self.nack.next_seq - self.state.next_seq
        self.knows_totals = True
        self.delivered = max(self.delivered, self.nack.delivered)
        if inherited > 0 or self.nack.relay_airtime < relay_airtime:
            # One end has restarted, so these totals say nothing about our frames.
            self.state.seen = self.totals()
            self.state.seen.lost = max(self.state.seen.lost, lost)
        if inherited > 0:
            self.state.next_seq += inherited
            self.inherited += inherited
            self.retractable_slot, self.recent = -1, []
        return True

    cdef inline Totals totals(self) noexcept:
        return Totals(self.nack.lost, self.nack.relay_airtime, self.nack.relay_energy)
