# The batch lookup for any CPU. It also takes what the loops of vector.h leave over.

from libc.stdint cimport int32_t

from kernel.table cimport ROUNDER, Segment, Table, find_segment, power_in
from kernel.vector cimport CARQ_GRID, carq_job, carq_vector_table


cdef enum:
    # A loop of this fixed length over local memory is one that compilers turn into vector code.
    RUN = 64


cdef inline void find_cells(
    const Table* table, const double* snr_db, double offset_db, int32_t* cells
) noexcept nogil:
    """The cell that each of RUN SNRs is exactly in."""
    cdef double low = table.first_cell, high = low + table.last_cell, scale = table.cells_per_db
    cdef double place, nearest
    cdef int at
    for at in range(RUN):
        place = (snr_db[at] + offset_db) * scale
        place = place if place > low else low
        place = place if place < high else high
        nearest = (place + ROUNDER) - ROUNDER
        cells[at] = <int32_t>(nearest - low - (1.0 if nearest > place else 0.0))


cdef inline void decide_portably(
    const Table* shared, const carq_vector_table* vector, carq_job job, size_t start
) noexcept nogil:
    # A local copy, since the compiler must assume that storing a mode could change the original.
    cdef Table table = shared[0]
    cdef int32_t cells[RUN]
    cdef const Segment* segment
    cdef double snr_db
    cdef size_t at, cell, run = RUN
    while start + RUN <= job.count and not table.crowded:
        find_cells(&table, job.snr_db + start, job.offset_db, cells)
        if vector.layout == CARQ_GRID:
            for at in range(run):
                cell = cells[at]
                job.modes[start + at] = vector.grid_mode[cell]
                job.powers_db[start + at] = vector.grid_power_db[cell]
        else:
            for at in range(run):
                snr_db, segment = job.snr_db[start + at] + job.offset_db, table.cells[cells[at]]
                segment += <size_t>(snr_db >= segment.until_db)
                job.powers_db[start + at] = power_in(segment, snr_db)
                job.modes[start + at] = segment.mode
        start += RUN
    for at in range(start, job.count):
        snr_db = job.snr_db[at] + job.offset_db
        segment = find_segment(&table, snr_db)
        job.modes[at] = segment.mode
        job.powers_db[at] = power_in(segment, snr_db)
