# The destination's side of the protocol: checking CRCs, counting packets, sending feedback.

from cpython.bytes cimport PyBytes_AS_STRING, PyBytes_FromStringAndSize
from libc.math cimport NAN, isnan
from libc.stdint cimport INT64_MAX, UINT32_MAX, int64_t, uint64_t
from libc.string cimport memcpy

from arq.destination cimport DestinationState, count_relay_frame, drop_overdue, expire, skip_to
from arq.destination cimport relays_with_room, take_frame, take_rd_reports, take_repeat, write_off
from arq.framing cimport MAX_PACKETS, MAX_RELAYS, NOBODY, SOURCE
from arq.queue cimport Packet, length, peek
from arq.selection cimport best_sr_report
from carq_rt.arq._machines cimport DestinationArq
from carq_rt.testbed.wire._codec cimport as_object, count_packets, data_of, header, intact_flags
from carq_rt.testbed.wire._codec cimport malformed, room_in, write
from kernel.table cimport clip, to_linear
from wire.failures cimport Failure, Failures, assign_failures, note_heard
from wire.layout cimport ACK, CSI, FRAME, HEARD, MAX_COUNT, NACK, STOP
from wire.layout cimport AckBody, Body, CsiBody, FrameBody, NackBody, Parsed
from wire.layout cimport holder_of, listed, node_of, packets_of, seq_at, waits_in

from carq_rt.testbed.wire._codec import encode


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


cdef class CompiledDestination(CompiledStation):
    cdef DestinationState* ledger
    # The relays by index, and last the source.
    cdef Sender senders[MAX_RELAYS + 1]
    cdef Failures failures
    cdef bint knows_first_seq

    cdef attach(self, arq):
        self.ledger = &(<DestinationArq?>arq).state

    cdef void forget_slots(self) noexcept:
        cdef int holder
        for holder in range(SOURCE + 1):
            self.senders[holder].heard_slot, self.senders[holder].ack.sent = INT64_MAX, 0

    cdef inline bint transmits(self, int holder) noexcept:
        return holder == SOURCE or 0 <= holder < max(self.ledger.rules.relays, 1)

    cdef dispatch(self, Parsed* parsed, list replies):
        cdef int kind = parsed.head.kind, holder = holder_of(parsed.head.node)
        if kind == STOP:
            self.stop(parsed.head.slot, replies)
        elif kind == HEARD:
            if 0 <= holder < self.ledger.rules.relays and parsed.head.slot == self.failures.slot:
                note_heard(&self.failures, holder, parsed.tail, parsed.tail_bytes)
        elif kind != FRAME and kind != CSI:
            pass
        elif holder == NOBODY:
            malformed("a message about a node that does not transmit")
        elif not self.transmits(holder):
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
            if not self.knows_first_seq:
                self.knows_first_seq, self.first_seq = True, frame.first_seq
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
        # The intact packets, less the repeats that the ledger does not wait for.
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
                self.hold_failures(parsed, clock, intact, count)
        self.senders[holder].ack = AckBody(count, failed, -1)
        self.senders[holder].ack_slot = parsed.head.slot
        self.deliver_each(parsed, wanted, count, self.deliver)
        if (receiver := self.receiver) is not None:
            self.deliver_each(parsed, wanted, count, receiver.take)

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

    cdef void hold_failures(
        self, const Parsed* parsed, int64_t clock, const char* intact, int count
    ) noexcept:
        cdef Failures* failures = &self.failures
        cdef int at
        assign_failures(failures, self.ledger)
        failures.slot, failures.clock = parsed.head.slot, clock
        for at in range(count):
            failures.packets[failures.count] = Failure(seq_at(parsed, at), at, 0)
            failures.count += not intact[at]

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
        if (on_csi := self.on_csi) is not None:
            on_csi(as_object(parsed))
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
        """The source's report for a slot says that all of the one before has come."""
        cdef double sr_snr_db = NAN
        cdef int relay
        if self.ledger.rules.coordinated:
            self.choose_holders()
        drop_overdue(self.ledger, self.clock - 1)
        if self.ledger.rules.coordinated and self.ledger.rules.sr_reports:
            sr_snr_db = self.aimed_sr_db()
        self.acknowledge(slot, replies)
        if self.receiver is not None:
            replies.append(encode(self.receiver.end_slot(self)))
        self.pass_on_report(SOURCE, sr_snr_db, replies)
        for relay in range(MAX_RELAYS):
            if self.senders[relay].has_report:
                self.pass_on_report(relay, NAN, replies)

    cdef void choose_holders(self) noexcept:
        cdef AckBody* ack = &self.senders[SOURCE].ack
        cdef double rd_db[MAX_RELAYS]
        cdef int relay, reports = 0
        for relay in range(MAX_RELAYS):
            sender = &self.senders[relay]
            rd_db[relay] = sender.report.snr_db if sender.has_report else NAN
            reports += sender.has_report
        if reports:
            take_rd_reports(self.ledger, rd_db)
        ack.relayed = min(assign_failures(&self.failures, self.ledger), <int>ack.failed)

    cdef double aimed_sr_db(self) except? -1:
        """Of the relays' S-R reports, the one that the source should aim at, or NaN."""
        cdef double sr_db[MAX_RELAYS]
        cdef int relay
        for relay in range(MAX_RELAYS):
            sender = &self.senders[relay]
            sr_db[relay] = NAN
            if sender.has_report:
                sr_db[relay] = self.believed_sr_db(sender.report.sr_snr_db)
        return best_sr_report(&self.ledger.selection, relays_with_room(self.ledger), sr_db)

    cdef pass_on_report(self, int holder, double sr_snr_db, list replies):
        cdef Sender* sender = &self.senders[holder]
        cdef int64_t slot = sender.report_slot
        cdef Body body
        sender.has_report = False
        body.csi = CsiBody(
            sender.report.snr_db, 0, sender.report.age, -1, self.missed(holder, slot), sr_snr_db
        )
        if self.quantisers:
            body.csi.mode = self.quantise(node_of(holder), body.csi.snr_db, body.csi.age)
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
        cdef int at, holder
        self.acknowledge(slot + 1, replies)
        for at in range(SOURCE + 1):
            holder = at - 1 if at else SOURCE
            if self.transmits(holder):
                body.word = self.missed(holder, slot)
                self.reply(STOP, holder, slot, &body, False, replies)
        self.finished = True

    cdef reply(self, int kind, int holder, int64_t slot, Body* body, bint extended, list replies):
        head = header(kind, node_of(holder), self.table, slot, extended)
        replies.append(write(head, body, None, None, 0))

    cdef int64_t missed(self, int holder, int64_t slot) noexcept:
        # Slots before this process started never count: its predecessor may have had their frames.
        # Nor do those before the slot numbers wrapped.
        cdef Sender* sender = &self.senders[holder]
        sender.heard_slot = min(sender.heard_slot, slot - 1)
        return min(slot - 1 - sender.heard_slot, <int64_t>UINT32_MAX)
