# What compiled code needs to call a rival without Python.

from libc.stdint cimport int64_t, uint64_t


cdef enum:
    MOST_MODES = 64
    RING = 1024


cdef class Rival:
    cdef int count, rank
    cdef int numbers[MOST_MODES]
    cdef double rates[MOST_MODES]
    cdef double needs_db[MOST_MODES]
    cdef double halves_db[MOST_MODES]
    # The last report that was a plausible SNR.
    cdef double report_db
    cdef int64_t slot
    cdef int sent_ranks[RING]
    cdef uint64_t generator
    # Whether it ignores the frames that its host says it sent in another mode.
    cdef public bint own_frames_only

    # Each kind of rival overrides these two.
    cdef int choose(self) noexcept
    cdef void learn(self, int rank, double sent, double failed, double airtime) noexcept

    cdef double uniform(self) noexcept
    cdef void take_report(self, double snr_db, int64_t elapsed) noexcept
    cdef int next_mode(self) noexcept
    cdef int rank_sent(self, int64_t slots_ago) noexcept
