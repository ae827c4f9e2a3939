# Source and relay between a report and a frame: taking feedback, deciding, and filling the frame.

from libc.math cimport INFINITY, NAN, isnan
from libc.stdint cimport int64_t, uint64_t

from arq.framing cimport MAX_PACKETS, SOURCE, Totals
from arq.queue cimport Packet, Queue, Undo, insert, pop, remove, rewind
from arq.relay cimport RelayState, choose_action, start_frame, take_relay_ack
from arq.source cimport SourceState, fill_frame, skip_packets, take_ack
from carq_rt.arq._machines cimport RelayArq, SourceArq
from carq_rt.testbed.wire._codec cimport as_object, count_packets, header, intact_flags, malformed
from carq_rt.testbed.wire._codec cimport parse, room_in, seal, write
from emulator.traffic cimport Arrivals, arrived_by, born_in, start_arrivals
from kernel.core cimport UNKNOWN, Feedback, Report
from wire.frame_log cimport ACKNOWLEDGED, ACK_MARGIN, LOGGED_FRAMES, NOT_SENT, OPEN, UNHEARD
from wire.frame_log cimport FrameLog, LoggedFrame, find_frame, frame_at, judge_unanswered
from wire.frame_log cimport log_frame, note_ack
from wire.layout cimport ACK, CHOSEN, CSI, FRAME, HEARD, MAX_COUNT, MAX_MESSAGE_BYTES, NACK
from wire.layout cimport SOURCE_NODE, STOP, WANT, AckBody, Body, CsiBody, FrameBody, NackBody
from wire.layout cimport Parsed


