# The Cython interface: `from carq_rt cimport Controller, Decision`.

cdef struct Decision:
    int mode
    double power_db


# As a `Preview`.
cdef struct Expectation:
    int mode
    double power_db
    double per
    double goodput


# As a `ModeStatistics`, with NaN for None.
cdef struct ModeRow:
    long long frames
    double measured_per
    double expected_per


cdef class Controller:
    # Private.
    cdef void* _core
    cdef object _plan
    cdef str _role
    cdef object _node
    cdef int _index
    # The memory that holds the learner, unless that is in a bank.
    cdef object _learner
    cdef tuple _snapshot
    # What holds `_core`: memory of its own, or a bank.
    cdef object _home
    cdef bint _closed_loop
    # The flight recorder's memory, by the address of its core, unless that is in a bank.
    cdef dict _rings

    # As `decide`, for an SNR at 0 dB power and of the age that the plan expects.
    cdef Decision decide_nogil(self, double snr_db) noexcept nogil

    # As `decide` with `age`.
    cdef Decision decide_aged_nogil(self, double snr_db, double age) noexcept nogil

    # As `feedback`, with -1 for an unknown `lost`. Returns 0, or -1 for impossible arguments.
    cdef int feedback_nogil(
        self, long sent, long failed, long lost, double relay_airtime, double relay_energy
    ) noexcept nogil

    # As `decide` with all its arguments. An `age` of 0 is the plan's, an `attempt` of 0 the
    # node's first, and an `sr_snr_db` of NaN none.
    cdef Decision decide_full_nogil(
        self, double snr_db, double age, int attempt, double sr_snr_db
    ) noexcept nogil

    # As `idle`.
    cdef void idle_nogil(self, double snr_db, double age, double sr_snr_db) noexcept nogil

    # As `feedback` with all its arguments, with -1 for an unknown `lost`, `relayed` or `slots_ago`.
    cdef int feedback_full_nogil(
        self,
        long sent,
        long failed,
        long lost,
        double relay_airtime,
        double relay_energy,
        long relayed,
        long slots_ago,
    ) noexcept nogil

    # In place of that many `idle` calls with no report: one less than `elapsed`.
    cdef void skip_nogil(self, long slots) noexcept nogil

    # As `decide_full_nogil`, for a further frame in the same slot: an `elapsed` of 0.
    cdef Decision decide_same_slot_nogil(
        self, double snr_db, double age, int attempt, double sr_snr_db
    ) noexcept nogil

    cdef long long last_frame_nogil(self) noexcept nogil

    # As `feedback`, with -1 for an unknown `lost`, `frame` or `mode`, and NaN for `power_db`.
    cdef int feedback_frame_nogil(
        self, long sent, long failed, long lost, long long frame, int mode, double power_db
    ) noexcept nogil

    # As `preview`, with the arguments of `decide_full_nogil`.
    cdef Expectation preview_nogil(
        self, double snr_db, double age, int attempt, double sr_snr_db, long elapsed
    ) noexcept nogil

    # As `limit`, with NULL for all modes and INFINITY for any power. Returns 0, or -1 if refused.
    cdef int limit_nogil(self, const int* modes, int count, double max_power_db) noexcept nogil

    # One row of `mode_statistics`.
    cdef ModeRow mode_statistics_nogil(self, int mode) noexcept nogil
