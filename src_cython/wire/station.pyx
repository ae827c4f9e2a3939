"""What the three roles share: judging messages, keeping time, and changing plans."""

cimport cython
from libc.math cimport INFINITY, NAN, isfinite

from carq_rt.testbed.wire._codec cimport as_object, check_framing, joined, parse
from wire.layout cimport HELLO

from carq_rt.errors import InputError
from carq_rt.plan.plan import Plan, protocol_of
from carq_rt.testbed.wire._packets import packet_bytes
from carq_rt.testbed.wire.drops import Drops, log
from carq_rt.testbed.wire.messages import (
    OTHER_TABLE,
    RADIO,
    MalformedError,
    MismatchError,
    fingerprint,
    retransmitter_of,
)

_TRAFFIC = ("load", "max_delay")


cdef enum:
    LONGEST_STEP = 4096
    # Beyond these an SNR in dB is a sentinel or a wrong unit. No scenario reaches either.
    LOWEST_SNR_DB = -400
    HIGHEST_SNR_DB = 120


@cython.auto_pickle(False)
cdef class Station:
    """Station(node, plan): takes a ZeroMQ frame, and gives the one that answers it."""

    def __init__(self, int node, plan):
        self.node = node
        self.plan = plan
        self.table = fingerprint(plan.scenario.modes)
        self.size = packet_bytes(plan.scenario)
        self.frame_packets = plan.scenario.modes.frame_packets()
        self.protocol = protocol_of(plan)
        self.retransmitter = retransmitter_of(self.protocol)
        self.wire_version = 2 if self.protocol.coordinated else 1
        self.radio_version = 2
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
                    self.greet(parsed.body.word, parsed.head.slot)
                elif parsed.head.node == self.node:
                    self.displaced = True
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
        if protocol_of(plan) != self.protocol or any(
            [getattr(plan.scenario, key) != getattr(self.plan.scenario, key) for key in _TRAFFIC]
        ):
            raise InputError(
                "the new plan has other relays, transmissions, load or deadline; "
                "restart every node to use it"
            )
        packet_bytes(plan.scenario)
        self.follow(plan)
        self.plan = plan

    cpdef bint advance(self, int64_t slot) except -1:
        """Move on to `slot`. False if it is not new."""
        if slot == self.slot or is_late(slot, self.slot):
            self.drops.counts["stale"] += 1
            return False
        # A step back is a counter that has wrapped, or a radio that counts afresh.
        self.clock += min(slot - self.slot, LONGEST_STEP) if 0 <= self.slot < slot else 1
        self.slot = slot
        return True

    cpdef double believed_db(self, double snr_db, double tx_power_db) except? -1:
        """A report at 0 dB power, or NaN if it cannot be true."""
        snr_db = at_budget_db(snr_db, tx_power_db)
        if snr_db > HIGHEST_SNR_DB or -INFINITY < snr_db < LOWEST_SNR_DB:
            cause = f"an SNR of {snr_db:g} dB, taken as no report; is it linear, or a sentinel?"
            self.drops.note(MalformedError(cause), "the radio")
            return NAN
        return snr_db

    cpdef double believed_sr_db(self, double snr_db) except? -1:
        """As `believed_db`, for S-R. There ``inf`` stands for a link that never fails."""
        return snr_db if snr_db == INFINITY else self.believed_db(snr_db, 0)

    cpdef restart(self):
        """Forget all that is tied to the radio's slot numbers."""
        self.slot = -1

    cdef greet(self, session, int64_t version):
        self.radio_version = 2 if version >= 2 else 1
        if self.protocol.coordinated and version < 2:
            self.drops.complain(
                "on a radio of wire version 1, which cannot carry this plan's choice of who repeats"
            )
        if session == self.radio_session:
            return
        log.info("joined the radio" if self.radio_session is None else "the radio is back")
        if self.radio_session is not None:
            self.restart()
        self.radio_session = session


def require_plan(plan):
    if not isinstance(plan, Plan):
        raise InputError(f"expected a Plan, not {type(plan).__name__}; use Plan.load or make_plan")


cpdef double at_budget_db(double snr_db, double tx_power_db) noexcept:
    """The SNR at 0 dB power. Nothing is measured at a power of ``-inf``."""
    return snr_db - tx_power_db if isfinite(tx_power_db) else NAN
