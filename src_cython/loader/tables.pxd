# From a table's block to the Table that the kernel reads.

from libc.math cimport INFINITY, NAN, ceil, floor

from kernel.table cimport Segment, SegmentPointer, Table, find_cell, to_linear
from loader.blocks cimport Block, Row, first_number, flag, integer, number, require, row_at


cdef enum:
    MAX_CELLS = 4096
    CACHE_LINE = 64


# What a table's rows must keep within.
cdef struct Limits:
    int modes
    double min_power_db
    double max_power_db


cdef inline size_t padded(size_t size) noexcept nogil:
    """Each part of a controller's memory starts a whole number of cache lines in."""
    return (size + CACHE_LINE - 1) // CACHE_LINE * CACHE_LINE


cdef inline void* claim(char** memory, size_t size) noexcept nogil:
    memory[0] += padded(size)
    return memory[0] - padded(size)


cdef inline double threshold_db(Block rows, int index) noexcept nogil:
    return first_number(rows, index, -1000, 1000)


cdef inline void choose_grid(Table* table, Block rows) noexcept nogil:
    """The scale is a power of two, so that scaling an SNR is exact. It is at least 4 if there is
    room, which puts the planner's thresholds on the cells' edges.
    """
    cdef double low = threshold_db(rows, 1), gap = 1, scale = 1, step
    cdef double span = threshold_db(rows, max(rows.rows - 1, 1)) - low
    cdef int index
    for index in range(2, rows.rows):
        step = threshold_db(rows, index) - threshold_db(rows, index - 1)
        gap = min(gap, step)
    if not require(rows.reader, gap > 0):
        low, span, gap = 0, 0, 1
    while min(gap, 0.25) * scale < 1 and span * scale * 2 < MAX_CELLS - 4 and scale < 1024:
        scale *= 2
    table.cells_per_db = scale
    table.first_cell = floor(low * scale) - 1
    table.last_cell = ceil(span * scale) + 2


cdef inline size_t table_size(Block rows) noexcept nogil:
    cdef Table table
    choose_grid(&table, rows)
    return padded((rows.rows + 1) * sizeof(Segment)) + padded(
        (<size_t>table.last_cell + 1) * sizeof(SegmentPointer)
    )


cdef inline void load_table(Table* table, Block rows, Limits limits, char** memory) noexcept nogil:
    """Takes `table_size` bytes of the memory, which must be zeroed."""
    cdef Segment* segments = <Segment*>claim(memory, (rows.rows + 1) * sizeof(Segment))
    cdef int index
    table.segments = segments
    table.count = rows.rows
    table.idle = segments + rows.rows
    for index in range(rows.rows + 1):
        segments[index].until_db = threshold_db(rows, index + 1) if index + 1 < rows.rows else NAN
        load_segment(segments + index, row_at(rows, index), limits)
    segments[rows.rows].per = segments[rows.rows - 1].per
    choose_grid(table, rows)
    fill_cells(
        table,
        <SegmentPointer*>claim(memory, (<size_t>table.last_cell + 1) * sizeof(SegmentPointer)),
    )


cdef inline void load_segment(Segment* segment, Row row, Limits limits) noexcept nogil:
    number(&row, -1000, 1000)
    segment.mode = integer(&row, 0, limits.modes)
    cdef bint inverts = flag(&row)
    cdef double value_db = number(&row, -1000, 1000)
    segment.per = number(&row, 0, 1)
    segment.value = number(&row, -1e12, 1e12)
    if segment.mode == 0:
        segment.min_power_db = segment.max_power_db = -INFINITY
    elif inverts:
        segment.level_db, segment.energy = value_db, -1
        segment.min_power_db, segment.max_power_db = limits.min_power_db, limits.max_power_db
    else:
        require(row.reader, limits.min_power_db <= value_db <= limits.max_power_db)
        segment.min_power_db = segment.max_power_db = value_db
        segment.energy = to_linear(value_db)


cdef inline void fill_cells(Table* table, SegmentPointer* cells) noexcept nogil:
    cdef int cell, home, below, previous = -1
    cdef double place
    table.cells, table.on_grid = cells, True
    for below in range(table.count):
        home = <int>table.last_cell
        if below < table.count - 1:
            home = find_cell(table, table.segments[below].until_db)
            table.crowded |= home == previous
            place = table.segments[below].until_db * table.cells_per_db
            table.on_grid &= place == floor(place)
        table.on_grid &= table.segments[below].energy >= 0
        for cell in range(previous + 1, home + 1):
            cells[cell] = table.segments + below
        previous = home
