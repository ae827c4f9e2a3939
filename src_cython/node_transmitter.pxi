# What source and relay share: deciding, holding NACKed packets, and taking a frame back.

cdef enum:
    RECENT_FRAMES = 64


@cython.auto_pickle(False)
cdef class Transmitter(Station):
    """Every NACK lists all that D waits for, so the queue is rebuilt from the newest one alone.

    That one rule mends lost, late and doubled NACKs, and a restart at either end.
    """

    cdef readonly object arq
    cdef bint repeats
    # Source frames that no NACK has covered yet, and the packets queued from earlier ones.
    cdef object recent
    cdef dict held
    # The last frame, and the queued packets in it, kept until it is known to have arrived.
    cdef object frame
    cdef dict in_flight
    cdef bint retractable
    cdef object nack
    cdef bint nack_is_new
    cdef int64_t nack_slot
    cdef int64_t ack_slot
    cdef double snr_db
    cdef readonly int64_t retracted
    # At the end of a run: packets that D still waited for and that we did not hold.
    cdef readonly int64_t abandoned

    def __init__(self, int node, plan, wire):
        Station.__init__(self, node, plan, wire)
        self.repeats = plan.retransmitter == ROLES[node]
        self.recent = deque(maxlen=RECENT_FRAMES)
        self.held, self.in_flight = {}, {}
        self.frame = Frame(node, 0, 0)
        self.nack_slot = self.ack_slot = -1
        self.snr_db = NAN

    cdef transmit(self, age, given_up):
        raise NotImplementedError

    cdef acknowledge(self, ack):
        raise NotImplementedError

    cpdef take(self, message, list replies):
        cdef object kind = type(message)
        if kind is Nack:
            self.take_nack(message)
        elif <int>message.node != self.node:
            return
        elif kind is Csi:
            self.take_csi(message, replies)
        elif kind is Ack:
            self.take_ack(message)
        elif kind is Stop and not self.finished:
            self.abandoned = len(self.settle(message.slot - message.missed))
            self.finished = True

    cdef take_csi(self, csi, list replies):
        cdef int mode = csi.mode
        cdef int64_t missed = csi.missed
        if mode >= len(self.frame_packets):
            raise MalformedError(f"there is no mode {mode}")
        if not self.advance(csi.slot):
            return
        given_up = self.settle(self.slot - missed) if missed or self.nack_is_new else ()
        age = csi.age
        self.snr_db = report_db(csi) if mode < 0 else self.lowest_snr_db(mode)
        self.frame = self.transmit(None if mode >= 0 or isnan(age) else age, given_up)
        self.retractable = True
        replies.append(self.frame)

    cdef double lowest_snr_db(self, int mode) except? -1:
        """An SNR that leads the controller to the mode that D chose from the same table."""
        for segment in getattr(self.plan, ROLES[self.node]).segments:
            if segment.mode == mode:
                return segment.from_db
        return -INFINITY

    cdef take_ack(self, ack):
        if not ack.failed <= ack.sent <= MAX_MESSAGE_BYTES:
            raise MalformedError(f"{ack.failed} of {ack.sent} packets cannot have failed")
        if self.ack_slot < <int64_t>ack.slot <= self.slot:
            self.ack_slot = ack.slot
            self.acknowledge(ack)
        else:
            self.drops.counts["stale"] += 1

    cdef bint take_nack(self, nack) except -1:
        if (
            nack.retransmitter >= len(RETRANSMITTERS)
            or not nack.delivered + nack.lost + len(nack.awaited) == nack.next_seq <= MAX_COUNT
            or not 0 <= <double>nack.relay_airtime < 1e30
            or not 0 <= <double>nack.relay_energy < 1e30
        ):
            raise MalformedError("a NACK whose totals do not add up")
        if RETRANSMITTERS[nack.retransmitter] != self.plan.retransmitter:
            raise MismatchError(
                f"its retransmitter is `{RETRANSMITTERS[nack.retransmitter]}` and ours is "
                f"`{self.plan.retransmitter}`; start every node from the same plan"
            )
        # Held against our own slot too, so that one from the far future cannot shut out the rest.
        if <int64_t>nack.slot < min(self.nack_slot, self.slot + 1):
            self.drops.counts["stale"] += 1
            return False
        self.nack, self.nack_slot, self.nack_is_new = nack, nack.slot, self.repeats
        return True

    cdef list settle(self, int64_t unheard_from):
        """Bring the queue in line with what D has said. Returns what it awaits in vain."""
        cdef list given_up = []
        if self.retractable and <int64_t>self.frame.slot >= unheard_from:
            self.arq.retract()
            self.held.update(self.in_flight)
            self.retracted += self.frame.mode > 0
        self.retractable = False
        if not self.nack_is_new:
            return given_up
        self.nack_is_new = False
        if self.held and (unwanted := set(self.held).difference(self.nack.awaited)):
            self.arq.discard(unwanted)
            for seq in unwanted:
                del self.held[seq]
        for seq in self.nack.awaited:
            if seq not in self.held and not self.hold(seq):
                given_up.append(seq)
        while self.recent and self.recent[0].first_seq < self.nack.next_seq:
            self.recent.popleft()
        return given_up

    cdef bint hold(self, seq) except -1:
        cdef bytes packet
        for frame in reversed(self.recent):
            if 0 <= seq - frame.first_seq < frame.fresh:
                start = (len(frame.repeats) + seq - frame.first_seq) * self.size
                packet = frame.packets[start:start + self.size]
                if len(packet) != self.size or not is_intact(seq, packet, self.size):
                    return False
                if not self.arq.enqueue(self.clock, seq):
                    self.drops.counts["overflow"] += 1
                    return False
                self.held[seq] = packet
                return True
        return False

    cdef remember(self, frame):
        if not (self.repeats and frame.fresh):
            return
        # The source uses numbers again when it takes a frame back.
        while self.recent and self.recent[len(self.recent) - 1].first_seq >= frame.first_seq:
            self.recent.pop()
        if len(self.recent) == RECENT_FRAMES:
            self.drops.counts["overflow"] += 1
        self.recent.append(frame)

    cdef bytes release(self, list seqs):
        if not seqs and not self.in_flight:
            return b""
        self.in_flight = {seq: self.held.pop(seq) for seq in seqs}
        return b"".join(self.in_flight.values())

    cpdef restart(self):
        Station.restart(self)
        self.nack_slot = self.ack_slot = -1
        self.retractable = False

    def follow(self, plan):
        self.arq.set_plan(plan)

    def counters(self):
        return {
            "snr_db": self.snr_db,
            "mode": self.frame.mode,
            "power_db": self.frame.power_db,
            "pending": self.arq.pending,
            "retracted": self.retracted,
            "energy": self.arq.energy,
            "controller": self.arq.controller.explain()._asdict(),
        }