cdef class CompiledTransmitter(CompiledStation):
    # None for a node that never repeats.
    cdef public object store
    # Both lie in the role's state machine.
    cdef Queue* queue
    cdef Undo* undo
    cdef FrameLog log
    cdef double snr_db
    # The last frame, which can be taken back until the next is decided.
    cdef FrameBody frame
    cdef int64_t retractable_slot
    cdef NackBody nack
    cdef int64_t nack_slot
    # The newest NACK as an object, or None once the store has followed it.
    cdef object new_nack
    # Whether any ACK or NACK has ever come. Until then the decision of this number is a probe.
    cdef bint answered
    cdef public int64_t next_probe
    cdef readonly int64_t retracted

    def __cinit__(self):
        self.snr_db, self.frame.power_db = NAN, -INFINITY

    @property
    def last_decision(self):
        """(snr_db, mode, power_db)"""
        return self.snr_db, self.frame.mode, self.frame.power_db

    def enqueue(self, int64_t slot, uint64_t seq, int tries, /):
        """Queue a NACKed packet that has been sent `tries` times. False if the queue is full."""
        return insert(self.queue, Packet(seq, 0, slot, tries, SOURCE, 0))

    def discard(self, seqs, /):
        """Forget queued packets that D no longer waits for."""
        remove(self.queue, seqs)

    cdef bytes transmit(self, CsiBody csi, list given_up):
        """Decide, and write the frame."""

    cdef void acknowledge(self, AckBody ack, int slots_ago, bint from_destination) noexcept:
        """Tell the controller of a frame's fate."""

    cdef void retract(self, bint aired) noexcept:
        """Undo the last frame in all but the queue. If it was `aired` its cost stands."""

    cdef void forget_slots(self) noexcept:
        cdef int ago
        self.nack_slot = self.retractable_slot = -1
        for ago in range(LOGGED_FRAMES):
            self.log.frames[ago] = LoggedFrame(-1, 0, 0, False, OPEN)

    cdef dispatch(self, Parsed* parsed, list replies):
        cdef int kind = parsed.head.kind
        cdef int64_t slot = parsed.head.slot
        if kind == NACK:
            self.take_nack(parsed)
        elif parsed.head.node != self.node:
            pass
        elif kind == CSI:
            self.take_csi(slot, parsed.body.csi, replies)
        elif kind == ACK:
            self.take_ack(slot, parsed.body.ack)
        elif kind == STOP and not self.finished:
            self.abandoned, self.finished = len(self.settle(slot, parsed.body.word)), True

    cdef take_csi(self, int64_t slot, CsiBody csi, list replies):
        if csi.mode >= len(self.frame_packets):
            malformed("a CSI with a mode that the table lacks")
        if not self.advance(slot):
            return
        cdef list given_up = self.settle(slot, csi.missed)
        if self.answered:
            self.close_unanswered(self.log.slowest_ack + ACK_MARGIN)
        if csi.mode >= 0:
            self.snr_db, csi.age = self.lowest_snr_db(csi.mode), NAN
        else:
            self.snr_db = self.believed_db(csi.snr_db, csi.tx_power_db)
        csi.snr_db = self.snr_db
        if not self.answered and self.log.decisions == self.next_probe:
            csi.snr_db = self.probed_db(self.snr_db)
        csi.sr_snr_db = self.believed_sr_db(csi.sr_snr_db)
        csi.age = 0 if isnan(csi.age) else csi.age
        self.retractable_slot = slot
        replies.append(self.transmit(csi, given_up))

    cdef take_ack(self, int64_t slot, AckBody ack):
        if not UNKNOWN <= ack.relayed <= <int64_t>ack.failed <= ack.sent <= MAX_MESSAGE_BYTES:
            malformed("an ACK whose counts cannot be true")
        cdef int ago = find_frame(&self.log, slot)
        if ago < 0 or frame_at(&self.log, ago).fate == ACKNOWLEDGED:
            self.drops.count("stale")
        elif ack.sent == 0:
            frame_at(&self.log, ago).fate = NOT_SENT
        else:
            self.answered = True
            if frame_at(&self.log, ago).fate != UNHEARD:
                self.acknowledge(ack, ago, True)
            note_ack(&self.log, ago, ack.sent)

    cdef close_unanswered(self, int ago):
        cdef LoggedFrame* frame = frame_at(&self.log, ago)
        if judge_unanswered(&self.log, ago):
            self.acknowledge(AckBody(frame.packets, frame.packets, UNKNOWN), ago, False)
            self.count_unheard(frame.mode)

    cdef bint take_nack(self, Parsed* parsed) except -1:
        cdef NackBody nack = parsed.body.nack
        if not (
            nack.retransmitter <= CHOSEN
            and max(nack.delivered, nack.lost) <= nack.next_seq <= MAX_COUNT
            and nack.delivered + nack.lost + nack.awaited == nack.next_seq
            and 0 <= nack.relay_airtime < 1e30
            and 0 <= nack.relay_energy < 1e30
        ):
            malformed("a NACK whose totals do not add up")
        if nack.retransmitter != self.retransmitter:
            self.refuse_retransmitter(nack.retransmitter)
        if is_late(parsed.head.slot, self.nack_slot):
            self.drops.count("stale")
            return False
        self.nack, self.nack_slot, self.answered = nack, parsed.head.slot, True
        if self.store is not None:
            self.new_nack = as_object(parsed)
        return True

    cdef list settle(self, int64_t slot, int64_t missed):
        """Bring the queue in line with what D has said. Returns what it awaits in vain."""
        # A relay's turn is the last of its slot, so the NACK beside it bears the next one's number.
        cdef int64_t due = self.slot + (self.node != SOURCE_NODE)
        if max(slot - missed, 0) <= self.retractable_slot < slot:
            self.take_back()
        nack, self.new_nack, self.retractable_slot = self.new_nack, None, -1
        if nack is None:
            return []
        cdef int64_t late_slots = due - self.nack_slot if is_late(self.nack_slot, due) else 0
        return self.store.follow(nack, self.clock, late_slots)

    cdef take_back(self):
        """The last frame never reached D, so its packets go out again."""
        cdef LoggedFrame* frame = frame_at(&self.log, 0)
        if frame.fate == ACKNOWLEDGED:
            # D never had the frame, so the ACK was the radio's, saying that it was not heard.
            self.count_unheard(frame.mode)
        self.close_unanswered(0)
        cdef bint aired = frame.fate == ACKNOWLEDGED or frame.fate == UNHEARD
        self.retracted += frame.mode != 0 and not aired
        rewind(self.queue, self.undo)
        self.retract(aired)
        if taken := self.taken():
            self.store.take_back(taken)

    cdef dict taken(self):
        """The packets that the last frame took from the queue, with the tries they had had."""
        cdef dict tries = {}
        cdef size_t at
        for at in range(self.undo.head_after - self.undo.head):
            packet = &self.queue.packets[(self.undo.head + at) & self.queue.mask]
            tries[packet.seq] = packet.tries
        return tries

    cdef bytes write_frame(self, list repeats, list dropped, list given_up, list waited):
        """Log `self.frame` and make it a message, with room at the end for its new packets."""
        cdef Body body
        cdef bytes packets = None
        if len(repeats) or len(dropped):
            packets = self.store.take(self.taken(), self.clock)
        log_frame(
            &self.log,
            LoggedFrame(self.slot, self.frame.mode, len(repeats) + self.frame.fresh, False, OPEN),
        )
        self.frame.repeats, self.frame.given_up = len(repeats), len(given_up) + len(dropped)
        body.frame = self.frame
        return write(
            header(FRAME, self.node, self.table, self.slot, len(waited) > 0),
            &body,
            repeats + given_up + dropped + waited if self.frame.given_up + len(waited) else repeats,
            packets if self.frame.repeats else None,
            self.frame.fresh * self.size,
        )


