# A plan's table in the form the kernel reads, and the lookup itself.

from libc.math cimport exp, isnan


cdef extern from "kernel/branchless.h" nogil:
    double clip "carq_clip"(double value, double low, double high)
    bint likely "CARQ_LIKELY"(bint condition)
    bint rarely "CARQ_RARELY"(bint condition)
    # Adding this rounds a small double to a whole number, which is then its lowest bits.
    const double ROUNDER "0x1.8p52"


# 64 bytes: one cache line's worth, and an index is a shift.
cdef struct Segment:
    # Where the next segment starts. The last holds NaN, which no SNR reaches.
    double until_db
    # Power is level_db - SNR, clipped. Equal limits give a fixed power, or -inf for silence.
    double level_db
    double min_power_db
    double max_power_db
    # The linear power if it is fixed, else negative.
    double energy
    double per
    float value
    int mode
    # With a fixed power, the tuple that `decide` returns. Its table's owner keeps it alive.
    void* answer


ctypedef const Segment* SegmentPointer


cdef struct Table:
    # A uniform grid of cells. Each names the lowest segment that an SNR in it can belong to.
    double cells_per_db
    double first_cell
    double last_cell
    const SegmentPointer* cells
    # Segment 0 is for all below the plan's first threshold, and for NaN.
    const Segment* segments
    int count
    # Silence, for a node with nothing to send.
    const Segment* idle
    # Whether some cell holds more than one threshold.
    bint crowded
    # Whether every threshold is on a cell's edge and every power fixed: a cell has one answer.
    bint on_grid


cdef inline bint is_top_segment(const Segment* segment) noexcept nogil:
    return isnan(segment.until_db)


cdef inline double to_linear(double db) noexcept nogil:
    return exp(db * 0.23025850929940458)


cdef inline Py_ssize_t find_cell(const Table* table, double snr_db) noexcept nogil:
    return <Py_ssize_t>clip(snr_db * table.cells_per_db - table.first_cell, 0.0, table.last_cell)


cdef inline const Segment* find_uncrowded(const Table* table, double snr_db) noexcept nogil:
    # The cell only narrows the search. Comparing with the threshold itself makes it exact.
    cdef const Segment* segment = table.cells[find_cell(table, snr_db)]
    return segment + <size_t>(snr_db >= segment.until_db)


cdef inline const Segment* find_segment(const Table* table, double snr_db) noexcept nogil:
    cdef const Segment* segment = find_uncrowded(table, snr_db)
    if table.crowded:
        while snr_db >= segment.until_db:
            segment += 1
    return segment


cdef inline double power_in(const Segment* segment, double snr_db) noexcept nogil:
    return clip(segment.level_db - snr_db, segment.min_power_db, segment.max_power_db)


cdef inline double energy_in(const Segment* segment, double snr_db) noexcept nogil:
    return segment.energy if segment.energy >= 0 else to_linear(power_in(segment, snr_db))
