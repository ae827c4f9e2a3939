cdef class LinkLearner:
    # A Learner of src_cython/learner/state.pxd.
    cdef void* learner
    # Keeps it alive.
    cdef object owner

    cdef bytes memory(self)
