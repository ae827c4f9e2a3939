"""The source and the relay: what each puts in its frames."""

cimport cython
from cpython.bytes cimport PyBytes_AS_STRING
from libc.stdint cimport int64_t, uint64_t

from arq.framing cimport MAX_PACKETS
from carq_rt.arq._machines cimport RelayArq, SourceArq
from carq_rt.testbed.nodes._transmitter cimport Transmitter
from carq_rt.testbed.wire._codec cimport as_object
from carq_rt.testbed.wire._packets cimport check_frame, seal
from emulator.traffic cimport Arrivals, arrived_by, born_in, start_arrivals
from emulator.packet_errors cimport LINK_COUNT, mix, nth
from kernel.core cimport Report
from wire.frame_log cimport frame_at
from wire.layout cimport FRAME, WANT, AckBody, CsiBody, FrameBody, Parsed

from carq_rt.plan.plan import policy_of, protocol_of
from carq_rt.testbed.wire import messages
from carq_rt.testbed.wire._codec import decode
from carq_rt.testbed.wire._packets import unseal
from carq_rt.testbed.wire.messages import RELAYS, Heard

cdef int SOURCE = messages.SOURCE


@cython.final
@cython.auto_pickle(False)
cdef class PoissonTraffic:
    """The `Traffic` of a scenario's `load`: the arrivals that `simulate` draws from this seed."""

    cdef Arrivals arrivals
    cdef int64_t first_seq

    def __init__(self, double per_slot, uint64_t seed):
        self.arrivals = start_arrivals(nth(mix(seed), LINK_COUNT), per_slot)

    def begin_slot(self, source):
        pass

    def end_seq(self, int64_t clock):
        return self.first_seq + arrived_by(&self.arrivals, &self.arrivals.newest, clock)

    def overdue_seq(self, int64_t clock):
        return self.first_seq + arrived_by(&self.arrivals, &self.arrivals.expired, clock)

    def born(self, int64_t seq):
        return born_in(&self.arrivals, seq - self.first_seq)

    def renumber(self, int64_t step):
        self.first_seq += step

    def counters(self):
        return {}


