# What source and relay share, between a report and a frame: feedback, and undoing a frame.

cdef enum:
    FIRST_PROBE = 256


cdef inline Feedback feedback_in(AckBody ack, int slots_ago) noexcept:
    cdef Feedback feedback = feedback_of_slot(ack.sent, ack.failed, ack.relayed, slots_ago)
    feedback.mode, feedback.power_db = ack.mode, ack.power_db
    return feedback


cdef class Transmitter(Repeater):
    cdef FrameLog log
    # The last decision. Its frame can be taken back until the next is decided.
    cdef double snr_db
    cdef FrameBody frame
    cdef int64_t frame_clock
    cdef int64_t retractable_slot
    cdef bint nack_is_new
    # Whether any ACK or NACK has ever come. Until then, decision `next_probe` is a probe.
    cdef bint answered
    cdef int64_t next_probe
    # Frames that were never sent, and frames that were sent but not heard.
    cdef readonly int64_t retracted
    cdef readonly int64_t unheard

    def __init__(self, node, plan, arq, closed_loop, needs_version_2=False):
        super().__init__(node, plan, arq, needs_version_2)
        self.transmissions = protocol_of(plan).transmissions
        self.snr_db, self.frame.power_db = NAN, -INFINITY
        self.next_probe = FIRST_PROBE if closed_loop else -1

    def counters(self):
        sums = self.arq.sums()
        return {
            "snr_db": self.snr_db,
            "mode": self.frame.mode,
            "power_db": self.frame.power_db,
            "pending": sums["pending"],
            "retracted": self.retracted,
            "unheard": self.unheard,
            "energy": sums["energy"],
            "controller": self.arq.controller.explain()._asdict(),
            "modes": [row._asdict() for row in self.arq.controller.mode_statistics() if row.frames],
        }

    cdef bytes transmit(self, CsiBody csi, list given_up):
        """Decide, and write the frame."""

    cdef void acknowledge(self, Feedback feedback, bint from_destination) noexcept:
        """Tell the controller what happened to a frame."""

    cdef void retract(self, bint aired) noexcept:
        """Undo the last frame, except in the queue. If it was `aired`, its cost is kept."""

    cpdef restart(self):
        cdef int ago
        self.slot = self.nack_slot = self.retractable_slot = -1
        for ago in range(LOGGED_FRAMES):
            self.log.frames[ago] = LoggedFrame(-1, 0, 0, False, OPEN)

    cdef follow(self, plan):
        self.arq.controller.set_plan(plan)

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
            raise BadMessageError("a CSI with a mode that the table lacks")
        if not self.advance(slot):
            return
        cdef list given_up = self.settle(slot, csi.missed)
        if self.answered:
            self.close_unanswered(self.log.slowest_ack + ACK_MARGIN)
        if csi.mode >= 0:
            # D chose the mode from the same table, so this SNR leads the controller to it.
            self.snr_db, csi.age = self.thresholds_db().get(csi.mode, -INFINITY), NAN
        else:
            self.snr_db = self.believed_db(csi.snr_db, csi.tx_power_db)
        csi.snr_db = self.snr_db
        if not self.answered and self.log.decisions == self.next_probe:
            csi.snr_db = self.probed_db()
        csi.sr_snr_db = self.believed_sr_db(csi.sr_snr_db)
        csi.age = 0 if isnan(csi.age) else csi.age
        self.retractable_slot, self.frame_clock = slot, self.clock
        replies.append(self.transmit(csi, given_up))

    cdef dict thresholds_db(self):
        """The lowest SNR at which our table has each mode."""
        cdef int holder = holder_of(self.node)
        policy = self.plan.source if holder == SOURCE else policy_of(self.plan, "relay", holder)
        return {segment.mode: segment.from_db for segment in reversed(policy.segments)}

    cdef double probed_db(self) except? -1:
        """The report to decide on in a probe, which is made while no feedback has ever come.

        Either the radio gives no feedback, or no frame has been heard yet. An occasional frame in
        the plan's most robust mode shows which.
        """
        if self.next_probe == FIRST_PROBE:
            log.info("no ACK has come yet; if the radio gives none, use the open loop")
        self.next_probe *= 2
        starts = [from_db for mode, from_db in self.thresholds_db().items() if mode]
        return max(min(starts), -50) if starts and self.snr_db > min(starts) else self.snr_db

    cdef take_ack(self, int64_t slot, AckBody ack):
        if not UNKNOWN <= ack.relayed <= <int64_t>ack.failed <= ack.sent <= MAX_MESSAGE_BYTES:
            raise BadMessageError("an ACK whose counts cannot be true")
        if not UNKNOWN <= ack.mode < len(self.frame_packets) or (ack.mode == 0 and ack.sent):
            raise BadMessageError("an ACK with a mode that the table lacks")
        if ack.sent and fabs(ack.power_db) > LARGEST_POWER_DB:
            raise BadMessageError("an ACK with a power that no radio has")
        cdef int ago = find_frame(&self.log, slot)
        if ago < 0 or frame_at(&self.log, ago).fate == ACKNOWLEDGED:
            self.drops.count("stale")
        elif ack.sent == 0:
            frame_at(&self.log, ago).fate = NOT_SENT
        else:
            self.answered = True
            if frame_at(&self.log, ago).fate != UNHEARD:
                self.acknowledge(feedback_in(ack, ago), True)
            note_ack(&self.log, ago, ack.sent)

    cdef close_unanswered(self, int ago):
        """Give up waiting for a frame's ACK. The last of a run of such frames counts as failed."""
        cdef LoggedFrame* frame = frame_at(&self.log, ago)
        if frame.fate != OPEN or frame.packets == 0:
            return
        if self.log.unanswered[frame.mode] < UNHEARD_RUN - 1:
            self.log.unanswered[frame.mode] += 1
            frame.fate = NOT_SENT
        else:
            frame.fate = UNHEARD
            self.acknowledge(feedback_in(plain_ack(frame.packets, frame.packets), ago), False)
            self.count_unheard(frame.mode)

    cdef count_unheard(self, int mode):
        self.unheard += 1
        form = "frames sent but not heard: %d, the last in mode %d; they count as failed"
        self.drops.log_rarely(form, self.unheard, mode)

    cdef bint take_nack(self, Parsed* parsed) except -1:
        cdef NackBody nack = parsed.body.nack
        if not (
            nack.retransmitter <= CHOSEN
            and max(nack.delivered, nack.lost) <= nack.next_seq <= MAX_COUNT
            and nack.delivered + nack.lost + nack.awaited == nack.next_seq
            and 0 <= nack.relay_airtime < 1e30
            and 0 <= nack.relay_energy < 1e30
        ):
            raise BadMessageError("a NACK whose totals do not add up")
        if nack.retransmitter != self.retransmitter:
            raise BadMessageError(
                f"its retransmitter is `{messages.RETRANSMITTERS[nack.retransmitter]}` and ours is "
                f"`{messages.RETRANSMITTERS[self.retransmitter]}`; start all nodes from one plan",
                "refused",
            )
        if is_late(parsed.head.slot, self.nack_slot):
            self.drops.count("stale")
            return False
        self.nack, self.nack_slot, self.answered = nack, parsed.head.slot, True
        self.nack_lists, self.nack_is_new = parsed.tail[:parsed.tail_bytes], True
        return True

    cdef list settle(self, int64_t slot, int64_t missed):
        """Update the queue from D's NACK. Returns the requested packets that we cannot resend."""
        # A relay's turn is the last of its slot, so the NACK with it has the next slot's number.
        cdef int64_t due = self.slot + (self.node != SOURCE_NODE), covered = self.clock
        cdef bint has_news = self.nack_is_new
        if not self.nack_is_new:
            covered = NEVER
        elif is_late(self.nack_slot, due):
            # It was made before our newest repeats reached D.
            covered = max(self.clock - 1 - (due - self.nack_slot), <int64_t>NEVER)
        if max(slot - missed, 0) <= self.retractable_slot < slot:
            self.take_back()
            has_news = True
        self.nack_is_new, self.retractable_slot = False, -1
        return self.rebuild_queue(covered) if has_news and self.repeats else []

    cdef take_back(self):
        """The last frame never reached D, so its packets go out again."""
        cdef LoggedFrame* frame = frame_at(&self.log, 0)
        if frame.fate == ACKNOWLEDGED:
            # D never had the frame, so the ACK was the radio's, saying that it was not heard.
            self.count_unheard(frame.mode)
        self.close_unanswered(0)
        cdef bint aired = frame.fate == ACKNOWLEDGED or frame.fate == UNHEARD
        self.retracted += frame.mode != 0 and not aired
        self.retract(aired)
        self.unsend(self.frame_clock)

    cdef bytes write_frame(self, list repeats, list given_up, list waited, bint at_deadline):
        """Log `self.frame` and make it a message, with room at the end for its new packets."""
        cdef Body body
        self.frame.repeats, self.frame.given_up = len(repeats), len(given_up)
        body.frame = self.frame
        self.log.decisions += 1
        frame_at(&self.log, 0)[0] = LoggedFrame(
            self.slot, self.frame.mode, self.frame.repeats + self.frame.fresh, at_deadline, OPEN
        )
        return write(
            header(FRAME, self.node, self.table, self.slot, len(waited) > 0),
            &body,
            repeats + given_up + waited if given_up or waited else repeats,
            self.send_again(repeats) if repeats else None,
            self.frame.fresh * self.size,
        )
