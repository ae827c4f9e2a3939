from libc.stdint cimport int64_t

from carq_rt.testbed.nodes._station cimport Station
from wire.frame_log cimport FrameLog, LoggedFrame
from wire.layout cimport AckBody, CsiBody, FrameBody, NackBody, Parsed


cdef class Transmitter(Station):
    cdef readonly object arq
    # None for a node that never repeats.
    cdef object store
    cdef FrameLog log
    cdef double snr_db
    # The last frame, which can be taken back until the next is decided.
    cdef FrameBody frame
    cdef int64_t retractable_slot
    cdef NackBody nack
    cdef int64_t nack_slot
    # None once the queue has been brought in line with it.
    cdef object new_nack
    # Whether any ACK or NACK has ever come.
    cdef bint answered
    cdef int64_t next_probe
    cdef readonly int64_t retracted
    cdef readonly int64_t unheard
    # At the end of a run: packets that D still waited for and that we did not hold.
    cdef readonly int64_t abandoned

    cdef bytes transmit(self, CsiBody csi, list given_up)
    cdef acknowledge(self, AckBody ack, int slots_ago, bint from_destination)
    cdef take_csi(self, int64_t slot, CsiBody csi, list replies)
    cdef double lowest_snr_db(self, int mode) except? -1
    cdef double probed_db(self, double snr_db) except? -1
    cdef take_ack(self, int64_t slot, AckBody ack)
    cdef close_unanswered(self, int ago)
    cdef count_unheard(self, int mode)
    cdef bint take_nack(self, Parsed* parsed) except -1
    cdef list settle(self, int64_t slot, int64_t missed)
    cdef take_back(self)
    cdef bytes write_frame(self, list repeats, list dropped, list given_up, list waited)
