from libc.stdint cimport int64_t

from arq.destination cimport DestinationState
from arq.relay cimport RelayState
from arq.source cimport SourceState
from carq_rt.controller._controller cimport Controller


cdef class SourceArq:
    cdef SourceState state
    cdef readonly Controller controller


cdef class RelayArq:
    cdef RelayState state
    cdef readonly Controller controller


cdef class DestinationArq:
    cdef DestinationState state
    cdef int64_t longest_wait