@cython.final
@cython.auto_pickle(False)
cdef class Source(Transmitter):
    """Source(plan, closed_loop, payload)"""

    # None for a queue that is always full.
    cdef public object traffic
    cdef public object payload
    cdef readonly object want
    cdef bint knows_totals
    # D's total as last heard. Each frame repeats it, for a D that has restarted.
    cdef uint64_t delivered

    def __init__(self, plan, closed_loop, payload):
        arq = SourceArq(plan, closed_loop)
        Transmitter.__init__(self, SOURCE, plan, arq, closed_loop, protocol_of(plan).source_repeats)
        self.payload = payload
        self.draw_load(0)
        # D can judge a packet's delay only if it is told how long that waited here.
        if plan.scenario.load is not None or plan.scenario.max_delay:
            self.wire_version = 2

    def draw_load(self, seed):
        """If the scenario has a `load`, take as traffic the arrivals that this seed gives."""
        if (load := self.plan.scenario.load) is not None:
            per_slot = load / (<SourceArq>self.arq).state.framing.bits_per_packet
            self.traffic = PoissonTraffic(per_slot, seed)

    @property
    def lost(self):
        return self.nack.lost

    @property
    def unsent(self):
        """Packets that have arrived and have no number yet."""
        if self.traffic is None:
            return 0
        return self.traffic.end_seq(self.clock) - self.arq.next_seq

    def policy(self):
        return self.plan.source

    cdef int dispatch(self, Parsed* parsed, list replies) except -1:
        if parsed.head.kind == WANT:
            self.want = as_object(parsed)
        return Transmitter.dispatch(self, parsed, replies)

    cdef bytes transmit(self, CsiBody csi, list given_up):
        cdef SourceArq arq = <SourceArq>self.arq
        cdef int64_t waiting = MAX_PACKETS if self.traffic is None else self.admit(arq)
        arq.fill(Report(csi.snr_db, csi.age, csi.sr_snr_db, 0), waiting)
        cdef uint64_t first_seq = arq.state.first_seq
        cdef int fresh = arq.state.fresh
        self.frame = FrameBody(
            arq.state.mode, arq.state.power_db, first_seq, fresh,
            min(self.delivered, first_seq), 0, 0,
        )
        cdef list waited = []
        if self.traffic is not None and min(self.wire_version, self.radio_version) > 1:
            waited = [self.clock - self.traffic.born(first_seq + at) for at in range(fresh)]
        cdef bytes data = self.write_frame(arq.repeats(), [], given_up, waited)
        cdef char* packets = PyBytes_AS_STRING(data) + len(data) - fresh * self.size
        seal(packets, first_seq, fresh, self.size, self.payload)
        if self.store is not None and fresh:
            self.store.remember(decode(data)[0])
        return data

    cdef int64_t admit(self, SourceArq arq) except? -1:
        """Drop the packets that are past their deadline, and count those that wait."""
        self.traffic.begin_slot(self)
        if arq.state.rules.max_delay:
            arq.skip_to(self.traffic.overdue_seq(self.clock - arq.state.rules.max_delay))
        return self.unsent

    cdef acknowledge(self, AckBody ack, int slots_ago, bint from_destination):
        totals = self.totals() if self.knows_totals and from_destination else None
        self.arq.acknowledge(ack.sent, ack.failed, totals, ack.relayed, slots_ago)

    cdef tuple totals(self):
        return self.nack.lost, self.nack.relay_airtime, self.nack.relay_energy

    cdef bint take_nack(self, Parsed* parsed) except -1:
        cdef double relay_airtime = self.nack.relay_airtime
        if not Transmitter.take_nack(self, parsed):
            return False
        # Numbers that D has seen and we have not used were those of a source before us.
        cdef int64_t inherited = self.nack.next_seq - (<SourceArq>self.arq).state.next_seq
        self.knows_totals = True
        self.delivered = max(self.delivered, self.nack.delivered)
        if inherited > 0 or self.nack.relay_airtime < relay_airtime:
            self.arq.resume(self.nack.next_seq, self.totals())
        if inherited > 0:
            self.retractable_slot = -1
            if self.store is not None:
                self.store.forget_frames()
            if self.traffic is not None:
                self.traffic.renumber(inherited)
        return True

    def counters(self):
        unsent = self.unsent
        counters = Transmitter.counters(self) | {"offered": self.arq.offered + unsent}
        counters["pending"] += unsent
        return counters if self.traffic is None else counters | self.traffic.counters()


@cython.final
@cython.auto_pickle(False)
cdef class Relay(Transmitter):
    """Relay(plan, closed_loop, index=0)"""

    def __init__(self, plan, closed_loop, index=0):
        arq, repeats = RelayArq(plan, closed_loop, index), index < protocol_of(plan).relays
        Transmitter.__init__(self, RELAYS[index], plan, arq, closed_loop, repeats)

    def policy(self):
        return policy_of(self.plan, "relay", RELAYS.index(self.node))

    cdef int dispatch(self, Parsed* parsed, list replies) except -1:
        if parsed.head.kind != FRAME or parsed.head.node != SOURCE:
            return Transmitter.dispatch(self, parsed, replies)
        frame = as_object(parsed)
        if check_frame(frame, self.frame_packets, self.size) and self.store is not None:
            self.store.remember(frame)
            if self.protocol.coordinated:
                found = unseal(frame.seqs(), frame.packets, self.size)
                intact = bytes([data is not None for data in found])
                replies.append(Heard(self.node, self.table, frame.slot, intact))
        return 0

    cdef bytes transmit(self, CsiBody csi, list given_up):
        mode, power_db, frames, dropped = self.arq.transmit(self.clock, csi.snr_db, csi.age)
        self.frame.mode, self.frame.power_db = mode, power_db
        data = self.write_frame([seq for frame in frames for seq in frame], dropped, given_up, [])
        frame_at(&self.log, 0).at_deadline = self.arq.at_deadline
        return data

    cdef acknowledge(self, AckBody ack, int slots_ago, bint from_destination):
        at_deadline = frame_at(&self.log, slots_ago).at_deadline
        self.arq.acknowledge(ack.sent, ack.failed, at_deadline, slots_ago)

    def counters(self):
        return {**Transmitter.counters(self), "airtime": self.arq.airtime}
