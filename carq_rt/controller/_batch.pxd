from kernel.limits cimport Limit, RadioFacts
from kernel.table cimport Table


cdef struct Lookup:
    const Table* table
    # Added to each report.
    double offset_db
    # Used in place of every report, or NaN.
    double assumed_snr_db
    const RadioFacts* radio
    Limit limit


cdef class CompiledTable:
    cdef Table table
    cdef bytearray memory


cdef object decide_array(Lookup lookup, snr_db, out)
