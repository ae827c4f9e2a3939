from emulator.combining cimport Combiner
from emulator.packet_errors cimport Errors


cdef class Air:
    # Owns the memory of `errors.curves`.
    cdef object curves
    cdef Errors errors
    cdef Combiner combiner
