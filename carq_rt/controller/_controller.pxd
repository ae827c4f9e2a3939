# The Cython interface: `from carq_rt cimport Controller, Decision`.

cdef struct Decision:
    int mode
    double power_db


cdef class Controller:
    # Private.
    cdef void* _core
    cdef object _plan
    cdef str _role
    cdef tuple _tables

    # As `decide`, for an SNR at 0 dB power and of the age that the plan expects.
    cdef Decision decide_nogil(self, double snr_db) noexcept nogil

    # As `decide` with `age`.
    cdef Decision decide_aged_nogil(self, double snr_db, double age) noexcept nogil

    # As `feedback`, with -1 for an unknown `lost`. Returns 0, or -1 for impossible arguments.
    cdef int feedback_nogil(
        self, long sent, long failed, long lost, double relay_airtime, double relay_energy
    ) noexcept nogil
