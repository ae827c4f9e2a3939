# What source and relay share between a report and a frame: taking feedback, and deciding.

from libc.math cimport INFINITY, NAN, isnan
from libc.stdint cimport int64_t, uint64_t

from arq.framing cimport SOURCE
from arq.queue cimport Packet, Queue, Undo, insert, remove, rewind
from carq_rt.testbed.wire._codec cimport as_object, header, malformed, write
from kernel.core cimport UNKNOWN
from wire.frame_log cimport ACK_MARGIN, ACKNOWLEDGED, LOGGED_FRAMES, NOT_SENT, OPEN, UNHEARD
from wire.frame_log cimport FrameLog, LoggedFrame
from wire.frame_log cimport find_frame, frame_at, judge_unanswered, log_frame, note_ack
from wire.layout cimport ACK, CHOSEN, CSI, FRAME, MAX_COUNT, MAX_MESSAGE_BYTES, NACK, SOURCE_NODE
from wire.layout cimport STOP, AckBody, Body, CsiBody, FrameBody, NackBody, Parsed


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
    # None once the queue has been brought in line with it.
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
            self.finish(self.settle(slot, parsed.body.word))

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
            self.count_stale()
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
            self.count_stale()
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
            # That ACK was the radio's own.
            self.count_unheard(frame.mode)
        self.close_unanswered(0)
        cdef bint aired = frame.fate == ACKNOWLEDGED or frame.fate == UNHEARD
        self.retracted += frame.mode != 0 and not aired
        rewind(self.queue, self.undo)
        self.retract(aired)
        if self.store is not None:
            self.store.take_back()

    cdef bytes write_frame(self, list repeats, list dropped, list given_up, list waited):
        """Log `self.frame` and make it a message, with room at the end for its new packets."""
        cdef Body body
        cdef bytes packets = None
        if self.store is not None:
            packets = self.store.take(repeats if len(repeats) else dropped, self.clock)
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
