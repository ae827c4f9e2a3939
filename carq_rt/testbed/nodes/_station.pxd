from libc.stdint cimport int64_t, uint32_t

from wire.layout cimport Parsed


cdef class Station:
    cdef readonly int node
    cdef readonly object plan
    cdef readonly uint32_t table
    cdef readonly Py_ssize_t size
    cdef readonly tuple frame_packets
    cdef readonly object protocol
    cdef readonly int retransmitter
    # The newest wire version that this node would use, and that its radio carries.
    cdef readonly int wire_version
    cdef int radio_version
    cdef readonly object drops
    cdef public bint finished
    # The radio has said that another process holds our role.
    cdef readonly bint displaced
    # The radio's newest slot, and our own count of slots, which a restart cannot set back.
    cdef readonly int64_t slot
    cdef readonly int64_t clock
    cdef object radio_session

    cpdef bytes handle(self, bytes data)
    cdef int dispatch(self, Parsed* parsed, list replies) except -1
    cpdef bint advance(self, int64_t slot) except -1
    cpdef double believed_db(self, double snr_db, double tx_power_db) except? -1
    cpdef double believed_sr_db(self, double snr_db) except? -1
    cpdef restart(self)
    cdef greet(self, session, int64_t version)


cpdef double at_budget_db(double snr_db, double tx_power_db) noexcept


cdef inline bint is_late(int64_t slot, int64_t newest) noexcept:
    """Whether a message has been overtaken. One that is further behind starts a new count."""
    return 0 < newest - slot < 8
