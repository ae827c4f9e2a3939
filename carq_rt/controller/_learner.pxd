from kernel.core cimport Core
from kernel.table cimport Segment


cdef class LinkLearner:
    # A Learner of src_cython/learner/state.pxd, and the objects that it points into.
    cdef void* learner
    cdef bytes curves
    cdef list answers
    cdef object start

    cdef int describe_radio(self, scenario, bint is_relay) except -1
    cdef void attach(self, Core* core) noexcept
    cdef dict explain(self, const Core* core)
    cdef double table_offset_db(self) noexcept
    cdef tuple version(self)
    cdef const Segment* last_action(self) noexcept
    cdef bytes memory(self)
    cdef int restore(self, bytes memory) except -1
