"""The three state machines as Python objects, for the nodes.

Their per-frame logic is in source.pxd, relay.pxd and destination.pxd, which the slot loop inlines.
"""

cimport cython
from cpython.mem cimport PyMem_Free
from libc.math cimport NAN
from libc.stdint cimport int64_t, uint64_t
from libc.string cimport memset

from arq.delays cimport delay_quantile
from arq.destination cimport assign, clock, close, count_relay_frame, drop_overdue, find, skip_to
from arq.destination cimport take_frame, take_repeat, write_off
from arq.framing cimport GRACE_SLOTS, MAX_MODES, MAX_PACKETS, MAX_RELAYS, SOURCE, Framing, Rules
from arq.framing cimport Totals
from arq.queue cimport Packet, Undo, grow_queue, insert, length, open_queue, peek, pop, remove
from arq.queue cimport rewind
from arq.relay cimport choose_action, hold, start_frame, take_relay_ack
from arq.selection cimport RATES, RATES_FROM_DB, best_sr_report, rank_relays, relays_with_room
from arq.source cimport fill_frame, skip_packets, take_ack
from kernel.core cimport UNKNOWN, Core, Feedback, Report, take_feedback
from kernel.table cimport clip, to_linear

from carq_rt.plan.plan import protocol_of


cdef Framing framing_of(scenario) except *:
    cdef Framing framing
    table = scenario.modes
    source, relay = table.frame_packets(), table.frame_packets(scenario.alpha)
    if not len(table.modes) < MAX_MODES or not 1 <= min(source[1:]) <= max(source) <= MAX_PACKETS:
        raise ValueError("the mode table is damaged")
    memset(&framing, 0, sizeof(Framing))
    framing.modes, framing.most_packets = len(table.modes), max(source)
    framing.bits_per_packet = <double>table.packet_bits / table.slot_symbols
    for number, mode in enumerate(table.modes, start=1):
        framing.rate[number] = mode.rate
        framing.source_packets[number] = source[number]
        framing.relay_packets[number] = min(max(relay[number], 1), source[number])
        framing.packet_airtime[number] = table.packet_bits / (mode.rate * table.slot_symbols)
        framing.packet_eta[number] = mode.rate / source[number]
    return framing


cdef Rules rules_of(plan) except *:
    scenario, protocol = plan.scenario, protocol_of(plan)
    # A relay that empties its queue whenever it sends holds at most a deadline's frames for each
    # try. One that sends a slot's worth needs a bound, which half a deadline's fades rarely reach.
    frames = (scenario.max_wait + 2 + GRACE_SLOTS) * max(protocol.transmissions - 1, 1)
    if protocol.sr_reports:
        frames = scenario.max_wait // 2 + 2
    return Rules(
        protocol.relays,
        protocol.transmissions,
        protocol.source_repeats,
        protocol.sr_reports,
        protocol.coordinated,
        scenario.max_wait,
        scenario.max_delay or 0,
        frames * max(scenario.modes.frame_packets()),
    )


