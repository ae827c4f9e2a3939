"""The whole protocol in one process: the three state machines joined by the emulated air."""

cimport cython
from libc.math cimport INFINITY, NAN
from libc.stdint cimport INT32_MAX, int8_t, int16_t, int32_t, int64_t, uint64_t

from arq.destination cimport DestinationState, assign, count_relay_frame, drop_overdue, find
from arq.destination cimport relays_with_room, skip_to, take_frame, take_rd_reports, take_repeat
from arq.destination cimport write_off
from arq.framing cimport MAX_PACKETS, MAX_RELAYS, NOBODY, SOURCE, Rules
from arq.queue cimport Packet, drop_born_by, insert, peek, pop
from arq.relay cimport RelayState, choose_action, start_frame, take_relay_ack
from arq.selection cimport best_sr_report
from arq.source cimport SourceState, fill_frame, take_ack
from carq_rt.arq._machines cimport DestinationArq, RelayArq, SourceArq
from carq_rt.emulator._air cimport Air
from emulator.combining cimport Copy, combined_error_rate, is_rescued, keep_first
from emulator.packet_errors cimport RD, SD, SR, Burst, next_failure, start_burst
from emulator.traffic cimport Arrivals, arrived_by, born_in, start_arrivals
from kernel.arrays cimport doubles_of, items_of
from kernel.core cimport UNKNOWN, Report, feedback_of_slot


cdef packed struct LogRow:
    int8_t mode
    float power_db
    int32_t offered
    int16_t failed
    int8_t relay_mode
    float relay_power_db
    int32_t relayed
    int32_t queue
    int32_t lost
    float offset_db


# One slot of a ChannelBlock.
cdef struct Slot:
    int64_t number
    double sd_report_db
    double sd_db
    double rd_report_db[MAX_RELAYS]
    double rd_db[MAX_RELAYS]
    double sr_report_db[MAX_RELAYS]
    double sr_db[MAX_RELAYS]


