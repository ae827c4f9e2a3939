"""Timing loops for the nogil paths. They use the public Cython interface, as any extension does."""

from libc.stdint cimport int64_t
from posix.time cimport CLOCK_MONOTONIC, clock_gettime, timespec

from carq_rt.controller._controller cimport Controller, Decision


cdef inline int64_t now_ns() noexcept nogil:
    cdef timespec now
    clock_gettime(CLOCK_MONOTONIC, &now)
    return now.tv_sec * 1000000000LL + now.tv_nsec


cdef inline Decision frame(
    Controller controller, double snr_db, const long* failed
) noexcept nogil:
    cdef Decision decision = controller.decide_nogil(snr_db)
    cdef long sent = 2 * decision.mode
    if failed != NULL:
        controller.feedback_nogil(sent, min(failed[0], sent), 0, 0.0, 0.0)
    return decision


cdef const long* first(const long[::1] failed, Py_ssize_t count) except? NULL:
    if failed is None:
        return NULL
    if failed.shape[0] < count:
        raise ValueError("there must be a count of failures for each SNR")
    return &failed[0]


def run(Controller controller not None, const double[::1] snr_db not None, const long[::1] failed):
    """Decide for each SNR, with feedback unless `failed` is None. Returns a sum of the answers."""
    cdef const long* failures = first(failed, snr_db.shape[0])
    cdef Py_ssize_t at
    cdef int64_t modes = 0, loud = 0
    cdef Decision decision
    with nogil:
        for at in range(snr_db.shape[0]):
            decision = frame(controller, snr_db[at], failures + at if failures else NULL)
            modes += decision.mode
            loud += decision.power_db > 0
    return modes, loud


def time_each(
    Controller controller,
    const double[::1] snr_db not None,
    const long[::1] failed,
    unsigned char[::1] sweep not None,
    int64_t[::1] elapsed_ns not None,
):
    """As `run`, timing each frame after writing through `sweep`. No controller times the timer."""
    cdef const long* failures = first(failed, snr_db.shape[0])
    cdef Py_ssize_t at, line
    cdef int64_t start, modes = 0
    cdef bint idle = controller is None
    cdef double report_db
    with nogil:
        for at in range(min(snr_db.shape[0], elapsed_ns.shape[0])):
            for line in range(0, sweep.shape[0], 64):
                sweep[line] += 1
            report_db = snr_db[at]
            # Warms the timer alone.
            now_ns()
            start = now_ns()
            if not idle:
                modes += frame(controller, report_db, failures + at if failures else NULL).mode
            elapsed_ns[at] = now_ns() - start
    return modes
