# What source, relay and destination share: taking messages, greetings, plans and the clock.

cdef enum:
    # The most that the clock advances for one jump in the slot numbers.
    LONGEST_STEP = 4096


cdef class Station:
    """Takes a ZeroMQ frame, and gives the one that answers it."""

    cdef readonly int node
    cdef readonly object plan
    cdef readonly object arq
    cdef readonly object drops
    cdef readonly uint32_t table
    # The bytes of a packet, and how many packets each mode's frame holds.
    cdef Py_ssize_t size
    cdef tuple frame_packets
    cdef int retransmitter
    cdef readonly bytes hello
    cdef uint32_t session
    # What the radio's HELLO has said: its session or None, and whether it lacks wire version 2.
    cdef object radio_session
    cdef bint old_radio
    # The radio has said that another process holds our role.
    cdef readonly bint displaced
    # Our own HELLO has come back.
    cdef public bint echoed
    cdef readonly bint finished
    # At the end of a run: packets that a transmitter knows to be lost, and D does not.
    cdef readonly int64_t abandoned
    # The radio's newest slot, and our own count of slots, which a restart cannot set back.
    cdef readonly int64_t slot
    cdef readonly int64_t clock

    def __init__(self, node, plan, arq, bint needs_version_2=False):
        modes = plan.scenario.modes
        self.node, self.plan, self.arq, self.drops = node, plan, arq, Drops()
        self.table, self.frame_packets = link.fingerprint(modes), modes.frame_packets()
        self.size = link.packet_bytes(plan.scenario)
        self.retransmitter = link.retransmitter_of(protocol_of(plan))
        # A HELLO's `slot` offers a wire version past the first, in a way that older peers ignore.
        offer = 2 if needs_version_2 or self.retransmitter == CHOSEN else 0
        self.session, self.clock = messages.new_session(), -1
        self.hello = encode([messages.Hello(node, self.table, offer, self.session)])
        self.restart()

    def handle(self, bytes data not None, /):
        """The answer, or no bytes. Whatever is wrong with `data` is counted, never raised."""
        cdef Parsed parsed
        cdef Py_ssize_t start = 0
        cdef list replies = []
        try:
            check_framing(data, self.table)
            while start < len(data):
                start = parse(data, start, &parsed)
                if parsed.head.kind == HELLO:
                    self.take_hello(parsed.head.node, parsed.head.slot, parsed.body.word)
                else:
                    self.dispatch(&parsed, replies)
        except BadMessageError as error:
            self.drops.note(error, "a peer")
        return replies[0] if len(replies) == 1 else b"".join(replies)

    def set_plan(self, plan, /):
        """Refuse a plan that the other nodes could not work with; otherwise adopt it."""
        ours = link.terms_of(self.plan)
        for change, term in link.terms_of(plan).items():
            if term != ours[change]:
                raise InputError(f"the new plan has {change}; restart every part to use it")
        self.follow(plan)
        self.arq.configure(plan)
        self.plan = plan

    cpdef restart(self):
        """Forget everything that depends on the radio's slot numbers."""
        self.slot = -1

    cdef follow(self, plan):
        """Give a new plan to the role's controllers."""

    cdef dispatch(self, Parsed* parsed, list replies):
        """Act on a message, and add the bytes of any answers to `replies`."""

    cdef take_hello(self, int node, uint64_t version, uint32_t session):
        if node == self.node:
            self.echoed |= session == self.session
            self.displaced |= session != self.session
        if node != RADIO_NODE:
            return
        self.old_radio = version < 2
        if self.old_radio and self.retransmitter == CHOSEN:
            self.drops.complain(
                "on a radio of wire version 1, which cannot carry this plan's choice of who repeats"
            )
        if self.radio_session is None:
            log.info("joined the radio")
        elif session != self.radio_session:
            log.info("the radio is back")
            self.restart()
        self.radio_session = session

    cdef bint advance(self, int64_t slot) except -1:
        """Move on to `slot`. False if it is not new."""
        if slot == self.slot or is_late(slot, self.slot):
            self.drops.count("stale")
            return False
        # A step back is a counter that has wrapped, or a radio that has started counting again.
        self.clock += min(slot - self.slot, <int64_t>LONGEST_STEP) if 0 <= self.slot < slot else 1
        self.slot = slot
        return True

    cdef double believed_db(self, double snr_db, double tx_power_db) except? -1:
        """A report at 0 dB power, or NaN if it cannot be true."""
        snr_db = at_budget_db(snr_db, tx_power_db)
        if is_absurd(snr_db):
            self.drops.note(BadMessageError(ABSURD_SNR.format(snr_db)), "the radio")
            return NAN
        return snr_db

    cdef double believed_sr_db(self, double snr_db) except? -1:
        """As `believed_db`, for S-R. There ``inf`` stands for a link that never fails."""
        return snr_db if snr_db == INFINITY else self.believed_db(snr_db, 0)


cdef inline bint is_late(int64_t slot, int64_t newest) noexcept:
    """Whether a message came after a newer one. If it is far behind, it starts a new count."""
    return 0 < newest - slot < 8
