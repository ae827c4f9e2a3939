from kernel.table cimport Segment


cdef class LinkLearner:
    # A Learner of src_cython/learner/state.pxd.
    cdef void* learner
    # Keeps it alive.
    cdef object owner

    cdef const Segment* last_action(self) noexcept
    cdef bytes memory(self)
    cdef int restore(self, bytes memory) except -1