@cython.auto_pickle(False)
cdef class SourceArq:
    """SourceArq(plan, closed_loop): numbers packets, fills frames, and repeats where it must."""

    def __cinit__(self, plan, bint closed_loop):
        self.controller = Controller(plan, "source")
        self.state.core = <Core*>self.controller._core
        self.state.framing = framing_of(plan.scenario)
        self.state.closed_loop = closed_loop
        self.state.rules = rules_of(plan)
        open_queue(&self.state.retries, 2 * MAX_PACKETS)

    def __dealloc__(self):
        PyMem_Free(self.state.retries.packets)

    @property
    def next_seq(self):
        return self.state.next_seq

    @next_seq.setter
    def next_seq(self, uint64_t seq):
        self.state.next_seq = seq

    @property
    def slots(self):
        return self.state.slots

    @property
    def offered(self):
        return self.state.offered

    @property
    def energy(self):
        return self.state.energy

    @property
    def pending(self):
        return length(&self.state.retries)

    cdef void fill(self, Report report, int64_t waiting) noexcept:
        """Fill this slot's frame, so that it can be retracted."""
        state = &self.state
        state.undo = Undo(True, state.retries.head, state.retries.tail, 0, 0, state.energy)
        fill_frame(state, report, waiting)
        state.undo.head_after = state.retries.head

    cdef list repeats(self):
        return [self.state.repeated_seqs[index] for index in range(self.state.repeated)]

    def transmit(self, double snr_db, age=None):
        """This slot's frame: (mode, power_db, repeated seqs, first new seq, new packets)."""
        self.fill(Report(snr_db, 0 if age is None else age, NAN, 0), MAX_PACKETS)
        state = &self.state
        return state.mode, state.power_db, self.repeats(), state.first_seq, state.fresh

    def acknowledge(self, int sent, int failed, tuple totals, int relayed=UNKNOWN, int slots_ago=0):
        """Take an ACK: the frame's counts, and D's totals or None."""
        if not UNKNOWN <= relayed <= failed <= sent or failed < 0 or slots_ago < UNKNOWN:
            raise ValueError(f"{failed} of {sent} packets cannot have failed")
        if totals is not None:
            take_ack(
                &self.state, sent, failed, relayed, slots_ago, Totals(
                    totals[0], totals[1], totals[2]
                )
            )
        elif self.state.closed_loop:
            take_feedback(
                self.state.core, Feedback(sent, failed, UNKNOWN, relayed, slots_ago, 0, 0)
            )

    def enqueue(self, int64_t slot, uint64_t seq, int tries=1, int64_t born=0):
        """Queue a NACKed packet that has been sent `tries` times. False if the queue is full."""
        return insert(&self.state.retries, Packet(seq, born, slot, tries, SOURCE, 0))

    def discard(self, seqs):
        """Forget queued packets that D no longer waits for."""
        remove(&self.state.retries, seqs)

    def skip_to(self, uint64_t seq):
        """Use up the numbers below `seq`, which D will count as lost."""
        if seq > self.state.next_seq:
            skip_packets(&self.state, seq - self.state.next_seq)
            self.state.undo.valid = False

    def retract(self, bint aired=False):
        """Take back the last frame, which never reached D. If it was `aired` its cost stands."""
        rewind(&self.state.retries, &self.state.undo)
        self.state.next_seq = self.state.first_seq
        self.state.offered -= self.state.fresh
        if not aired:
            self.state.energy = self.state.undo.energy

    def resume(self, uint64_t next_seq, tuple totals):
        """Go on after a restart of either end: skip used numbers, and take `totals` as old news."""
        self.skip_to(next_seq)
        self.state.seen = Totals(
            max(<int64_t>totals[0], self.state.seen.lost), totals[1], totals[2]
        )

    def set_plan(self, plan):
        """Follow a plan with the same frames and retransmitter from the next frame on."""
        cdef Framing framing = framing_of(plan.scenario)
        self.controller.set_plan(plan)
        self.state.framing, self.state.rules = framing, rules_of(plan)


@cython.auto_pickle(False)
cdef class RelayArq:
    """RelayArq(plan, closed_loop, index=0): queues what D missed, and sends it on."""

    def __cinit__(self, plan, bint closed_loop, int index=0):
        self.controller = Controller(plan, "relay", index)
        self.state.core = <Core*>self.controller._core
        self.state.closed_loop = closed_loop
        open_queue(&self.state.queue, 1)
        self.configure(plan)

    cdef int configure(self, plan) except -1:
        scenario = plan.scenario
        self.state.framing = framing_of(plan.scenario)
        self.state.drops = scenario.relay_outage == "drop"
        self.state.rules = rules_of(plan)
        self.state.deadline_mode = plan.scenario.modes.most_robust()
        self.state.deadline_power_db = plan.scenario.max_power_db
        return grow_queue(&self.state.queue, self.state.rules.relay_room)

    def __dealloc__(self):
        PyMem_Free(self.state.queue.packets)

    @property
    def airtime(self):
        return self.state.airtime

    @property
    def energy(self):
        return self.state.energy

    @property
    def at_deadline(self):
        return self.state.at_deadline

    @property
    def pending(self):
        return length(&self.state.queue)

    def enqueue(self, int64_t slot, uint64_t seq, int tries=1, int64_t born=0):
        """Queue a NACKed packet that the relay decoded. False if the queue is full."""
        return hold(&self.state, slot, seq, tries, born)

    def transmit(self, int64_t slot, double snr_db, age=None):
        """This slot's action: (mode, power_db, frames as lists of seqs, dropped seqs).

        Call it in every slot, after that slot's NACKs have been queued.
        """
        state = &self.state
        state.undo = Undo(True, state.queue.head, state.queue.tail, 0, state.airtime, state.energy)
        self.sent_slot_before = state.sent_slot
        cdef size_t dropping = choose_action(state, slot, snr_db, 0 if age is None else age)
        cdef int count = start_frame(&self.state)
        dropped = [pop(&self.state.queue) for _ in range(dropping)]
        frames = []
        while count:
            frames.append([pop(&self.state.queue) for _ in range(count)])
            count = start_frame(&self.state)
        state.undo.head_after = state.queue.head
        return self.state.mode, self.state.power_db, frames, dropped

    def acknowledge(self, int sent, int failed, bint at_deadline, int slots_ago=0):
        """Take the ACK for all frames of one slot."""
        if not 0 <= failed <= sent:
            raise ValueError(f"{failed} of {sent} packets cannot have failed")
        take_relay_ack(&self.state, sent, failed, at_deadline, max(slots_ago, UNKNOWN))

    def discard(self, seqs):
        """Forget queued packets that D no longer waits for."""
        remove(&self.state.queue, seqs)

    def retract(self, bint aired=False):
        """Take back the last slot's frames, which never reached D. Their packets wait on."""
        rewind(&self.state.queue, &self.state.undo)
        self.state.sent_slot = self.sent_slot_before
        if not aired:
            self.state.airtime, self.state.energy = self.state.undo.airtime, self.state.undo.energy

    def set_plan(self, plan):
        """Follow a plan with the same frames from the next slot on. The queue stays."""
        self.controller.set_plan(plan)
        self.configure(plan)