@cython.final
@cython.auto_pickle(False)
cdef class SlotLoop:
    """SlotLoop(plan, true_modes, seed, closed_loop): packets fail by `true_modes`."""

    cdef readonly SourceArq source
    cdef readonly tuple relays
    cdef readonly DestinationArq destination
    # Packets that have arrived at the source and have no number yet.
    cdef readonly int64_t unsent
    # The expected losses of last tries, minus their real losses. Adding it to the count of losses
    # gives an estimate of their mean that stays precise when they are rare.
    cdef readonly double loss_correction
    cdef Air air
    cdef Rules rules
    cdef RelayState* relay_states[MAX_RELAYS]
    cdef bint backlogged
    cdef Arrivals arrivals
    # The relays that the source may aim at in the next slot.
    cdef int open_relays
    # Of the source's frame: the positions that failed, and when its new packets arrived.
    cdef int bad[MAX_PACKETS]
    cdef int64_t born[MAX_PACKETS]

    def __cinit__(self, plan, true_modes, uint64_t seed, bint closed_loop):
        scenario = plan.scenario
        if true_modes.frame_packets() != scenario.modes.frame_packets():
            raise ValueError("the plan's modes and the channel's must have the same frames")
        self.source = SourceArq(plan, closed_loop)
        self.destination = DestinationArq(plan)
        self.rules = self.destination.state.rules
        self.relays = tuple([RelayArq(plan, closed_loop, at) for at in range(self.rules.relays)])
        for at in range(self.rules.relays):
            self.relay_states[at] = &(<RelayArq>self.relays[at]).state
        self.air = Air(true_modes, seed, scenario.combining == "chase")
        self.backlogged = scenario.load is None
        cdef double per_slot = (scenario.load or 0) / self.source.state.framing.bits_per_packet
        self.arrivals = start_arrivals(seed, per_slot)

    def run(self, block, log=None):
        """Run the slots of a ChannelBlock, with a row of `log` for each if it is given."""
        cdef Py_ssize_t index, count = len(block.sd_db)
        cdef const double* sd_report = doubles_of(block.sd_report_db, count)
        cdef const double* sd = doubles_of(block.sd_db, count)
        cdef const double* hops[MAX_RELAYS][4]
        cdef LogRow* rows = NULL
        cdef int relay, series
        cdef Slot slot
        if log is not None:
            rows = <LogRow*>items_of(log, NULL, sizeof(LogRow), count, True)
        if any([len(block[2 + series]) < self.rules.relays for series in range(4)]):
            raise ValueError("the block lacks the links of a relay")
        for relay in range(self.rules.relays):
            for series in range(4):
                hops[relay][series] = doubles_of(block[2 + series][relay], count)
        with nogil:
            for index in range(count):
                slot.number = self.source.state.slots
                slot.sd_report_db, slot.sd_db = sd_report[index], sd[index]
                for relay in range(self.rules.relays):
                    slot.rd_report_db[relay] = hops[relay][0][index]
                    slot.rd_db[relay] = hops[relay][1][index]
                    slot.sr_report_db[relay] = hops[relay][2][index]
                    slot.sr_db[relay] = hops[relay][3][index]
                self.play(&slot, rows + index if rows else NULL)

    cdef inline void play(self, const Slot* slot, LogRow* row) noexcept nogil:
        """One slot: the source's frame, the destination's feedback, then each relay's turn."""
        cdef SourceState* source = &self.source.state
        cdef DestinationState* ledger = &self.destination.state
        cdef int64_t lost = ledger.totals.lost
        cdef int64_t offered = source.next_seq + self.unsent
        cdef int relay, relayed = 0, shown = 0
        self.decide_at_source(slot)
        cdef int failed = self.send_from_source(slot)
        self.feed_back(slot, failed)
        for relay in range(self.rules.relays):
            relayed += self.send_from_relay(slot, relay)
            if self.relay_states[relay].mode:
                shown = relay
        if row != NULL:
            row[0] = LogRow(
                source.mode,
                source.power_db,
                source.next_seq + self.unsent - offered,
                failed,
                self.relay_states[shown].mode if self.rules.relays else 0,
                self.relay_states[shown].power_db if self.rules.relays else -INFINITY,
                relayed,
                min(ledger.pending + self.unsent, <int64_t>INT32_MAX),
                ledger.totals.lost - lost,
                source.core.state.last_offset_db,
            )

    cdef inline void decide_at_source(self, const Slot* slot) noexcept nogil:
        cdef SourceState* source = &self.source.state
        cdef Arrivals* arrivals = &self.arrivals
        cdef Report report = Report(slot.sd_report_db, 0, NAN, 0)
        cdef int64_t waiting = MAX_PACKETS
        cdef int64_t too_old = slot.number - self.rules.max_delay
        cdef int index
        if self.rules.sr_reports:
            report.sr_snr_db = best_sr_report(
                &self.destination.state.selection, self.open_relays, slot.sr_report_db
            )
        if self.backlogged:
            fill_frame(source, report, waiting)
            return
        if self.rules.max_delay:
            waiting = arrived_by(arrivals, &arrivals.expired, too_old) - <int64_t>source.next_seq
            source.next_seq += max(waiting, 0)
            skip_to(&self.destination.state, source.next_seq)
        waiting = arrived_by(arrivals, &arrivals.newest, slot.number) - <int64_t>source.next_seq
        fill_frame(source, report, waiting)
        self.unsent = waiting - source.fresh
        for index in range(source.fresh):
            self.born[index] = born_in(arrivals, source.first_seq + index)

    cdef inline int send_from_source(self, const Slot* slot) noexcept nogil:
        """Returns how many packets failed, and leaves their positions in `bad`."""
        cdef const SourceState* source = &self.source.state
        cdef DestinationState* ledger = &self.destination.state
        cdef int mode = source.mode, repeated = source.repeated
        cdef int count = repeated + source.fresh
        cdef int index, failed = 0, failed_again
        if mode == 0:
            return 0
        cdef Copy copy = Copy(SD, slot.number, 0, mode, slot.sd_db + source.power_db, 0)
        cdef Burst burst = start_burst(&self.air.errors, SD, slot.number, mode, copy.snr_db)
        cdef int failure = next_failure(&burst, count)
        for index in range(repeated):
            copy.position, copy.seq = index, source.repeated_seqs[index]
            if not self.receive_repeat(copy, index != failure, burst.per):
                self.bad[failed] = index - repeated
                failed += 1
            if index == failure:
                failure = next_failure(&burst, count)
        failed_again = failed
        while failure < count:
            self.bad[failed] = failure - repeated
            failed += 1
            if self.air.combiner.kept != NULL:
                copy.seq = source.first_seq + failure - repeated
                keep_first(&self.air.combiner, copy)
            failure = next_failure(&burst, count)
        take_frame(
            ledger,
            slot.number,
            mode,
            source.first_seq,
            source.fresh,
            NULL if self.backlogged else self.born,
            self.bad + failed_again,
            failed - failed_again,
        )
        if self.rules.transmissions == 1:
            self.loss_correction += count * burst.per - failed
        return failed

    cdef inline bint receive_repeat(self, Copy copy, bint decoded, double per) noexcept nogil:
        """`decoded` and `per` are those of this copy alone. Returns whether D has the packet."""
        cdef DestinationState* ledger = &self.destination.state
        cdef const Packet* packet = find(ledger, copy.seq)
        cdef bint last_try = packet != NULL and packet.tries + 1 == self.rules.transmissions
        if self.air.combiner.kept != NULL:
            if last_try:
                per = combined_error_rate(&self.air.combiner, &self.air.errors, copy)
            decoded = decoded or is_rescued(&self.air.combiner, &self.air.errors, copy)
        if last_try:
            self.loss_correction += per - (not decoded)
        take_repeat(ledger, copy.slot, copy.mode, copy.seq, decoded)
        return decoded

    cdef inline void feed_back(self, const Slot* slot, int failed) noexcept nogil:
        cdef SourceState* source = &self.source.state
        cdef DestinationState* ledger = &self.destination.state
        cdef int relayed = UNKNOWN
        if self.rules.coordinated:
            take_rd_reports(ledger, slot.rd_report_db)
            relayed = self.hand_over(slot, failed)
        if self.rules.max_delay:
            drop_overdue(ledger, slot.number)
            drop_born_by(&source.retries, slot.number + 1 - self.rules.max_delay)
        if source.mode:
            take_ack(
                source,
                feedback_of_slot(source.repeated + source.fresh, failed, relayed, 0),
                ledger.totals,
            )
        if self.rules.coordinated:
            self.open_relays = relays_with_room(ledger)
        else:
            # Without coordination, D learns what the relay missed only from the relay's frame.
            self.hand_over(slot, failed)

    cdef inline int hand_over(self, const Slot* slot, int failed) noexcept nogil:
        """Queue each failed packet with whoever is to repeat it. Returns how many relays took."""
        cdef SourceState* source = &self.source.state
        cdef DestinationState* ledger = &self.destination.state
        cdef int count = source.repeated + source.fresh, relayed = 0
        cdef int index, relay, position, heard_by, holder
        cdef Burst bursts[MAX_RELAYS]
        cdef int unheard[MAX_RELAYS]
        cdef Packet* packet
        if failed == 0:
            return 0
        for relay in range(self.rules.relays):
            unheard[relay] = count
            if slot.sr_db[relay] != INFINITY:
                bursts[relay] = start_burst(
                    &self.air.errors,
                    SR + 2 * relay,
                    slot.number,
                    source.mode,
                    slot.sr_db[relay] + source.power_db,
                )
                unheard[relay] = next_failure(&bursts[relay], count)
        for index in range(failed):
            position = self.bad[index] + source.repeated
            heard_by = 0
            for relay in range(self.rules.relays):
                while unheard[relay] < position:
                    unheard[relay] = next_failure(&bursts[relay], count)
                heard_by |= (unheard[relay] != position) << relay
            packet = find(
                ledger,
                source.repeated_seqs[position]
                if self.bad[index] < 0
                else source.first_seq + self.bad[index],
            )
            holder = NOBODY if packet == NULL else assign(ledger, slot.number, packet, heard_by)
            if holder == SOURCE:
                insert(&source.retries, packet[0])
            elif holder != NOBODY:
                insert(&self.relay_states[holder].queue, packet[0])
                relayed += 1
        return relayed

    cdef inline int send_from_relay(self, const Slot* slot, int index) noexcept nogil:
        cdef RelayState* relay = self.relay_states[index]
        cdef DestinationState* ledger = &self.destination.state
        cdef int position, in_frame = 0, failed = 0
        cdef size_t kept = 0
        cdef bint decoded
        cdef Packet packet
        if self.rules.max_delay:
            drop_born_by(&relay.queue, slot.number - self.rules.max_delay)
        for _ in range(choose_action(relay, slot.number, slot.rd_report_db[index], 0)):
            write_off(ledger, pop(&relay.queue))
        if relay.mode == 0:
            return 0
        cdef int sent = relay.unframed
        cdef Copy copy = Copy(
            RD + 2 * index, slot.number, 0, relay.mode, slot.rd_db[index] + relay.power_db, 0
        )
        cdef Burst burst = start_burst(
            &self.air.errors, copy.link, slot.number, relay.mode, copy.snr_db
        )
        cdef int failure = next_failure(&burst, sent)
        for position in range(sent):
            if in_frame == 0:
                in_frame = start_frame(relay)
                count_relay_frame(ledger, relay.mode, relay.linear_power, in_frame)
            in_frame -= 1
            packet = peek(&relay.queue, position)[0]
            copy.position, copy.seq = position, packet.seq
            decoded = self.receive_repeat(copy, position != failure, burst.per)
            if position == failure:
                failure = next_failure(&burst, sent)
            if not decoded:
                failed += 1
                packet.tries += 1
                packet.stamp = slot.number
                peek(&relay.queue, kept)[0] = packet
                kept += packet.tries < self.rules.transmissions
        # Failed packets with tries left are now at the head. Move them next to the unsent ones.
        for position in range(<int>kept - 1, -1, -1):
            peek(&relay.queue, sent - kept + position)[0] = peek(&relay.queue, position)[0]
        relay.queue.head += sent - kept
        take_relay_ack(relay, feedback_of_slot(sent, failed, UNKNOWN, 0), relay.at_deadline)
        return sent
