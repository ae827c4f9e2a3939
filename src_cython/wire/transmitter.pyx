"""What source and relay share between a report and a frame: taking feedback, and deciding.

After a process has slept, each Python call costs microseconds, so this path makes few. The
destination is in no decision's way, and is plain Python.
"""

cimport cython
from libc.math cimport INFINITY, NAN, isnan
from libc.stdint cimport int64_t, uint64_t

from carq_rt.testbed.nodes._station cimport is_late
from carq_rt.testbed.wire._codec cimport as_object, header, write
from kernel.core cimport UNKNOWN
from wire.frame_log cimport ACK_MARGIN, ACKNOWLEDGED, LOGGED_FRAMES, NOT_SENT, OPEN, UNHEARD
from wire.frame_log cimport find_frame, frame_at, judge_unanswered, log_frame, note_ack
from wire.layout cimport ACK, CSI, FRAME, NACK, STOP, Body

from carq_rt.testbed.nodes.repeats import RepeatStore
from carq_rt.testbed.wire import messages
from carq_rt.testbed.wire.drops import log, worth_logging
from carq_rt.testbed.wire.messages import RETRANSMITTERS, MalformedError, MismatchError

cdef Py_ssize_t MAX_MESSAGE_BYTES = messages.MAX_MESSAGE_BYTES
cdef uint64_t MAX_COUNT = messages.MAX_COUNT


cdef enum:
    FIRST_PROBE = 256


