# A relay: overhearing the source, and forwarding what the destination missed.

cdef class Relay(Transmitter):
    cdef RelayState* state
    # The packets in each frame on the air. The last FRAME message may need several.
    cdef readonly list frame_sizes
    # The values before that FRAME.
    cdef int64_t sent_slot_before
    cdef double airtime_before
    cdef double energy_before

    def __init__(self, plan, closed_loop, index=0):
        cdef RelayArq arq = RelayArq(plan, closed_loop, index)
        self.state, self.queue = &arq.state, &arq.state.queue
        self.repeats = index < arq.state.rules.relays
        super().__init__(node_of(index), plan, arq, closed_loop)

    def counters(self):
        return super().counters() | {"airtime": self.state.airtime}

    cdef dispatch(self, Parsed* parsed, list replies):
        if parsed.head.kind != FRAME or parsed.head.node != SOURCE_NODE:
            Transmitter.dispatch(self, parsed, replies)
        elif count_packets(parsed, self.frame_packets, self.size) and self.repeats:
            self.remember(parsed)
            if self.state.rules.coordinated:
                head = header(HEARD, self.node, self.table, parsed.head.slot, True)
                replies.append(write(head, &parsed.body, None, intact_flags(parsed, self.size), 0))

    cdef bytes transmit(self, CsiBody csi, list given_up):
        cdef RelayState* state = self.state
        self.sent_slot_before = state.sent_slot
        self.airtime_before, self.energy_before = state.airtime, state.energy
        cdef list dropped = self.pop_seqs(choose_action(state, self.clock, csi.snr_db, csi.age))
        if dropped:
            # They stay out of the queue until a NACK shows whether D has heard of this.
            self.send_again(dropped)
        cdef list repeats = self.pop_seqs(state.unframed)
        self.frame_sizes = []
        while state.unframed:
            self.frame_sizes.append(start_frame(state))
        self.frame.mode, self.frame.power_db = state.mode, state.power_db
        return self.write_frame(repeats, given_up + dropped, [], state.at_deadline)

    cdef list pop_seqs(self, size_t count):
        return [pop(self.queue) for _ in range(count)]

    cdef void retract(self, bint aired) noexcept:
        self.state.sent_slot = self.sent_slot_before
        if not aired:
            self.state.airtime, self.state.energy = self.airtime_before, self.energy_before

    cdef void acknowledge(self, Feedback feedback, bint from_destination) noexcept:
        feedback.relayed = UNKNOWN
        take_relay_ack(self.state, feedback, frame_at(&self.log, feedback.slots_ago).at_deadline)
