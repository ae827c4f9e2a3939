cdef object decide_array(CompiledTable table, double gate_db, double offset_db, snr_db, out):
    import numpy as np
    cdef const double[::1] values = np.ascontiguousarray(snr_db, dtype=float).ravel()
    modes, powers = np.empty(len(values), np.int8), np.empty(len(values))
    cdef int8_t[::1] m = modes
    cdef double[::1] p = powers
    cdef const Segment* s
    cdef double x
    for i in range(values.shape[0]):
        x = values[i] + offset_db if values[i] >= gate_db else -INFINITY
        s = table.table.segments + find_segment(&table.table, x)
        m[i] = s.mode
        p[i] = power_in(s, x)
    return modes, powers
