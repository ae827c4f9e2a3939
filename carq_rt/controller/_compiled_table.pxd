from kernel.table cimport Table
from kernel.vector cimport carq_vector_table


cdef class CompiledTable:
    cdef Table table
    cdef carq_vector_table vector
    # The answer of each fixed-power segment, ready made so that `decide` allocates nothing.
    cdef list answers

    cdef int lay_grid(self, list thresholds) except -1
