# cython: language_level=3, boundscheck=False, wraparound=False, cdivision=True
"""Logs the calls that a host makes, and repeats them from compiled code, for bench/peers.py."""

from libc.math cimport NAN
from libc.stdlib cimport free, malloc

from carq_rt.controller._controller cimport Controller
from judge.rivals cimport Rival


cdef enum Kind:
    DECIDE
    IDLE
    FEEDBACK


# What the host left out is 0 for `age`, and -1 for `lost` and `slots_ago`.
cdef struct Call:
    Kind kind
    double snr_db
    int age
    int attempt
    int sent
    int failed
    int lost
    int slots_ago
    # The answer to a DECIDE.
    int mode


cdef class CallLog:
    """Stands between a host of tests/judge and `source`, for up to `capacity` calls."""

    cdef object source
    cdef Call* calls
    cdef Py_ssize_t count, capacity
    cdef readonly Py_ssize_t decisions

    def __cinit__(self, source, Py_ssize_t capacity):
        self.source = source
        self.capacity = capacity
        self.calls = <Call*>malloc(capacity * sizeof(Call))
        if self.calls == NULL:
            raise MemoryError

    def __dealloc__(self):
        free(self.calls)

    cdef Call* add(self, Kind kind) except NULL:
        if self.count == self.capacity:
            raise IndexError(f"the log is full after {self.capacity} calls")
        cdef Call* call = &self.calls[self.count]
        self.count += 1
        call.kind = kind
        return call

    def decide(self, snr_db, *, age, attempt, elapsed):
        if elapsed is not None:
            raise ValueError("the host must call in every slot, and not pass `elapsed`")
        answer = self.source.decide(snr_db, age=age, attempt=attempt)
        cdef Call* call = self.add(DECIDE)
        call.snr_db = snr_db
        call.age = age or 0
        call.attempt = attempt
        call.mode = answer[0]
        self.decisions += 1
        return answer

    def idle(self, snr_db, *, age):
        self.source.idle(snr_db, age=age)
        cdef Call* call = self.add(IDLE)
        call.snr_db = snr_db
        call.age = age or 0

    def feedback(self, sent, failed, *, lost, slots_ago):
        self.source.feedback(sent, failed, lost=lost, slots_ago=slots_ago)
        cdef Call* call = self.add(FEEDBACK)
        call.sent = sent
        call.failed = failed
        call.lost = -1 if lost is None else lost
        call.slots_ago = -1 if slots_ago is None else slots_ago

    def repeat(self, source):
        """Make the same calls to a new `source`. Returns how many of its modes differ."""
        if isinstance(source, Controller):
            return self.repeat_to_controller(source)
        return self.repeat_to_rival(source)

    cdef Py_ssize_t repeat_to_controller(self, Controller source) noexcept:
        cdef Py_ssize_t at, different = 0
        cdef const Call* call
        cdef int mode
        for at in range(self.count):
            call = &self.calls[at]
            if call.kind == DECIDE:
                mode = source.decide_full_nogil(call.snr_db, call.age, call.attempt, NAN).mode
                different += mode != call.mode
            elif call.kind == IDLE:
                source.idle_nogil(call.snr_db, call.age, NAN)
            else:
                source.feedback_full_nogil(
                    call.sent, call.failed, call.lost, 0, 0, -1, call.slots_ago
                )
        return different

    cdef Py_ssize_t repeat_to_rival(self, Rival source) noexcept:
        cdef Py_ssize_t at, different = 0
        cdef const Call* call
        for at in range(self.count):
            call = &self.calls[at]
            if call.kind == FEEDBACK:
                source.learn(source.rank_sent(call.slots_ago), call.sent, call.failed, 1)
                continue
            source.take_report(call.snr_db, 1)
            if call.kind == DECIDE:
                different += source.next_mode() != call.mode
        return different