cdef class PoissonArrivals:
    """PoissonArrivals(per_slot, seed): the traffic that `simulate` draws."""

    cdef Arrivals arrivals
    cdef int64_t first_seq

    def __init__(self, double per_slot, uint64_t seed, /):
        self.arrivals = start_arrivals(seed, per_slot)

    def end_seq(self, clock, /):
        return self.first_seq + arrived_by(&self.arrivals, &self.arrivals.newest, clock)

    def overdue_seq(self, clock, /):
        return self.first_seq + arrived_by(&self.arrivals, &self.arrivals.expired, clock)

    def born(self, seq, /):
        return born_in(&self.arrivals, <int64_t>seq - self.first_seq)

    def renumber(self, step, /):
        self.first_seq += step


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


cdef class CompiledRelay(CompiledTransmitter):
    cdef RelayState* state
    cdef int64_t sent_slot_before

    cdef attach(self, arq):
        self.state = &(<RelayArq?>arq).state
        self.queue, self.undo = &self.state.queue, &self.state.undo

    cdef dispatch(self, Parsed* parsed, list replies):
        if parsed.head.kind != FRAME or parsed.head.node != SOURCE_NODE:
            CompiledTransmitter.dispatch(self, parsed, replies)
        elif count_packets(parsed, self.frame_packets, self.size) and self.store is not None:
            self.store.remember(as_object(parsed))
            if self.state.rules.coordinated:
                head = header(HEARD, self.node, self.table, parsed.head.slot, True)
                replies.append(write(head, &parsed.body, None, intact_flags(parsed, self.size), 0))

    cpdef tuple pop_frames(self, int64_t slot, double snr_db, double age):
        """Decide for a slot. Returns its frames, as lists of seqs, and the seqs that it drops."""
        cdef RelayState* state = self.state
        cdef list frames = []
        cdef int count
        state.undo = Undo(True, state.queue.head, state.queue.tail, 0, state.airtime, state.energy)
        self.sent_slot_before = state.sent_slot
        dropped = self.pop_seqs(choose_action(state, slot, snr_db, age))
        while count := start_frame(state):
            frames.append(self.pop_seqs(count))
        state.undo.head_after = state.queue.head
        return frames, dropped

    cdef list pop_seqs(self, size_t count):
        return [pop(self.queue) for _ in range(count)]

    cdef bytes transmit(self, CsiBody csi, list given_up):
        cdef tuple popped = CompiledRelay.pop_frames(self, self.clock, csi.snr_db, csi.age)
        cdef list repeats = []
        for frame in <list>popped[0]:
            repeats += frame
        self.frame.mode, self.frame.power_db = self.state.mode, self.state.power_db
        data = self.write_frame(repeats, popped[1], given_up, [])
        frame_at(&self.log, 0).at_deadline = self.state.at_deadline
        return data

    cdef void retract(self, bint aired) noexcept:
        self.state.sent_slot = self.sent_slot_before
        if not aired:
            self.state.airtime, self.state.energy = self.undo.airtime, self.undo.energy

    cdef void acknowledge(self, AckBody ack, int slots_ago, bint from_destination) noexcept:
        cdef bint at_deadline = frame_at(&self.log, slots_ago).at_deadline
        take_relay_ack(self.state, ack.sent, ack.failed, at_deadline, slots_ago)
