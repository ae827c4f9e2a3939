"""Source and relay between a report and a frame: deciding, and holding NACKed packets.

After a process has slept, each Python call costs microseconds, so this path makes few. The
destination is in no decision's way, and is plain Python.
"""

cimport cython
from cpython.bytes cimport PyBytes_AS_STRING
from libc.math cimport INFINITY, NAN, isnan
from libc.stdint cimport int64_t, uint8_t, uint64_t

from carq_rt.arq._machines cimport RelayArq, SourceArq
from carq_rt.testbed.nodes._station cimport Station, at_budget_db
from carq_rt.testbed.wire._codec cimport as_object, header, seqs_at, write
from carq_rt.testbed.wire._packets cimport check_frame, is_intact, seal
from wire.layout cimport ACK, CSI, FRAME, NACK, STOP, AckBody, Body, CsiBody, FrameBody
from wire.layout cimport NackBody, Parsed

from collections import deque

from carq_rt.testbed.wire import messages
from carq_rt.testbed.wire._codec import decode
from carq_rt.testbed.wire.messages import RETRANSMITTERS, ROLES, MalformedError, MismatchError

cdef int SOURCE = messages.SOURCE, RELAY = messages.RELAY
cdef Py_ssize_t MAX_MESSAGE_BYTES = messages.MAX_MESSAGE_BYTES
cdef uint64_t MAX_COUNT = messages.MAX_COUNT


cdef enum:
    RECENT_FRAMES = 64


@cython.auto_pickle(False)
cdef class Transmitter(Station):
    """Every NACK lists all that D waits for, so the queue is rebuilt from the newest one alone.

    That one rule mends lost, late and doubled NACKs, and a restart at either end.
    """

    cdef readonly object arq
    cdef uint8_t retransmitter
    cdef bint repeats
    cdef double snr_db
    # Source frames that no NACK has covered yet, and the packets queued from earlier ones.
    cdef object recent
    cdef dict held
    # The last frame, and the queued packets in it, kept until it is known to have arrived.
    cdef FrameBody frame
    cdef dict in_flight
    cdef int64_t retractable_slot
    cdef NackBody nack
    # None once the queue has been brought in line with it.
    cdef list awaited
    cdef int64_t nack_slot
    cdef int64_t ack_slot
    cdef readonly int64_t retracted
    # At the end of a run: packets that D still waited for and that we did not hold.
    cdef readonly int64_t abandoned

    def __init__(self, int node, plan):
        Station.__init__(self, node, plan)
        self.retransmitter = RETRANSMITTERS.index(plan.retransmitter)
        self.repeats = plan.retransmitter == ROLES[node]
        self.recent = deque(maxlen=RECENT_FRAMES)
        self.held, self.in_flight = {}, {}
        self.nack_slot = self.ack_slot = self.retractable_slot = -1
        self.snr_db, self.frame.power_db = NAN, -INFINITY

    cdef bytes transmit(self, double age, list given_up):
        raise NotImplementedError

    cdef acknowledge(self, AckBody ack):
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
            self.abandoned = len(self.settle(slot - parsed.body.word))
            self.finished = True
        return 0

    cdef take_csi(self, int64_t slot, CsiBody csi, list replies):
        cdef list given_up
        if csi.mode >= len(self.frame_packets):
            raise MalformedError(f"there is no mode {csi.mode}")
        if not self.advance(slot):
            return
        given_up = self.settle(slot - csi.missed)
        if csi.mode >= 0:
            self.snr_db, csi.age = self.lowest_snr_db(csi.mode), NAN
        else:
            self.snr_db = at_budget_db(csi.snr_db, csi.tx_power_db)
        self.retractable_slot = slot
        replies.append(self.transmit(0 if isnan(csi.age) else csi.age, given_up))

    cdef double lowest_snr_db(self, int mode) except? -1:
        """An SNR that leads the controller to the mode that D chose from the same table."""
        for segment in getattr(self.plan, ROLES[self.node]).segments:
            if segment.mode == mode:
                return segment.from_db
        return -INFINITY

    cdef take_ack(self, int64_t slot, AckBody ack):
        if not ack.failed <= ack.sent <= MAX_MESSAGE_BYTES:
            raise MalformedError(f"{ack.failed} of {ack.sent} packets cannot have failed")
        if self.ack_slot < slot <= self.slot:
            self.ack_slot = slot
            self.acknowledge(ack)
        else:
            self.drops.counts["stale"] += 1

    cdef bint take_nack(self, Parsed* parsed) except -1:
        cdef NackBody nack = parsed.body.nack
        if not (
            nack.retransmitter < 3
            and max(nack.delivered, nack.lost) <= nack.next_seq <= MAX_COUNT
            and nack.delivered + nack.lost + nack.awaited == nack.next_seq
            and 0 <= nack.relay_airtime < 1e30
            and 0 <= nack.relay_energy < 1e30
        ):
            raise MalformedError("a NACK whose totals do not add up")
        if nack.retransmitter != self.retransmitter:
            raise MismatchError(
                f"its retransmitter is `{RETRANSMITTERS[nack.retransmitter]}` and ours is "
                f"`{self.plan.retransmitter}`; start every node from the same plan"
            )
        # Held against our own slot too, so that one from the far future cannot shut out the rest.
        if <int64_t>parsed.head.slot < min(self.nack_slot, self.slot + 1):
            self.drops.counts["stale"] += 1
            return False
        self.nack, self.nack_slot = nack, parsed.head.slot
        if self.repeats:
            self.awaited = seqs_at(parsed.tail, nack.awaited)
        return True

    cdef list settle(self, int64_t unheard_from):
        """Bring the queue in line with what D has said. Returns what it awaits in vain."""
        cdef list awaited = self.awaited, given_up = []
        if self.retractable_slot >= max(unheard_from, 0):
            self.arq.retract()
            self.held.update(self.in_flight)
            self.retracted += self.frame.mode > 0
        self.retractable_slot, self.awaited = -1, None
        if awaited is None:
            return given_up
        if self.held and (unwanted := set(self.held).difference(awaited)):
            self.arq.discard(unwanted)
            for seq in unwanted:
                del self.held[seq]
        for seq in awaited:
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

    cdef bytes write_frame(self, list repeats, list given_up, bytes packets):
        """`self.frame` as a message, with room at the end for its new packets."""
        cdef Body body
        self.frame.repeats, self.frame.given_up = len(repeats), len(given_up)
        body.frame = self.frame
        return write(
            header(FRAME, self.node, self.table, self.slot),
            &body,
            repeats + given_up if given_up else repeats,
            packets,
            self.frame.fresh * self.size,
        )

    cpdef restart(self):
        Station.restart(self)
        self.nack_slot = self.ack_slot = self.retractable_slot = -1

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


