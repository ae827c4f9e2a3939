# The destination's side of the protocol: checking CRCs, counting packets, sending feedback.

cdef struct Sender:
    # The last slot that a frame came from, or INT64_MAX.
    int64_t heard_slot
    # The ACK that is due. It is for no packets if there is none.
    AckBody ack
    int64_t ack_slot
    # Where we choose who repeats, a relay's report waits for that of the source.
    bint has_report
    CsiBody report
    int64_t report_slot


cdef class Destination(Station):
    """`deliver` and the `receiver`'s `take` get each packet once. Repeated ones come late.

    Once a slot's packets are all in, the receiver's `end_slot` gives what to tell the source.
    """

    cdef DestinationState* ledger
    cdef public object deliver
    cdef public object receiver
    cdef public object on_csi
    # The first number that the source named, or None. Above 0, we follow another destination.
    cdef readonly object first_seq
    # Where only the mode is fed back, we look it up in each transmitter's table.
    cdef dict quantisers
    # The relays by index, and last the source.
    cdef Sender senders[MAX_RELAYS + 1]
    # The source's last frame, until the relays have said what they heard. By position: whether the
    # packet was intact, its number, and a bit for each relay that decoded it.
    cdef uint64_t held_slot
    cdef int64_t held_clock
    cdef bytes held_intact
    cdef uint64_t held_seqs[MAX_PACKETS]
    cdef uint8_t heard_by[MAX_PACKETS]

    def __init__(self, plan, deliver):
        cdef DestinationArq arq = DestinationArq(plan)
        self.ledger, self.deliver, self.held_intact = &arq.state, deliver, b""
        super().__init__(messages.DESTINATION, plan, arq)
        self.follow(plan)

    def counters(self):
        ledger = self.ledger
        fates = {"delivered": ledger.delivered, "lost": ledger.totals.lost}
        counters = fates | {"pending": ledger.pending, "delay_slots": self.arq.delay_slots()}
        return counters if self.receiver is None else counters | self.receiver.counters()

    cdef follow(self, plan):
        quantisers = {}
        if plan.csi == "mode":
            quantisers[SOURCE] = Controller(plan, "source")
            for relay in range(max(self.ledger.rules.relays, 1)):
                quantisers[relay] = Controller(plan, "relay", relay)
        self.quantisers = quantisers

    cpdef restart(self):
        cdef int holder
        self.slot = -1
        for holder in range(SOURCE + 1):
            self.senders[holder].heard_slot, self.senders[holder].ack.sent = INT64_MAX, 0

    cdef dispatch(self, Parsed* parsed, list replies):
        cdef int kind = parsed.head.kind, holder = holder_of(parsed.head.node)
        cdef size_t at
        if kind == STOP:
            self.stop(parsed.head.slot, replies)
        elif kind == HEARD:
            if 0 <= holder < self.ledger.rules.relays and parsed.head.slot == self.held_slot:
                for at in range(min(parsed.tail_bytes, <size_t>MAX_PACKETS)):
                    self.heard_by[at] |= (parsed.tail[at] != 0) << holder
        elif kind != FRAME and kind != CSI:
            pass
        elif holder == NOBODY:
            raise BadMessageError("a message about a node that does not transmit")
        elif max(self.ledger.rules.relays, 1) <= holder < SOURCE:
            self.drops.complain(f"leaving out relay {holder}: the plan lacks it")
        elif kind == FRAME:
            self.take_frame(parsed, holder)
        else:
            self.take_report(parsed, holder, replies)

    cdef take_frame(self, Parsed* parsed, int holder):
        cdef DestinationState* ledger = self.ledger
        cdef FrameBody* frame = &parsed.body.frame
        cdef int count = count_packets(parsed, self.frame_packets, self.size), part
        cdef size_t at
        if holder == SOURCE:
            # A new ledger inherits its predecessor's total. All other earlier packets are lost.
            if ledger.next_seq == 0:
                ledger.next_seq = ledger.delivered = frame.delivered
            if not skip_to(ledger, frame.first_seq):
                return self.drops.count("stale")
            if self.first_seq is None:
                self.first_seq = frame.first_seq
        self.senders[holder].heard_slot = parsed.head.slot
        if count:
            self.take_packets(parsed, holder, count)
        for at in range(frame.given_up):
            write_off(ledger, listed(parsed, frame.repeats + at))
        # More packets than one frame holds are charged frame by frame, as the relay sent them.
        while count and holder != SOURCE:
            part = min(count, ledger.framing.relay_packets[frame.mode])
            count_relay_frame(ledger, frame.mode, to_linear(clip(frame.power_db, -1000, 100)), part)
            count -= part

    cdef take_packets(self, Parsed* parsed, int holder, int count):
        cdef FrameBody* frame = &parsed.body.frame
        cdef int64_t clock = self.clock_at(parsed.head.slot)
        cdef bytes flags = intact_flags(parsed, self.size)
        cdef const char* intact = PyBytes_AS_STRING(flags)
        # The intact packets, without the repeats that the ledger does not wait for.
        cdef bytes wanted_flags = PyBytes_FromStringAndSize(NULL, count)
        cdef char* wanted = <char*>memcpy(PyBytes_AS_STRING(wanted_flags), intact, count)
        cdef int at, failed = 0
        for at in range(count):
            failed += not intact[at]
        for at in range(<int>frame.repeats):
            wanted[at] = take_repeat(self.ledger, clock, frame.mode, listed(parsed, at), intact[at])
        if holder == SOURCE:
            self.take_fresh(parsed, clock, intact + frame.repeats)
            if self.ledger.rules.coordinated:
                self.assign_failures()
                self.held_slot, self.held_clock, self.held_intact = parsed.head.slot, clock, flags
                for at in range(count):
                    self.held_seqs[at], self.heard_by[at] = seq_at(parsed, at), 0
        self.senders[holder].ack = plain_ack(count, failed)
        self.senders[holder].ack_slot = parsed.head.slot
        self.deliver_each(parsed, wanted, count, self.deliver)
        if self.receiver is not None:
            self.deliver_each(parsed, wanted, count, self.receiver.take)

    cdef void take_fresh(self, const Parsed* parsed, int64_t clock, const char* intact) noexcept:
        cdef const FrameBody* frame = &parsed.body.frame
        cdef int bad[MAX_PACKETS]
        cdef int64_t born[MAX_PACKETS]
        cdef size_t first_wait = <size_t>frame.repeats + frame.given_up
        cdef int at, failed = 0
        for at in range(frame.fresh):
            bad[failed] = at
            failed += not intact[at]
        for at in range(<int>waits_in(parsed)):
            born[at] = clock - <int64_t>min(listed(parsed, first_wait + at), <uint64_t>MAX_COUNT)
        take_frame(
            self.ledger, clock, frame.mode, frame.first_seq, frame.fresh,
            &born[0] if waits_in(parsed) else NULL, bad, failed,
        )

    cdef int assign_failures(self) except -1:
        """Choose who repeats each failed packet. Returns how many went to relays."""
        cdef int at, relayed = 0, holder
        for at in range(len(self.held_intact)):
            if not self.held_intact[at] and (packet := find(self.ledger, self.held_seqs[at])):
                holder = assign(self.ledger, self.held_clock, packet, self.heard_by[at])
                relayed += 0 <= holder < SOURCE
        self.held_intact = b""
        return relayed

    cdef deliver_each(self, const Parsed* parsed, const char* wanted, int count, deliver):
        cdef Py_ssize_t at
        for at in range(0 if deliver is None else count):
            if wanted[at]:
                deliver(seq_at(parsed, at), data_of(packets_of(parsed) + at * self.size, self.size))

    cdef inline int64_t clock_at(self, int64_t slot) noexcept:
        return self.clock + min(slot - self.slot, 0)

    cdef take_report(self, Parsed* parsed, int holder, list replies):
        cdef Sender* sender = &self.senders[holder]
        cdef int64_t slot = parsed.head.slot
        if holder == SOURCE:
            if not self.advance(slot):
                return
            expire(self.ledger, self.clock, (<DestinationArq>self.arq).longest_wait)
        if self.on_csi is not None:
            self.on_csi(as_object(parsed))
        sender.report, sender.report_slot = parsed.body.csi, slot
        sender.report.snr_db = self.believed_db(sender.report.snr_db, sender.report.tx_power_db)
        if holder == SOURCE:
            self.end_slot(slot, replies)
        elif self.ledger.rules.coordinated:
            sender.has_report = True
        else:
            # The relay's turn in one slot and the source's in the next share a NACK.
            if not len(replies):
                drop_overdue(self.ledger, self.clock_at(slot))
                self.acknowledge(slot + 1, replies)
            self.pass_on_report(holder, NAN, replies)

    cdef end_slot(self, int64_t slot, list replies):
        """The source's report for a slot means that everything of the previous slot has arrived."""
        cdef DestinationState* ledger = self.ledger
        cdef AckBody* ack = &self.senders[SOURCE].ack
        cdef double rd_db[MAX_RELAYS]
        cdef double sr_db[MAX_RELAYS]
        cdef double aimed_db = NAN
        cdef int relay, reports = 0
        if ledger.rules.coordinated:
            for relay in range(MAX_RELAYS):
                rd_db[relay] = sr_db[relay] = NAN
                if (sender := &self.senders[relay]).has_report:
                    rd_db[relay] = sender.report.snr_db
                    sr_db[relay] = self.believed_sr_db(sender.report.sr_snr_db)
                    reports += 1
            if reports:
                take_rd_reports(ledger, rd_db)
            ack.relayed = min(self.assign_failures(), <int>ack.failed)
        drop_overdue(ledger, self.clock - 1)
        if ledger.rules.coordinated and ledger.rules.sr_reports:
            aimed_db = best_sr_report(&ledger.selection, relays_with_room(ledger), sr_db)
        self.acknowledge(slot, replies)
        if self.receiver is not None:
            replies.append(encode(self.receiver.end_slot(self)))
        self.pass_on_report(SOURCE, aimed_db, replies)
        for relay in range(MAX_RELAYS):
            if self.senders[relay].has_report:
                self.pass_on_report(relay, NAN, replies)

    cdef pass_on_report(self, int holder, double sr_snr_db, list replies):
        cdef Sender* sender = &self.senders[holder]
        cdef int64_t slot = sender.report_slot
        cdef Body body
        sender.has_report = False
        body.csi = CsiBody(
            sender.report.snr_db, 0, sender.report.age, -1, self.missed(holder, slot), sr_snr_db
        )
        if self.quantisers:
            age = None if isnan(body.csi.age) else body.csi.age
            body.csi.mode = self.quantisers[holder].decide(body.csi.snr_db, age=age)[0]
            body.csi.snr_db = body.csi.age = NAN
        self.reply(CSI, holder, slot, &body, not isnan(sr_snr_db), replies)

    cdef acknowledge(self, int64_t slot, list replies):
        cdef Body body
        cdef int holder
        replies.append(self.write_nack(slot))
        for holder in range(SOURCE + 1):
            sender = &self.senders[holder]
            if sender.ack.sent:
                body.ack = sender.ack
                self.reply(ACK, holder, sender.ack_slot, &body, body.ack.relayed >= 0, replies)
                sender.ack.sent = 0

    cdef bytes write_nack(self, int64_t slot):
        cdef const DestinationState* ledger = self.ledger
        cdef const Packet* packet
        cdef bint chosen = ledger.rules.coordinated
        cdef size_t index, at = 0, awaited = ledger.pending, room = awaited * (10 if chosen else 8)
        cdef Body body
        body.nack = NackBody(
            self.retransmitter, ledger.next_seq, ledger.delivered, ledger.totals.lost,
            ledger.totals.relay_airtime, ledger.totals.relay_energy, awaited,
        )
        data = write(header(NACK, self.node, self.table, slot, chosen), &body, None, None, room)
        cdef char* lists = room_in(data, room)
        for index in range(length(&ledger.missing)):
            packet = peek(&ledger.missing, index)
            if packet.mode and at < awaited:
                memcpy(lists + 8 * at, &packet.seq, 8)
                if chosen:
                    lists[8 * awaited + at] = node_of(packet.holder)
                    lists[9 * awaited + at] = packet.tries
                at += 1
        return data

    cdef stop(self, int64_t slot, list replies):
        cdef Body body
        self.acknowledge(slot + 1, replies)
        for holder in [SOURCE, *range(max(self.ledger.rules.relays, 1))]:
            body.word = self.missed(holder, slot)
            self.reply(STOP, holder, slot, &body, False, replies)
        self.finished = True

    cdef reply(self, int kind, int holder, int64_t slot, Body* body, bint extended, list replies):
        head = header(kind, node_of(holder), self.table, slot, extended)
        replies.append(write(head, body, None, None, 0))

    cdef int64_t missed(self, int holder, int64_t slot) noexcept:
        # Slots before this process started never count: its predecessor may have had their frames.
        # Slots before the slot numbers wrapped do not count either.
        cdef Sender* sender = &self.senders[holder]
        sender.heard_slot = min(sender.heard_slot, slot - 1)
        return min(slot - 1 - sender.heard_slot, <int64_t>UINT32_MAX)
