# A plan's table in the form the kernel reads, and the lookup itself.

from libc.math cimport INFINITY, exp
from libc.stdint cimport uint16_t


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
    int mode


cdef struct Table:
    # A uniform grid of cells. Each names the lowest segment that an SNR in it can belong to.
    double cells_per_db
    double first_cell
    double last_cell
    const uint16_t* cells
    # Segment 0 is the silence below the plan's first threshold.
    const Segment* segments
    int count
    # Whether some cell holds more than one threshold.
    bint crowded


cdef inline double clip(double value, double low, double high) noexcept nogil:
    # Written so that NaN gives `low`, and so that it compiles to a max and a min.
    value = value if value > low else low
    return value if value < high else high


cdef inline double to_linear(double db) noexcept nogil:
    return exp(db * 0.23025850929940458)


cdef inline double gated(double report_db, double gate_db, double offset_db) noexcept nogil:
    """The SNR to look up: -inf for NaN and below the gate."""
    return report_db + offset_db if report_db >= gate_db else -INFINITY


cdef inline int find_cell(const Table* table, double snr_db) noexcept nogil:
    return <int>clip(snr_db * table.cells_per_db - table.first_cell, 0.0, table.last_cell)


cdef inline size_t find_segment(const Table* table, double snr_db) noexcept nogil:
    # The cell only narrows the search. Comparing with the threshold itself makes it exact.
    cdef size_t index = table.cells[find_cell(table, snr_db)]
    index += snr_db >= table.segments[index].until_db
    if table.crowded:
        while snr_db >= table.segments[index].until_db:
            index += 1
    return index


cdef inline double power_in(const Segment* segment, double snr_db) noexcept nogil:
    return clip(segment.level_db - snr_db, segment.min_power_db, segment.max_power_db)


cdef inline double energy_in(const Segment* segment, double snr_db) noexcept nogil:
    return segment.energy if segment.energy >= 0 else to_linear(power_in(segment, snr_db))