@cython.final
@cython.auto_pickle(False)
cdef class Source(Transmitter):
    """Source(plan, closed_loop, payload)"""

    cdef object payload
    cdef bint knows_totals
    # D's total as last heard. Each frame repeats it, for a D that has restarted.
    cdef uint64_t delivered

    def __init__(self, plan, closed_loop, payload):
        Transmitter.__init__(self, SOURCE, plan)
        self.arq = SourceArq(plan, closed_loop)
        self.payload = payload

    cdef bytes transmit(self, double age, list given_up):
        cdef SourceArq arq = <SourceArq>self.arq
        arq.fill(self.snr_db, age)
        cdef uint64_t delivered = min(self.delivered, arq.state.first_seq)
        self.frame = FrameBody(
            arq.state.mode, arq.state.power_db, arq.state.first_seq, arq.state.fresh,
            delivered, 0, 0,
        )
        cdef list repeats = arq.repeats()
        cdef bytes data = self.write_frame(repeats, given_up, self.release(repeats))
        cdef char* packets = PyBytes_AS_STRING(data) + len(data) - arq.state.fresh * self.size
        seal(packets, arq.state.first_seq, arq.state.fresh, self.size, self.payload)
        if self.repeats:
            self.remember(decode(data)[0])
        return data

    cdef acknowledge(self, AckBody ack):
        self.arq.acknowledge(ack.sent, ack.failed, self.totals() if self.knows_totals else None)

    cdef tuple totals(self):
        return self.nack.lost, self.nack.relay_airtime, self.nack.relay_energy

    cdef bint take_nack(self, Parsed* parsed) except -1:
        cdef double relay_airtime = self.nack.relay_airtime
        if not Transmitter.take_nack(self, parsed):
            return False
        cdef bint we_restarted = self.nack.next_seq > (<SourceArq>self.arq).state.next_seq
        self.knows_totals = True
        self.delivered = max(self.delivered, self.nack.delivered)
        if we_restarted or self.nack.relay_airtime < relay_airtime:
            self.arq.resume(self.nack.next_seq, self.totals())
        if we_restarted:
            self.retractable_slot = -1
            self.recent.clear()
        return True

    def counters(self):
        return {**Transmitter.counters(self), "offered": self.arq.offered}


@cython.final
@cython.auto_pickle(False)
cdef class Relay(Transmitter):
    """Relay(plan, closed_loop)"""

    cdef bint at_deadline

    def __init__(self, plan, closed_loop):
        Transmitter.__init__(self, RELAY, plan)
        self.arq = RelayArq(plan, closed_loop)

    cdef int dispatch(self, Parsed* parsed, list replies) except -1:
        if parsed.head.kind != FRAME or parsed.head.node != SOURCE:
            return Transmitter.dispatch(self, parsed, replies)
        overheard = as_object(parsed)
        check_frame(overheard, self.frame_packets, self.size)
        self.remember(overheard)
        return 0

    cdef bytes transmit(self, double age, list given_up):
        mode, power_db, frames, dropped = self.arq.transmit(self.clock, self.snr_db, age)
        cdef list seqs = [seq for frame in frames for seq in frame]
        cdef bytes packets = self.release(seqs or dropped)
        self.frame.mode, self.frame.power_db = mode, power_db
        if mode:
            self.at_deadline = self.arq.at_deadline
        return self.write_frame(seqs, given_up + dropped, packets if mode else b"")

    cdef acknowledge(self, AckBody ack):
        self.arq.acknowledge(ack.sent, ack.failed, self.at_deadline)

    def counters(self):
        return {**Transmitter.counters(self), "airtime": self.arq.airtime}
