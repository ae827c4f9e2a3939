from kernel.table cimport Table
from kernel.vector cimport carq_vector_table


cdef class CompiledTable:
    cdef Table table
    cdef carq_vector_table vector
    cdef void* memory


cdef object decide_array(CompiledTable table, double offset_db, snr_db, out)