@cython.auto_pickle(False)
cdef class Transmitter(Station):
    """Transmitter(node, plan, arq, closed_loop, repeats)"""

    def __init__(self, int node, plan, arq, bint closed_loop, bint repeats):
        Station.__init__(self, node, plan)
        self.arq = arq
        if repeats:
            self.store = RepeatStore(arq, node, self.size, self.protocol.transmissions, self.drops)
        self.next_probe = FIRST_PROBE if closed_loop else -1
        self.nack_slot = self.retractable_slot = -1
        self.snr_db, self.frame.power_db = NAN, -INFINITY

    cdef bytes transmit(self, CsiBody csi, list given_up):
        raise NotImplementedError

    cdef acknowledge(self, AckBody ack, int slots_ago, bint from_destination):
        raise NotImplementedError

    cdef int dispatch(self, Parsed* parsed, list replies) except -1:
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
            self.abandoned = len(self.settle(slot, parsed.body.word))
            self.finished = True
        return 0

    cdef take_csi(self, int64_t slot, CsiBody csi, list replies):
        if csi.mode >= len(self.frame_packets):
            raise MalformedError(f"there is no mode {csi.mode}")
        if not self.advance(slot):
            return
        cdef list given_up = self.settle(slot, csi.missed)
        if self.answered:
            self.close_unanswered(self.log.slowest_ack + ACK_MARGIN)
        if csi.mode >= 0:
            self.snr_db, csi.age = self.lowest_snr_db(csi.mode), NAN
        else:
            self.snr_db = self.believed_db(csi.snr_db, csi.tx_power_db)
        csi.snr_db = self.snr_db if self.answered else self.probed_db(self.snr_db)
        csi.sr_snr_db = self.believed_sr_db(csi.sr_snr_db)
        csi.age = 0 if isnan(csi.age) else csi.age
        self.retractable_slot = slot
        replies.append(self.transmit(csi, given_up))

    cdef double lowest_snr_db(self, int mode) except? -1:
        """An SNR that leads the controller to the mode that D chose from the same table."""
        for segment in self.policy().segments:
            if segment.mode == mode:
                return segment.from_db
        return -INFINITY

    cdef double probed_db(self, double snr_db) except? -1:
        """The report to decide on while no feedback has ever come.

        The radio may give none, or else no frame has been heard yet. A rare frame in the plan's
        most cautious mode tells which.
        """
        if self.log.decisions != self.next_probe:
            return snr_db
        if self.next_probe == FIRST_PROBE:
            log.info("no ACK has come yet; if the radio gives none, use the open loop")
        self.next_probe *= 2
        starts = [segment.from_db for segment in self.policy().segments if segment.mode]
        return max(starts[0], -50) if starts and snr_db > starts[0] else snr_db

    cdef take_ack(self, int64_t slot, AckBody ack):
        if not UNKNOWN <= ack.relayed <= <int64_t>ack.failed <= ack.sent <= MAX_MESSAGE_BYTES:
            raise MalformedError(f"{ack.failed} of {ack.sent} packets cannot have failed")
        cdef int ago = find_frame(&self.log, slot)
        if ago < 0 or frame_at(&self.log, ago).fate == ACKNOWLEDGED:
            self.drops.counts["stale"] += 1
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

    cdef count_unheard(self, int mode):
        self.unheard += 1
        if worth_logging(self.unheard):
            log.warning(
                "frames sent but not heard: %d, the last in mode %d; they count as failed",
                self.unheard,
                mode,
            )

    cdef bint take_nack(self, Parsed* parsed) except -1:
        cdef NackBody nack = parsed.body.nack
        if not (
            nack.retransmitter < len(RETRANSMITTERS)
            and max(nack.delivered, nack.lost) <= nack.next_seq <= MAX_COUNT
            and nack.delivered + nack.lost + nack.awaited == nack.next_seq
            and 0 <= nack.relay_airtime < 1e30
            and 0 <= nack.relay_energy < 1e30
        ):
            raise MalformedError("a NACK whose totals do not add up")
        if nack.retransmitter != self.retransmitter:
            raise MismatchError(
                f"its retransmitter is `{RETRANSMITTERS[nack.retransmitter]}` and ours is "
                f"`{RETRANSMITTERS[self.retransmitter]}`; start every node from the same plan"
            )
        if is_late(parsed.head.slot, self.nack_slot):
            self.drops.counts["stale"] += 1
            return False
        self.nack, self.nack_slot, self.answered = nack, parsed.head.slot, True
        if self.store is not None:
            self.new_nack = as_object(parsed)
        return True

    cdef list settle(self, int64_t slot, int64_t missed):
        """Bring the queue in line with what D has said. Returns what it awaits in vain."""
        # A relay's turn is the last of its slot, so the NACK beside it bears the next one's number.
        cdef int64_t due = self.slot + (self.node != 0)
        if max(slot - missed, 0) <= self.retractable_slot < slot:
            self.take_back()
        nack, self.new_nack, self.retractable_slot = self.new_nack, None, -1
        if nack is None:
            return []
        late_slots = due - self.nack_slot if is_late(self.nack_slot, due) else 0
        return self.store.follow(nack, self.clock, late_slots)

    cdef take_back(self):
        """The last frame never reached D, so its packets go out again."""
        cdef LoggedFrame* frame = frame_at(&self.log, 0)
        if frame.fate == ACKNOWLEDGED:
            # That ACK was the radio's own.
            self.count_unheard(frame.mode)
        self.close_unanswered(0)
        cdef bint aired = frame.fate == ACKNOWLEDGED or frame.fate == UNHEARD
        self.retracted += frame.mode and not aired
        self.arq.retract(aired)
        if self.store is not None:
            self.store.take_back()

    cdef bytes write_frame(self, list repeats, list dropped, list given_up, list waited):
        """Log `self.frame` and make it a message, with room at the end for its new packets."""
        cdef Body body
        cdef bytes packets = b""
        if self.store is not None:
            packets = self.store.take(repeats or dropped, self.clock)
        log_frame(
            &self.log,
            LoggedFrame(self.slot, self.frame.mode, len(repeats) + self.frame.fresh, False, OPEN),
        )
        self.frame.repeats, self.frame.given_up = len(repeats), len(given_up) + len(dropped)
        body.frame = self.frame
        return write(
            header(FRAME, self.node, self.table, self.slot, len(waited) > 0),
            &body,
            repeats + given_up + dropped + waited if self.frame.given_up or waited else repeats,
            packets if repeats else b"",
            self.frame.fresh * self.size,
        )

    cpdef restart(self):
        cdef int ago
        Station.restart(self)
        self.nack_slot = self.retractable_slot = -1
        for ago in range(LOGGED_FRAMES):
            self.log.frames[ago] = LoggedFrame(-1, 0, 0, False, OPEN)

    def follow(self, plan):
        self.arq.set_plan(plan)

    def counters(self):
        return {
            "snr_db": self.snr_db,
            "mode": self.frame.mode,
            "power_db": self.frame.power_db,
            "pending": self.arq.pending,
            "retracted": self.retracted,
            "unheard": self.unheard,
            "energy": self.arq.energy,
            "controller": self.arq.controller.explain()._asdict(),
        }
