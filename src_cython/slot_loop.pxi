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
        cdef int mode = self.source.mode
        cdef int repeated = self.source.repeated
        cdef int index, failed = 0, failed_again = 0
        cdef uint64_t seq
        cdef bint missed
        cdef Burst burst
        if mode == 0:
            return 0
        burst = self.air.burst(SD, slot, mode, sd_db + self.source.power_db)
        for index in range(repeated):
            missed = fails(burst, index)
            failed_again += missed
            self.destination.take_repeat(slot, mode, self.source.repeated_seqs[index], not missed)
        for index in range(self.source.fresh if burst.limit else 0):
            self.bad[failed] = index
            failed += fails(burst, repeated + index)
        self.destination.take_frame(
            slot, mode, self.source.first_seq, self.source.fresh, self.bad, failed
        )
        self.source.take_ack(
            repeated + self.source.fresh, failed + failed_again, self.destination.totals
        )
        if failed == 0:
            return failed_again
        burst = self.air.burst(SR, slot, mode, sr_db + self.source.power_db)
        for index in range(failed):
            seq = self.source.first_seq + self.bad[index]
            self.source.take_nack(seq)
            if self.relays:
                missed = not self.always_overhears and fails(burst, self.bad[index])
                if missed or not self.relay.hold(slot, seq):
                    self.destination.write_off(seq)
        return failed + failed_again

    cdef inline int send_from_relay(
        self, int64_t slot, double report_db, double rd_db
    ) noexcept nogil:
        cdef int count, sent = 0, failed = 0
        cdef int dropping
        cdef bint missed
        cdef Burst burst
        if not self.relays:
            return 0
        dropping = self.relay.choose_action(slot, report_db)
        for _ in range(dropping):
            self.destination.write_off(pop(&self.relay.queue))
        if self.relay.mode == 0:
            return 0
        burst = self.air.burst(RD, slot, self.relay.mode, rd_db + self.relay.power_db)
        while length(&self.relay.queue):
            count = self.relay.start_frame()
            self.destination.count_relay_frame(
                self.relay.mode, to_linear(self.relay.power_db), count
            )
            for _ in range(count):
                missed = fails(burst, sent)
                sent += 1
                failed += missed
                self.destination.take_repeat(
                    slot, self.relay.mode, pop(&self.relay.queue), not missed
                )
        self.relay.take_ack(sent, failed, self.relay.at_deadline)
        return sent
