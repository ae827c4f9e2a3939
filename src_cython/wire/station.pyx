"""What the three roles share: judging messages, keeping time, and changing plans."""

cimport cython
from libc.math cimport NAN, isfinite

from carq_rt.testbed.wire._codec cimport as_object, check_framing, joined, parse
from wire.layout cimport HELLO

from carq_rt.errors import InputError
from carq_rt.plan.plan import Plan
from carq_rt.testbed.wire._packets import packet_bytes
from carq_rt.testbed.wire.drops import Drops, log
from carq_rt.testbed.wire.messages import (
    OTHER_TABLE,
    RADIO,
    MalformedError,
    MismatchError,
    fingerprint,
)


cdef enum:
    # A slot number this far behind is no late message: the radio counts afresh.
    RESTART_SLOTS = 256
    LONGEST_STEP = 4096


@cython.auto_pickle(False)
cdef class Station:
    """Station(node, plan): takes a ZeroMQ frame, and gives the one that answers it."""

    def __init__(self, int node, plan):
        require_plan(plan)
        self.node = node
        self.plan = plan
        self.table = fingerprint(plan.scenario.modes)
        self.size = packet_bytes(plan.scenario)
        self.frame_packets = plan.scenario.modes.frame_packets()
        self.drops = Drops()
        self.slot = self.clock = -1

    cpdef bytes handle(self, bytes data):
        """The answer, or no bytes. Whatever is wrong with `data` is counted, never raised."""
        cdef Parsed parsed
        cdef Py_ssize_t start = 0
        cdef list replies = []
        try:
            check_framing(data)
            while start < len(data):
                start = parse(data, start, &parsed)
                if parsed.head.table and parsed.head.table != self.table:
                    raise MismatchError(OTHER_TABLE)
                if parsed.head.kind != HELLO:
                    self.dispatch(&parsed, replies)
                elif parsed.head.node == RADIO:
                    self.greet(parsed.body.word)
        except (MalformedError, MismatchError) as error:
            self.drops.note(error, "a peer")
        return joined(replies)

    cdef int dispatch(self, Parsed* parsed, list replies) except -1:
        self.take(as_object(parsed), replies)
        return 0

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
        elif step <= 0:
            self.drops.counts["stale"] += 1
            return False
        self.clock += min(step, LONGEST_STEP) if self.slot >= 0 else 1
        self.slot = slot
        return True

    cpdef restart(self):
        """Forget all that is tied to the radio's slot numbers."""
        self.slot = -1

    cdef greet(self, session):
        if session == self.radio_session:
            return
        log.info("joined the radio" if self.radio_session is None else "the radio is back")
        if self.radio_session is not None:
            self.restart()
        self.radio_session = session


cdef require_plan(plan):
    if not isinstance(plan, Plan):
        raise InputError(f"expected a Plan, not {type(plan).__name__}; use Plan.load or make_plan")


cpdef double at_budget_db(double snr_db, double tx_power_db) noexcept:
    """The SNR at 0 dB power. Nothing is measured at a power of ``-inf``."""
    return snr_db - tx_power_db if isfinite(tx_power_db) else NAN
