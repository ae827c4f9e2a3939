from libc.stdint cimport int64_t

from arq.destination cimport DestinationState
from arq.relay cimport RelayState
from arq.source cimport SourceState
from carq_rt.controller._controller cimport Controller
from kernel.core cimport Report


cdef class SourceArq:
    cdef SourceState state
    cdef readonly Controller controller

    cdef void fill(self, Report report, int64_t waiting) noexcept
    cdef list repeats(self)


cdef class RelayArq:
    cdef RelayState state
    cdef int64_t sent_slot_before
    cdef readonly Controller controller

    cdef int configure(self, plan) except -1


cdef class DestinationArq:
    cdef DestinationState state
    cdef long longest_wait

    cdef int configure(self, plan) except -1
    cdef int check_mode(self, int mode) except -1
