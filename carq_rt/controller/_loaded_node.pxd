from kernel.core cimport Core


cdef class LoadedNode:
    cdef object __weakref__
    # None for modes alone.
    cdef readonly object plan
    cdef readonly object modes
    # For modes alone, only its powers hold.
    cdef readonly object scenario
    # A function that gives this node again, and its arguments.
    cdef tuple recipe
    # As loaded. A controller runs a clone, which points into the rest.
    cdef Core core
    cdef bytearray memory
    cdef bytes curves
    # The answer of each fixed-power segment, ready made so that `decide` allocates nothing.
    cdef list answers
