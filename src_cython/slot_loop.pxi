# The whole protocol in one process: the three state machines joined by the emulated air.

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
    """SlotLoop(plan, scenario, seed, closed_loop): runs `plan` where `scenario` is the truth."""

    cdef readonly SourceArq source
    cdef readonly RelayArq relay
    cdef readonly DestinationArq destination
    cdef Air air
    cdef bint relays
    cdef bint always_overhears
    cdef int bad[MAX_PACKETS]

    def __cinit__(self, plan, scenario, uint64_t seed, bint closed_loop):
        if scenario.modes.frame_packets() != plan.scenario.modes.frame_packets():
            raise ValueError("the plan's modes and the channel's must have the same frames")
        self.source = SourceArq(plan, closed_loop)
        self.relay = RelayArq(plan, scenario, closed_loop)
        self.destination = DestinationArq(plan, scenario)
        self.air = Air(scenario.modes, seed)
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
                slot = self.source.slots
                lost = self.destination.totals.lost
                offset_db = self.source.core.state.applied_offset_db
                self.source.fill_frame(sd_report[index])
                failed = self.send_from_source(slot, sd[index], sr[index])
                relayed = self.send_from_relay(slot, rd_report[index], rd[index])
                if logging:
                    log[index] = LogRow(
                        self.source.mode,
                        self.source.power_db,
                        self.source.fresh,
                        failed,
                        self.relay.mode,
                        self.relay.power_db if self.relays else -INFINITY,
                        relayed,
                        self.destination.pending,
                        self.destination.totals.lost - lost,
                        offset_db,
                    )

    cdef inline int send_from_source(self, int64_t slot, double sd_db, double sr_db) noexcept nogil:
        cdef int mode = self.source.mode, repeated = self.source.repeated
        cdef int count = repeated + self.source.fresh
        cdef int index, failure, failed = 0, failed_again = 0
        cdef uint64_t seq
        cdef Burst burst
        if mode == 0:
            return 0
        burst = self.air.burst(SD, slot, mode, sd_db + self.source.power_db)
        failure = next_failure(&burst, count)
        for index in range(repeated):
            seq = self.source.repeated_seqs[index]
            self.destination.take_repeat(slot, mode, seq, index != failure)
            if index == failure:
                failed_again += 1
                failure = next_failure(&burst, count)
        while failure < count:
            self.bad[failed] = failure - repeated
            failed += 1
            failure = next_failure(&burst, count)
        self.destination.take_frame(
            slot, mode, self.source.first_seq, self.source.fresh, self.bad, failed
        )
        self.source.take_ack(count, failed + failed_again, self.destination.totals)
        if failed and self.relays:
            self.overhear(slot, sr_db, failed)
        else:
            for index in range(failed):
                self.source.take_nack(self.source.first_seq + self.bad[index])
        return failed + failed_again

    cdef inline void overhear(self, int64_t slot, double sr_db, int failed) noexcept nogil:
        cdef int index, count = self.source.fresh, unheard = count
        cdef uint64_t seq
        cdef Burst burst = Burst(0, 0, 0)
        if not self.always_overhears:
            burst = self.air.burst(SR, slot, self.source.mode, sr_db + self.source.power_db)
            unheard = next_failure(&burst, count)
        for index in range(failed):
            while unheard < self.bad[index]:
                unheard = next_failure(&burst, count)
            seq = self.source.first_seq + self.bad[index]
            if unheard == self.bad[index] or not self.relay.hold(slot, seq):
                self.destination.write_off(seq)

    cdef inline int send_from_relay(
        self, int64_t slot, double report_db, double rd_db
    ) noexcept nogil:
        cdef int dropping, queued, index, failure, in_frame = 0, failed = 0
        cdef Burst burst
        if not self.relays:
            return 0
        dropping = self.relay.choose_action(slot, report_db)
        for _ in range(dropping):
            self.destination.write_off(pop(&self.relay.queue))
        if self.relay.mode == 0:
            return 0
        queued = length(&self.relay.queue)
        burst = self.air.burst(RD, slot, self.relay.mode, rd_db + self.relay.power_db)
        failure = next_failure(&burst, queued)
        for index in range(queued):
            if in_frame == 0:
                in_frame = self.relay.start_frame()
                self.destination.count_relay_frame(
                    self.relay.mode, self.relay.linear_power, in_frame
                )
            in_frame -= 1
            self.destination.take_repeat(
                slot, self.relay.mode, pop(&self.relay.queue), index != failure
            )
            if index == failure:
                failed += 1
                failure = next_failure(&burst, queued)
        self.relay.take_ack(queued, failed, self.relay.at_deadline)
        return queued
