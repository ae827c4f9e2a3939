"""The whole protocol in one process: the three state machines joined by the emulated air."""

cimport cython
from libc.math cimport INFINITY
from libc.stdint cimport int8_t, int16_t, int32_t, int64_t, uint64_t

from arq.destination cimport count_relay_frame, take_frame, take_repeat, write_off
from arq.framing cimport MAX_PACKETS
from arq.queue cimport length, pop
from arq.relay cimport choose_action, hold, start_frame, take_relay_ack
from arq.source cimport fill_frame, take_ack, take_nack
from carq_rt.arq._machines cimport DestinationArq, RelayArq, SourceArq
from carq_rt.emulator._air cimport Air
from emulator.packet_errors cimport RD, SD, SR, Burst, next_failure, start_burst


cdef packed struct LogRow:
    int8_t mode
    float power_db
    int16_t offered
    int16_t failed
    int8_t relay_mode
    float relay_power_db
    int32_t relayed
    int32_t queue
    int32_t lost
    float offset_db


@cython.final
@cython.auto_pickle(False)
cdef class SlotLoop:
    """SlotLoop(plan, true_modes, seed, closed_loop): packets fail by `true_modes`."""

    cdef readonly SourceArq source
    cdef readonly RelayArq relay
    cdef readonly DestinationArq destination
    cdef Air air
    cdef bint relays
    cdef bint always_overhears
    cdef int bad[MAX_PACKETS]

    def __cinit__(self, plan, true_modes, uint64_t seed, bint closed_loop):
        if true_modes.frame_packets() != plan.scenario.modes.frame_packets():
            raise ValueError("the plan's modes and the channel's must have the same frames")
        self.source = SourceArq(plan, closed_loop)
        self.relay = RelayArq(plan, closed_loop)
        self.destination = DestinationArq(plan)
        self.air = Air(true_modes, seed)
        self.relays = plan.retransmitter == "relay"

    def run(self, block, LogRow[::1] log=None):
        """Run the slots of a ChannelBlock, with a row of `log` for each if it is given."""
        cdef const double[::1] sd_report = block.sd_report_db
        cdef const double[::1] sd = block.sd_db
        cdef const double[::1] rd_report = block.rd_report_db
        cdef const double[::1] rd = block.rd_db
        cdef const double[::1] sr = sd if block.sr_db is None else block.sr_db
        cdef Py_ssize_t index, count = sd.shape[0]
        cdef bint logging = log is not None
        cdef int64_t slot, lost
        cdef int failed, relayed
        cdef double offset_db
        lengths = {len(sd_report), len(rd_report), len(rd), len(sr), len(log) if logging else count}
        if lengths != {count}:
            raise ValueError("the block's arrays differ in length")
        self.always_overhears = block.sr_db is None
        with nogil:
            for index in range(count):
                slot = self.source.state.slots
                lost = self.destination.state.totals.lost
                offset_db = self.source.state.core.state.applied_offset_db
                fill_frame(&self.source.state, sd_report[index])
                failed = self.send_from_source(slot, sd[index], sr[index])
                relayed = self.send_from_relay(slot, rd_report[index], rd[index])
                if logging:
                    log[index] = LogRow(
                        self.source.state.mode,
                        self.source.state.power_db,
                        self.source.state.fresh,
                        failed,
                        self.relay.state.mode,
                        self.relay.state.power_db if self.relays else -INFINITY,
                        relayed,
                        self.destination.state.pending,
                        self.destination.state.totals.lost - lost,
                        offset_db,
                    )

    cdef inline int send_from_source(self, int64_t slot, double sd_db, double sr_db) noexcept nogil:
        cdef int mode = self.source.state.mode, repeated = self.source.state.repeated
        cdef int count = repeated + self.source.state.fresh
        cdef int index, failure, failed = 0, failed_again = 0
        cdef uint64_t seq
        cdef Burst burst
        if mode == 0:
            return 0
        burst = start_burst(&self.air.errors, SD, slot, mode, sd_db + self.source.state.power_db)
        failure = next_failure(&burst, count)
        for index in range(repeated):
            seq = self.source.state.repeated_seqs[index]
            take_repeat(&self.destination.state, slot, mode, seq, index != failure)
            if index == failure:
                failed_again += 1
                failure = next_failure(&burst, count)
        while failure < count:
            self.bad[failed] = failure - repeated
            failed += 1
            failure = next_failure(&burst, count)
        take_frame(
            &self.destination.state, slot, mode, self.source.state.first_seq,
            self.source.state.fresh, self.bad, failed
        )
        take_ack(&self.source.state, count, failed + failed_again, self.destination.state.totals)
        if failed and self.relays:
            self.overhear(slot, sr_db, failed)
        else:
            for index in range(failed):
                take_nack(&self.source.state, self.source.state.first_seq + self.bad[index])
        return failed + failed_again

    cdef inline void overhear(self, int64_t slot, double sr_db, int failed) noexcept nogil:
        cdef int index, count = self.source.state.fresh, unheard = count
        cdef uint64_t seq
        cdef Burst burst = Burst(0, 0, 0)
        if not self.always_overhears:
            burst = start_burst(
                &self.air.errors, SR, slot, self.source.state.mode,
                sr_db + self.source.state.power_db
            )
            unheard = next_failure(&burst, count)
        for index in range(failed):
            while unheard < self.bad[index]:
                unheard = next_failure(&burst, count)
            seq = self.source.state.first_seq + self.bad[index]
            if unheard == self.bad[index] or not hold(&self.relay.state, slot, seq):
                write_off(&self.destination.state, seq)

    cdef inline int send_from_relay(
        self, int64_t slot, double report_db, double rd_db
    ) noexcept nogil:
        cdef int dropping, queued, index, failure, in_frame = 0, failed = 0
        cdef Burst burst
        if not self.relays:
            return 0
        dropping = choose_action(&self.relay.state, slot, report_db)
        for _ in range(dropping):
            write_off(&self.destination.state, pop(&self.relay.state.queue))
        if self.relay.state.mode == 0:
            return 0
        queued = length(&self.relay.state.queue)
        burst = start_burst(
            &self.air.errors, RD, slot, self.relay.state.mode, rd_db + self.relay.state.power_db
        )
        failure = next_failure(&burst, queued)
        for index in range(queued):
            if in_frame == 0:
                in_frame = start_frame(&self.relay.state)
                count_relay_frame(
                    &self.destination.state, self.relay.state.mode,
                    self.relay.state.linear_power, in_frame
                )
            in_frame -= 1
            take_repeat(
                &self.destination.state, slot, self.relay.state.mode, pop(
                    &self.relay.state.queue
                ), index != failure
            )
            if index == failure:
                failed += 1
                failure = next_failure(&burst, queued)
        take_relay_ack(&self.relay.state, queued, failed, self.relay.state.at_deadline)
        return queued