cdef struct Reports:
    double db[MAX_RELAYS]


cdef Reports reports_of(by_relay) except *:
    cdef Reports reports
    for relay in range(MAX_RELAYS):
        reports.db[relay] = by_relay[relay] if relay < len(by_relay) else NAN
    return reports


@cython.auto_pickle(False)
cdef class DestinationArq:
    """DestinationArq(plan): the ledger. Each packet is delivered once, or lost."""

    def __cinit__(self, plan):
        open_queue(&self.state.missing, 1)
        self.configure(plan)

    cdef int configure(self, plan) except -1:
        scenario = plan.scenario
        self.state.framing = framing_of(plan.scenario)
        self.state.rules = rules = rules_of(plan)
        # It never shrinks, as a relay may still follow an earlier plan.
        self.longest_wait = max(self.longest_wait, rules.max_wait)
        needs = [(mode.required_snr_db(0.2), mode.rate) for mode in scenario.modes.modes]
        for step in range(1, RATES * rules.coordinated):
            snr_db = RATES_FROM_DB + step - scenario.phy_loss_db + min(scenario.max_power_db, 1)
            self.state.selection.rate_at[step] = max(
                [rate for need_db, rate in needs if need_db <= snr_db], default=0
            )
        return grow_queue(&self.state.missing, 2 * (rules.relays * rules.relay_room + MAX_PACKETS))

    def __dealloc__(self):
        PyMem_Free(self.state.missing.packets)

    @property
    def next_seq(self):
        return self.state.next_seq

    @next_seq.setter
    def next_seq(self, uint64_t seq):
        self.state.next_seq = seq

    @property
    def delivered(self):
        return self.state.delivered

    @property
    def pending(self):
        return self.state.pending

    @property
    def eta_sum(self):
        return self.state.eta_sum

    @property
    def first_tries(self):
        """The fields of `Counters` that count first transmissions."""
        return {"first_sent": self.state.first_sent, "first_failed": self.state.first_failed}

    @property
    def lost(self):
        return self.state.totals.lost

    @property
    def ack_totals(self):
        """(lost, relay airtime, relay energy), for `SourceArq.acknowledge`."""
        totals = self.state.totals
        return totals.lost, totals.relay_airtime, totals.relay_energy

    cdef int check_mode(self, int mode) except -1:
        if not 1 <= mode <= self.state.framing.modes:
            raise ValueError(f"there is no mode {mode}")
        return 0

    def receive(self, int64_t slot, int mode, uint64_t first_seq, int count, failed, waited=()):
        """Take a source frame's new packets; `failed` lists positions, rising. False if stale.

        `waited` has the slots that each spent at the source, or is empty if none waited.
        """
        cdef int bad[MAX_PACKETS]
        cdef int64_t born[MAX_PACKETS]
        cdef int index, previous = -1
        self.check_mode(mode)
        if not 0 <= len(failed) <= count <= MAX_PACKETS:
            raise ValueError(f"a frame cannot hold {count} packets with {len(failed)} failed")
        for index in range(len(failed)):
            bad[index] = failed[index]
            if not previous < bad[index] < count:
                raise ValueError("failed positions must rise and lie within the frame")
            previous = bad[index]
        if waited:
            for index in range(count):
                born[index] = slot - min(waited[index], 1 << 48)
        cdef const int64_t* arrivals = &born[0] if waited else NULL
        return take_frame(&self.state, slot, mode, first_seq, count, arrivals, bad, len(failed))

    def rank_relays(self, rd_db):
        """Take a slot's R-D report for each relay, NaN for one that is absent."""
        state = &self.state
        cdef Reports reports = reports_of(rd_db)
        cdef double bits = state.delivered * state.framing.bits_per_packet
        rank_relays(&state.selection, &state.rules, reports.db, bits, state.totals.relay_airtime)

    def assign(self, int64_t slot, uint64_t seq, int heard_by):
        """Choose who repeats a packet, given a bit for each relay that has it. True if one does."""
        cdef Packet* packet = find(&self.state, seq)
        return packet != NULL and 0 <= assign(&self.state, slot, packet, heard_by) < SOURCE

    def best_sr_report(self, sr_db):
        """Of each relay's S-R report, the one that the source should aim at, or NaN."""
        state = &self.state
        cdef Reports reports = reports_of(sr_db)
        open_relays = relays_with_room(&state.selection, &state.rules, &state.framing, state.held)
        return best_sr_report(&state.selection, open_relays, reports.db)

    def drop_overdue(self, int64_t slot):
        """After the source's frame of `slot`, lose the packets that cannot meet their deadline."""
        if self.state.rules.max_delay:
            drop_overdue(&self.state, slot)

    def receive_repeat(self, int64_t slot, int mode, uint64_t seq, bint decoded):
        """Take a retransmitted packet. True if it is to be delivered now."""
        self.check_mode(mode)
        return take_repeat(&self.state, slot, mode, seq, decoded)

    def charge_relay_frame(self, int mode, double power_db, int count):
        """Add the relay's airtime and energy to the totals that ACKs carry.

        More packets than one frame holds are charged frame by frame, as the relay sent them.
        """
        cdef int part
        self.check_mode(mode)
        while count > 0:
            part = min(count, self.state.framing.relay_packets[mode])
            count_relay_frame(&self.state, mode, to_linear(clip(power_db, -1000, 100)), part)
            count -= part

    def give_up(self, uint64_t seq):
        """Count a NACKed packet as lost, because the relay does not hold it or has dropped it."""
        write_off(&self.state, seq)

    def expire(self, int64_t slot):
        """Count as lost, and list, the packets that nobody can still repeat."""
        cdef Packet* packet
        state = &self.state
        expired = []
        while length(&state.missing):
            packet = peek(&state.missing, 0)
            patience = state.framing.most_packets if packet.holder == SOURCE else self.longest_wait
            since = max(packet.stamp, state.heard[packet.holder])
            if clock(state, packet.holder, slot) - since <= patience + GRACE_SLOTS:
                break
            expired.append(packet.seq)
            close(state, packet, False)
        return expired

    def delay_slots(self):
        """The median, 99th percentile and worst delay of the delivered packets."""
        delays = &self.state.delays
        figures = delay_quantile(delays, 0.5), delay_quantile(delays, 0.99), delays.worst
        return dict(zip(("median", "p99", "worst"), figures if delays.worst else (None,) * 3))

    def awaited(self):
        """The NACKed packets whose fate is still open, rising."""
        return [
            peek(&self.state.missing, index).seq
            for index in range(length(&self.state.missing))
            if peek(&self.state.missing, index).mode
        ]

    def assignments(self):
        """For each awaited packet, a byte for its holder, the source being last, and its tries."""
        cdef Packet* packet
        cdef bytearray holders = bytearray(), tries = bytearray()
        for index in range(length(&self.state.missing)):
            packet = peek(&self.state.missing, index)
            if packet.mode:
                holders.append(packet.holder)
                tries.append(packet.tries)
        return bytes(holders), bytes(tries)

    @property
    def settled_seq(self):
        """Every packet below this number is delivered or lost."""
        missing = &self.state.missing
        return peek(missing, 0).seq if length(missing) else self.state.next_seq

    def catch_up(self, uint64_t next_seq, uint64_t delivered):
        """Take the source's word that `next_seq` comes next. False if that number is used up.

        A new ledger inherits `delivered` from its predecessor. All other earlier packets are lost.
        """
        if self.state.next_seq == 0:
            self.state.next_seq = self.state.delivered = min(delivered, next_seq)
        return skip_to(&self.state, next_seq)

    def set_plan(self, plan):
        """Follow a plan with the same frames and retransmitter. The ledger stays."""
        self.configure(plan)
