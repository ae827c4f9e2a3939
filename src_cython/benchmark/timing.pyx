"""Timing loops for compiled callers: the public Cython interface, and a C library's functions."""

cimport cython
from libc.stdint cimport int32_t, int64_t, uint64_t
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


cdef inline void evict_caches(unsigned char* sweep, Py_ssize_t size) noexcept nogil:
    """Write to every cache line of `sweep`."""
    cdef Py_ssize_t at
    for at in range(0, size, 64):
        sweep[at] += 1


@cython.final
@cython.auto_pickle(False)
cdef class Frames:
    """Frames(snr_db, failed, packets): reports, and how many packets of each frame fail.

    With None for `failed` there is no feedback. `packets` is each mode's count, from mode 0.

    A `target` is a Controller, or the addresses of a carq_controller, carq_decide and
    carq_feedback.
    """

    # Keeps the memory of `snr_db` and `failed` alive.
    cdef object arrays
    cdef Py_ssize_t count
    cdef const double* snr_db
    cdef const int32_t* failed
    cdef long packets[MODES]
    cdef Controller controller
    cdef void* handle
    cdef Decide decide
    cdef Feedback feedback
    # The inputs are added to this, so that the compiler cannot leave out reading them.
    cdef uint64_t checksum

    def __cinit__(self, snr_db, failed, tuple packets):
        cdef int mode
        self.arrays = snr_db, failed
        self.count = len(snr_db)
        self.snr_db = doubles_of(snr_db, self.count)
        if failed is not None:
            self.failed = <int32_t*>items_of(failed, "i", 4, self.count, False)
        for mode in range(min(len(packets), MODES)):
            self.packets[mode] = packets[mode]

    cdef int set_target(self, target) except -1:
        cdef size_t handle = 0, decide = 0, feedback = 0
        if type(target) is tuple:
            handle, decide, feedback = target
            target = None
        self.controller = target
        self.handle = <void*>handle
        self.decide = <Decide>decide
        self.feedback = <Feedback>feedback
        return 0

    cdef inline Decision decide_frame(self, Py_ssize_t at, bint in_c) noexcept nogil:
        if in_c:
            return self.decide(self.handle, self.snr_db[at])
        return self.controller.decide_nogil(self.snr_db[at])

    cdef inline void acknowledge_frame(self, Py_ssize_t at, int mode, bint in_c) noexcept nogil:
        cdef long sent = self.packets[mode]
        cdef long failed = min(self.failed[at], sent)
        if in_c:
            self.feedback(self.handle, sent, failed)
        else:
            self.controller.feedback_nogil(sent, failed, -1, 0.0, 0.0)

    cdef inline Decision frame(self, Py_ssize_t at, bint in_c, bint closed) noexcept nogil:
        cdef Decision decision = self.decide_frame(at, in_c)
        if closed:
            self.acknowledge_frame(at, decision.mode, in_c)
        return decision

    cdef inline int64_t start_timer(self, Py_ssize_t at, int mode) noexcept nogil:
        """First load the timer and the inputs into the cache, so that only the target is cold."""
        self.checksum += now_ns() + (self.snr_db[at] > 0) + self.packets[mode]
        if self.failed != NULL:
            self.checksum += self.failed[at]
        return now_ns()

    def run(self, target not None):
        """Play every frame. Returns the sum of the modes, and the count of powers over 0 dB."""
        cdef Py_ssize_t at, count = self.count
        cdef int64_t modes = 0, high_powers = 0
        cdef Decision decision
        self.set_target(target)
        cdef bint in_c = self.decide != NULL, closed = self.failed != NULL
        with nogil:
            for at in range(count):
                decision = self.frame(at, in_c, closed)
                modes += decision.mode
                high_powers += decision.power_db > 0
        return modes, high_powers

    def time_each(self, target, sweep, elapsed_ns):
        """Fill `elapsed_ns` with each frame's time. With None for `target`, time the timer alone.

        Before each frame, the bytes `sweep` are written to evict the caches.
        """
        cdef Py_ssize_t at, count = min(self.count, len(elapsed_ns)), swept = len(sweep)
        cdef int64_t* elapsed = <int64_t*>items_of(elapsed_ns, NULL, 8, count, True)
        cdef unsigned char* lines = <unsigned char*>items_of(sweep, "B", 1, swept, True)
        cdef int64_t start
        self.set_target(target)
        cdef bint idle = target is None, in_c = self.decide != NULL, closed = self.failed != NULL
        with nogil:
            for at in range(count):
                evict_caches(lines, swept)
                start = self.start_timer(at, 0)
                if not idle:
                    self.frame(at, in_c, closed)
                elapsed[at] = now_ns() - start

    def time_apart(self, target not None, sweep, decide_ns, feedback_ns):
        """As `time_each`, but each decision and each feedback has its own sweep and time."""
        if self.failed == NULL:
            raise ValueError("these frames have no feedback to time")
        cdef Py_ssize_t at, count = min(self.count, len(decide_ns)), swept = len(sweep)
        cdef int64_t* deciding = <int64_t*>items_of(decide_ns, NULL, 8, count, True)
        cdef int64_t* learning = <int64_t*>items_of(feedback_ns, NULL, 8, count, True)
        cdef unsigned char* lines = <unsigned char*>items_of(sweep, "B", 1, swept, True)
        cdef int64_t start
        cdef int mode
        self.set_target(target)
        cdef bint in_c = self.decide != NULL
        with nogil:
            for at in range(count):
                evict_caches(lines, swept)
                start = self.start_timer(at, 0)
                mode = self.decide_frame(at, in_c).mode
                deciding[at] = now_ns() - start
                evict_caches(lines, swept)
                start = self.start_timer(at, mode)
                self.acknowledge_frame(at, mode, in_c)
                learning[at] = now_ns() - start
