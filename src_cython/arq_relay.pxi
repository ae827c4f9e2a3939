@cython.final
@cython.auto_pickle(False)
cdef class RelayArq:
    """RelayArq(plan, scenario, closed_loop): queues what D missed, and sends it once."""

    cdef readonly Controller controller
    cdef Core* core
    cdef Framing framing
    cdef Queue queue
    cdef Undo undo
    cdef bint closed_loop
    cdef bint drops
    cdef int64_t max_wait
    cdef int deadline_mode
    cdef double deadline_power_db
    cdef readonly double airtime
    cdef readonly double energy
    # This slot's decision.
    cdef int mode
    cdef double power_db
    cdef double linear_power
    cdef readonly bint at_deadline

    def __cinit__(self, plan, scenario, bint closed_loop):
        self.controller = Controller(plan, "relay")
        self.core = <Core*>self.controller._core
        self.closed_loop = closed_loop
        open_queue(&self.queue, 1)
        self.configure(plan, scenario)

    cdef int configure(self, plan, scenario) except -1:
        self.framing = framing_of(plan.scenario)
        self.drops = scenario.relay_outage == "drop"
        self.max_wait = scenario.max_wait
        self.deadline_mode = plan.scenario.modes.most_robust()
        self.deadline_power_db = plan.scenario.max_power_db
        return grow_queue(&self.queue, longest_queue(scenario))

    def __dealloc__(self):
        PyMem_Free(self.queue.packets)

    @property
    def pending(self):
        return length(&self.queue)

    cdef inline bint hold(self, int64_t slot, uint64_t seq) noexcept nogil:
        return push(&self.queue, seq, slot, 0)

    cdef inline size_t choose_action(self, int64_t slot, double report_db) noexcept nogil:
        """Decide for this slot. Returns how many queued packets the caller must pop and drop."""
        cdef Choice choice = choose(self.core, report_db)
        self.mode = 0
        self.power_db = -INFINITY
        self.at_deadline = False
        if length(&self.queue) == 0:
            return 0
        if choice.segment.mode:
            self.mode = choice.segment.mode
            self.power_db = power_of(choice)
            self.linear_power = energy_in(choice.segment, choice.snr_db)
        elif self.drops:
            return length(&self.queue)
        elif slot - peek(&self.queue, 0).stamp >= self.max_wait:
            self.at_deadline = True
            self.mode = self.deadline_mode
            self.power_db = self.deadline_power_db
            self.linear_power = to_linear(self.power_db)
        return 0

    cdef inline int start_frame(self) noexcept nogil:
        """Charge the next frame. Returns how many packets the caller must pop and send."""
        cdef int count = min(length(&self.queue), <size_t>self.framing.relay_packets[self.mode])
        cdef double airtime = count * self.framing.packet_airtime[self.mode]
        self.airtime += airtime
        self.energy += airtime * self.linear_power
        return count

    cdef inline void take_ack(self, int sent, int failed, bint at_deadline) noexcept nogil:
        # A frame sent at the deadline was not the table's choice, so it says nothing about it.
        # It still closes the loop, or a gate that is far too high would never come down.
        if at_deadline:
            sent = failed = 0
        if self.closed_loop:
            steer(self.core, sent, failed, -1, 0, 0)

    def enqueue(self, int64_t slot, uint64_t seq):
        """Queue a NACKed packet that the relay decoded. False if the queue is full."""
        return self.hold(slot, seq)

    def transmit(self, int64_t slot, double snr_db, age=None):
        """This slot's action: (mode, power_db, frames as lists of seqs, dropped seqs).

        Call it in every slot, after that slot's NACKs have been queued.
        """
        self.undo = Undo(True, self.queue.head, self.queue.tail, self.airtime, self.energy)
        cdef size_t dropping = self.choose_action(
            slot, snr_db if age is None else discount(self.core, snr_db, age)
        )
        cdef int count = self.start_frame()
        dropped = [pop(&self.queue) for _ in range(dropping)]
        frames = []
        while count:
            frames.append([pop(&self.queue) for _ in range(count)])
            count = self.start_frame()
        return self.mode, self.power_db, frames, dropped

    def acknowledge(self, int sent, int failed, bint at_deadline):
        """Take the ACK for all frames of one slot."""
        if not 0 <= failed <= sent:
            raise ValueError(f"{failed} of {sent} packets cannot have failed")
        self.take_ack(sent, failed, at_deadline)

    def discard(self, seqs):
        """Forget queued packets that D no longer waits for."""
        remove(&self.queue, seqs)

    def retract(self):
        """Take back the last slot's frames, which never reached D. Their packets wait on."""
        rewind(&self.queue, &self.undo)
        self.airtime = self.undo.airtime
        self.energy = self.undo.energy

    def set_plan(self, plan):
        """Follow a plan with the same frames from the next slot on. The queue stays."""
        self.controller.set_plan(plan)
        self.configure(plan, plan.scenario)
