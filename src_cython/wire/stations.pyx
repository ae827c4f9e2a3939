# cython: auto_pickle=False, optimize.unpack_method_calls=False
"""What source, relay and destination do for each message.

Their Python subclasses, in carq_rt/testbed/nodes, do all that is rare. The parts are one module,
as each module costs seconds to build.
"""

from libc.math cimport INFINITY, NAN
from libc.stdint cimport int64_t, uint32_t

from carq_rt.testbed.wire._codec cimport as_object, at_budget_db, check_framing, is_absurd, parse
from wire.layout cimport HELLO, Parsed

from carq_rt.testbed.wire import drops


cdef enum:
    LONGEST_STEP = 4096


cdef class CompiledStation:
    cdef readonly int node
    cdef readonly uint32_t table
    # The bytes of a packet, and how many packets each mode's frame holds.
    cdef readonly Py_ssize_t size
    cdef tuple frame_packets
    cdef readonly int retransmitter
    # The role's state machine, which the subclasses point into.
    cdef readonly object arq
    cdef public bint finished
    # The radio's newest slot, and our own count of slots, which a restart cannot set back.
    cdef readonly int64_t slot
    cdef readonly int64_t clock

    def __init__(self, node, table, size, frame_packets, retransmitter, arq, /):
        self.node, self.table, self.size = node, table, size
        self.frame_packets, self.retransmitter = frame_packets, retransmitter
        self.slot = self.clock = -1
        self.arq = arq
        self.attach(arq)
        self.forget_slots()

    def handle(self, bytes data not None, /):
        """The answer, or no bytes. Whatever is wrong with `data` is counted, never raised."""
        cdef Parsed parsed
        cdef Py_ssize_t start = 0
        cdef list replies = []
        try:
            check_framing(data)
            while start < len(data):
                start = parse(data, start, &parsed)
                if parsed.head.table and parsed.head.table != self.table:
                    raise drops.MismatchError(drops.OTHER_TABLE)
                if parsed.head.kind == HELLO:
                    self.take_hello(as_object(&parsed))
                else:
                    self.dispatch(&parsed, replies)
        except drops.BadMessageError as error:
            self.drops.note(error, "a peer")
        return replies[0] if len(replies) == 1 else b"".join(replies)

    def restart(self):
        """Forget all that is tied to the radio's slot numbers."""
        self.slot = -1
        self.forget_slots()

    cdef attach(self, arq):
        """Take the role's state machine."""

    cdef void forget_slots(self) noexcept:
        """The role's part of `restart`."""

    cdef dispatch(self, Parsed* parsed, list replies):
        """Act on a message, and add the bytes of any answers to `replies`."""

    cdef bint advance(self, int64_t slot) except -1:
        """Move on to `slot`. False if it is not new."""
        if slot == self.slot or is_late(slot, self.slot):
            self.drops.count("stale")
            return False
        # A step back is a counter that has wrapped, or a radio that counts afresh.
        self.clock += min(slot - self.slot, <int64_t>LONGEST_STEP) if 0 <= self.slot < slot else 1
        self.slot = slot
        return True

    cdef double believed_db(self, double snr_db, double tx_power_db) except? -1:
        """A report at 0 dB power, or NaN if it cannot be true."""
        snr_db = at_budget_db(snr_db, tx_power_db)
        if is_absurd(snr_db):
            self.drops.note(drops.MalformedError(drops.ABSURD_SNR.format(snr_db)), "the radio")
            return NAN
        return snr_db

    cdef double believed_sr_db(self, double snr_db) except? -1:
        """As `believed_db`, for S-R. There ``inf`` stands for a link that never fails."""
        return snr_db if snr_db == INFINITY else self.believed_db(snr_db, 0)


cdef inline bint is_late(int64_t slot, int64_t newest) noexcept:
    """Whether a message has been overtaken. One that is further behind starts a new count."""
    return 0 < newest - slot < 8


include "transmitters.pxi"
include "destination.pxi"
