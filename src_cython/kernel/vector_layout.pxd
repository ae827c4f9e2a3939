# Rearranges a Table into the quickest of vector.h's layouts that can hold it.

from libc.math cimport fabs
from libc.stdint cimport int32_t

from kernel.memory cimport allocate
from kernel.table cimport Segment, Table, find_segment, is_whole
from kernel.vector cimport (
    CARQ_CELLS,
    CARQ_FEW,
    CARQ_FEW_SEGMENTS,
    CARQ_GRID,
    CARQ_GRID_CELLS,
    CARQ_MODE_BITS,
    carq_vector_table,
)


cdef inline int lay_out(
    carq_vector_table* vector, const Table* table, double low, double high
) except -1:
    cdef const Segment* segment
    cdef int index, inverting = 0
    cdef bint on_grid = table.last_cell < CARQ_GRID_CELLS and fabs(table.first_cell) < 30000
    vector.cells_per_db = table.cells_per_db
    vector.first_cell = table.first_cell
    vector.last_cell = table.last_cell
    vector.min_power_db = low
    vector.max_power_db = high
    for index in range(1, table.count):
        segment = table.segments + index
        inverting += segment.energy < 0
        on_grid &= is_whole(table.segments[index - 1].until_db * table.cells_per_db)
        on_grid &= segment.mode == 0 or (
            is_whole(4 * segment.max_power_db) and fabs(segment.max_power_db) < 127
        )
    if on_grid and not inverting:
        lay_out_grid(vector, table)
    elif table.count <= CARQ_FEW_SEGMENTS and (
        inverting == 0 or (inverting == table.count - 1 and table.segments[0].mode == 0)
    ):
        lay_out_few(vector, table, inverting != 0)
    elif not table.crowded:
        lay_out_cells(vector, table)
    return 0


cdef inline double value_of(const Segment* segment) noexcept nogil:
    return segment.level_db if segment.energy < 0 else segment.max_power_db


cdef inline void lay_out_grid(carq_vector_table* vector, const Table* table) noexcept nogil:
    cdef const Segment* segment
    cdef int cell
    vector.layout = CARQ_GRID
    for cell in range(<int>table.last_cell + 1):
        segment = find_segment(table, (table.first_cell + cell) / table.cells_per_db)
        vector.grid_mode[cell], vector.grid_power_db[cell] = segment.mode, segment.max_power_db
        if segment.mode:
            vector.codes[cell] = (
                <int>(4 * segment.max_power_db) * (1 << CARQ_MODE_BITS) + segment.mode
            )


cdef inline void lay_out_few(
    carq_vector_table* vector, const Table* table, bint inverts
) noexcept nogil:
    cdef int index
    vector.layout = CARQ_FEW
    vector.segments = table.count
    vector.inverts = inverts
    for index in range(1, CARQ_FEW_SEGMENTS):
        vector.few_from_db[index] = table.segments[min(index, table.count) - 1].until_db
    for index in range(table.count):
        vector.few_value_db[index] = value_of(table.segments + index)
        vector.few_mode[index] = table.segments[index].mode


cdef inline int lay_out_cells(carq_vector_table* vector, const Table* table) except -1:
    cdef int cells = <int>table.last_cell + 1
    cdef const Segment* segment
    cdef int entry
    vector.cell_split_db = <double*>allocate(cells, sizeof(double))
    vector.cell_value_db = <double*>allocate(2 * cells, sizeof(double))
    vector.cell_mode = <int32_t*>allocate(2 * cells, sizeof(int32_t))
    vector.layout = CARQ_CELLS
    for entry in range(2 * cells):
        segment = table.cells[entry // 2]
        vector.cell_split_db[entry // 2] = segment.until_db
        if entry % 2 and segment != table.segments + table.count - 1:
            segment += 1
        vector.cell_value_db[entry] = value_of(segment)
        vector.cell_mode[entry] = segment.mode - (256 if segment.energy < 0 else 0)
    return 0
