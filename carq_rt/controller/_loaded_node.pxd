from carq_rt.controller._learner cimport LinkLearner
from kernel.core cimport Core


cdef class LoadedNode:
    # As loaded. A controller runs a copy, which points into the rest.
    cdef Core core
    cdef char* memory
    cdef bytes curves
    # The answer of each fixed-power segment, ready made so that `decide` allocates nothing.
    cdef list answers

    cdef LinkLearner learner(self)
    cdef void attach_to(self, Core* core) noexcept
