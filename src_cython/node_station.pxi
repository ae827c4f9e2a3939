# What the three roles share: judging messages, keeping time, and changing plans.

cdef enum:
    # A slot number this far behind is no late message: the radio counts afresh.
    RESTART_SLOTS = 256
    LONGEST_STEP = 4096


@cython.auto_pickle(False)
cdef class Station:
    """Station(node, plan, wire): ZeroMQ frames in and out. A `wire` of None is the native one."""

    cdef readonly int node
    cdef readonly object plan
    cdef readonly object table
    cdef readonly Py_ssize_t size
    cdef readonly tuple frame_packets
    cdef readonly object drops
    cdef public bint finished
    # The radio's newest slot, and our own count of slots, which a restart cannot set back.
    cdef readonly int64_t slot
    cdef readonly int64_t clock
    cdef object wire
    cdef object radio_session

    def __init__(self, int node, plan, wire):
        require_plan(plan)
        self.node = node
        self.plan = plan
        self.wire = wire
        self.table = fingerprint(plan.scenario.modes)
        self.size = packet_bytes(plan.scenario)
        self.frame_packets = plan.scenario.modes.frame_packets()
        self.drops = Drops()
        self.slot = self.clock = -1

    def handle(self, bytes data not None):
        """The answer to one ZeroMQ frame. Whatever is wrong with it is counted, never raised."""
        cdef list replies = []
        try:
            for message in decode(data) if self.wire is None else self.wire.decode(data):
                table = message.table
                if table != self.table and table:
                    raise MismatchError(OTHER_TABLE)
                if type(message) is Hello:
                    self.greet(message)
                else:
                    self.take(message, replies)
        except (MalformedError, MismatchError) as error:
            self.drops.note(error, "a peer")
        if not replies:
            return replies
        return [encode(replies)] if self.wire is None else self.wire.encode(replies)

    cpdef take(self, message, list replies):
        raise NotImplementedError

    def set_plan(self, plan):
        """Refuse a plan that the other nodes could not work with; otherwise adopt it."""
        require_plan(plan)
        if fingerprint(plan.scenario.modes) != self.table:
            raise InputError(
                "the new plan has other rates or packet sizes; restart every part to use it"
            )
        if plan.retransmitter != self.plan.retransmitter:
            raise InputError(
                f"the new plan's retransmitter is `{plan.retransmitter}`, not "
                f"`{self.plan.retransmitter}`; restart every node to use it"
            )
        packet_bytes(plan.scenario)
        self.follow(plan)
        self.plan = plan

    cpdef bint advance(self, int64_t slot) except -1:
        """Move on to `slot`. False if it is not new."""
        cdef int64_t step = slot - self.slot
        if step <= -RESTART_SLOTS:
            self.restart()
            step = 1
        elif step <= 0:
            self.drops.counts["stale"] += 1
            return False
        self.slot = slot
        self.clock += min(step, LONGEST_STEP)
        return True

    cpdef restart(self):
        """Forget all that is tied to the radio's slot numbers."""
        self.slot = -1

    cdef greet(self, hello):
        if hello.node != RADIO or hello.session == self.radio_session:
            return
        log.info("joined the radio" if self.radio_session is None else "the radio is back")
        if self.radio_session is not None:
            self.restart()
        self.radio_session = hello.session


cdef require_plan(plan):
    if not isinstance(plan, Plan):
        raise InputError(f"expected a Plan, not {type(plan).__name__}; use Plan.load or make_plan")


cpdef double report_db(csi) except? -1:
    """The SNR at 0 dB power. Nothing is measured at a power of ``-inf``."""
    cdef double snr_db = csi.snr_db, power_db = csi.tx_power_db
    return snr_db - power_db if isfinite(power_db) else NAN
