"""Timing loops for compiled callers: the public Cython interface, and a C library's functions."""

cimport cython
from libc.stdint cimport int32_t, int64_t
from posix.time cimport CLOCK_MONOTONIC, clock_gettime, timespec

from carq_rt.controller._controller cimport Controller, Decision
from kernel.arrays cimport doubles_of, items_of
from kernel.limits cimport MODES

ctypedef Decision (*Decide)(void* controller, double snr_db) noexcept nogil
ctypedef int (*Feedback)(void* controller, long sent, long failed) noexcept nogil


cdef inline int64_t now_ns() noexcept nogil:
    cdef timespec now
    clock_gettime(CLOCK_MONOTONIC, &now)
    return now.tv_sec * 1000000000LL + now.tv_nsec


@cython.final
@cython.auto_pickle(False)
cdef class Frames:
    """Frames(snr_db, failed, packets): reports, and how many packets of each frame are to fail.

    With None for `failed` there is no feedback. `packets` is each mode's count, from mode 0.

    A `target` is a Controller, or the addresses of a carq_controller, carq_decide and
    carq_feedback. With None, only the timer is timed.
    """

    cdef object arrays
    cdef Py_ssize_t count
    cdef const double* snr_db
    cdef const int32_t* failed
    cdef long packets[MODES]
    cdef Controller controller
    cdef void* handle
    cdef Decide decide
    cdef Feedback feedback

    def __cinit__(self, snr_db, failed, tuple packets):
        cdef int mode
        self.arrays, self.count = (snr_db, failed), len(snr_db)
        self.snr_db = doubles_of(snr_db, self.count)
        if failed is not None:
            self.failed = <int32_t*>items_of(failed, "i", 4, self.count, False)
        for mode in range(min(len(packets), MODES)):
            self.packets[mode] = packets[mode]

    cdef int aim(self, target) except -1:
        cdef size_t handle = 0, decide = 0, feedback = 0
        if type(target) is tuple:
            (handle, decide, feedback), target = target, None
        self.controller, self.handle = target, <void*>handle
        self.decide, self.feedback = <Decide>decide, <Feedback>feedback
        return 0

    cdef inline Decision frame(self, Py_ssize_t at, bint in_c, bint closed) noexcept nogil:
        cdef Decision decision = (
            self.decide(self.handle, self.snr_db[at])
            if in_c
            else self.controller.decide_nogil(self.snr_db[at])
        )
        if not closed:
            return decision
        cdef long sent = self.packets[decision.mode]
        cdef long failed = min(self.failed[at], sent)
        if in_c:
            self.feedback(self.handle, sent, failed)
        else:
            self.controller.feedback_nogil(sent, failed, -1, 0.0, 0.0)
        return decision

    def run(self, target not None):
        """Play every frame. Returns sums of the answers, so that they must be made."""
        cdef Py_ssize_t at, count = self.count
        cdef int64_t modes = 0, loud = 0
        cdef Decision decision
        self.aim(target)
        cdef bint in_c = self.decide != NULL, closed = self.failed != NULL
        with nogil:
            for at in range(count):
                decision = self.frame(at, in_c, closed)
                modes += decision.mode
                loud += decision.power_db > 0
        return modes, loud

    def time_each(self, target, sweep, elapsed_ns):
        """Fill `elapsed_ns` with each frame's time, after writing through the bytes `sweep`."""
        cdef Py_ssize_t at, line, count = min(self.count, len(elapsed_ns)), swept = len(sweep)
        cdef int64_t* elapsed = <int64_t*>items_of(elapsed_ns, NULL, 8, count, True)
        cdef unsigned char* lines = <unsigned char*>items_of(sweep, "B", 1, swept, True)
        cdef int64_t start, modes = 0
        self.aim(target)
        cdef bint idle = target is None
        with nogil:
            for at in range(count):
                for line in range(0, swept, 64):
                    lines[line] += 1
                # Warms the timer and the inputs alone.
                modes += now_ns() + (self.snr_db[at] > 0) + self.packets[0]
                modes += self.failed[at] if self.failed else 0
                start = now_ns()
                if not idle:
                    modes += self.frame(at, self.decide != NULL, self.failed != NULL).mode
                elapsed[at] = now_ns() - start
                modes &= 0xFFFF
        return modes
