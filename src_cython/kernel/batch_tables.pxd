# A Table in the three forms that the vector loops read, and the choice among them.
#
# Each form is made anew for a batch, so a controller keeps nothing for `decide_many`.

from libc.math cimport INFINITY, NAN, fabs, floor
from libc.stdint cimport int8_t, int64_t, uint64_t
from libc.string cimport memchr, memcmp, memcpy, memset

from kernel.batch_paths cimport (
    CODES,
    INVERTS,
    PACKED_CELLS,
    PACKED_PER_DB,
    SHORT,
    Batch,
    CellTable,
    PackedLoop,
    PackedTable,
    Path,
    ShortTable,
)
from kernel.table cimport Segment, Table, find_segment, power_in


cdef enum:
    # In a packed table, the mode of a cell that has no single answer, or none that can be packed.
    MIXED = 0xFF
    # Packing pays if at most one cell in this many is mixed.
    CELLS_FOR_EACH_MIXED = 16
    # It also needs a batch with this many SNRs for each cell. On the grid it saves less time.
    SNRS_FOR_EACH_CELL = 4
    SNRS_FOR_EACH_CELL_ON_GRID = 16
    # Mixed cells are corrected after this many SNRs, while those are still in the cache.
    CHUNK = 2048


cdef inline bint inverts(const Segment* segment) noexcept nogil:
    return segment.energy < 0


cdef inline bint any_inverts(const Table* table) noexcept nogil:
    cdef int index
    for index in range(table.count):
        if inverts(table.segments + index):
            return True
    return False


cdef inline CellTable as_cell_table(const Table* table) noexcept nogil:
    cdef const Segment* first = table.segments
    return CellTable(
        cells_per_db=table.cells_per_db,
        first_cell=table.first_cell,
        last_cell=table.last_cell,
        cells=<const char**>table.cells,
        on_grid=table.on_grid,
        crowded=table.crowded,
        inverts=not table.on_grid and any_inverts(table),
        segment_size=sizeof(Segment),
        until_at=<size_t>&first.until_db - <size_t>first,
        level_at=<size_t>&first.level_db - <size_t>first,
        min_power_at=<size_t>&first.min_power_db - <size_t>first,
        max_power_at=<size_t>&first.max_power_db - <size_t>first,
        mode_at=<size_t>&first.mode - <size_t>first,
    )


cdef inline void fill_short_table(ShortTable* filled, const Table* table) noexcept nogil:
    """For a table of at most SHORT segments."""
    cdef const Segment* segment
    cdef int index
    filled.modes = 0
    filled.min_power_db = filled.max_power_db = 0
    for index in range(SHORT):
        filled.until_db[index] = filled.value_db[index] = NAN
    for index in range(table.count):
        segment = table.segments + index
        filled.until_db[index] = segment.until_db
        filled.value_db[index] = segment.level_db if inverts(segment) else segment.max_power_db
        filled.modes |= <uint64_t>(segment.mode + INVERTS * inverts(segment)) << 8 * index
        if inverts(segment):
            # These are the radio's limits, so every such segment has the same.
            filled.min_power_db = segment.min_power_db
            filled.max_power_db = segment.max_power_db


cdef inline bint fill_packed_table(
    PackedTable* filled, const Table* table, size_t snr_count
) noexcept nogil:
    """False if the table cannot be packed, or if that does not pay for `snr_count` SNRs."""
    if table.count < 2:
        return False
    # The first cell is below every threshold, and the last one is above them all.
    filled.first_cell = floor(table.segments[0].until_db * PACKED_PER_DB) - 1
    cdef double top_cell = floor(table.segments[table.count - 2].until_db * PACKED_PER_DB) + 1
    filled.last_cell = top_cell - filled.first_cell
    cdef size_t cell, cells = <size_t>filled.last_cell + 1, mixed = 0
    cdef size_t needed = SNRS_FOR_EACH_CELL_ON_GRID if table.on_grid else SNRS_FOR_EACH_CELL
    if cells > PACKED_CELLS or snr_count < needed * cells:
        return False
    cdef const Segment* segment = table.segments
    cdef double width_db = 1.0 / PACKED_PER_DB, edge_db = filled.first_cell * width_db
    cdef int64_t power_bits
    for cell in range(cells):
        while edge_db >= segment.until_db:
            segment += 1
        edge_db += width_db
        memcpy(&power_bits, &segment.max_power_db, sizeof(power_bits))
        if segment.until_db < edge_db or inverts(segment) or power_bits & 0xFF:
            filled.answers[cell] = MIXED
            mixed += 1
        else:
            filled.answers[cell] = power_bits | segment.mode
    return mixed * CELLS_FOR_EACH_MIXED <= cells


cdef inline bint fill_codes(PackedTable* packed) noexcept nogil:
    """False if there are too many cells, or if some power does not fit a code exactly."""
    cdef int64_t power_bits
    cdef double power_db, decoded_db
    cdef int cell, mode, quarters
    if packed.last_cell >= CODES:
        return False
    memset(packed.codes, 0, sizeof(packed.codes))
    for cell in range(<int>packed.last_cell + 1):
        mode = packed.answers[cell] & 0xFF
        power_bits = packed.answers[cell] - mode
        memcpy(&power_db, &power_bits, sizeof(power_db))
        quarters = <int>(4 * power_db) if fabs(power_db) < 32 else 0
        decoded_db = quarters / 4.0 if mode else -INFINITY
        if memcmp(&decoded_db, &power_db, sizeof(power_db)):
            return False
        packed.codes[cell] = 256 * quarters + mode
    return True


cdef inline void correct_mixed(const Table* table, const Batch* batch) noexcept nogil:
    """Look up one by one the SNRs that fell in mixed cells."""
    cdef const Segment* segment
    cdef const int8_t* found
    cdef double snr_db
    cdef size_t at = 0
    while True:
        found = <int8_t*>memchr(batch.modes + at, MIXED, batch.count - at)
        if found == NULL:
            return
        at = found - batch.modes
        snr_db = batch.snr_db[at] + batch.offset_db
        segment = find_segment(table, snr_db)
        batch.modes[at] = segment.mode
        batch.powers_db[at] = power_in(segment, snr_db)
        at += 1


cdef inline void decide_in_chunks(
    PackedLoop loop, const Table* table, const PackedTable* packed, Batch chunk
) noexcept nogil:
    cdef size_t left = chunk.count
    while left:
        chunk.count = min(left, <size_t>CHUNK)
        loop(packed, &chunk)
        correct_mixed(table, &chunk)
        left -= chunk.count
        chunk.snr_db += chunk.count
        chunk.modes += chunk.count
        chunk.powers_db += chunk.count


cdef inline void decide_in_vectors(
    const Path* path, const Table* table, const Batch* batch
) noexcept nogil:
    cdef ShortTable short_table
    cdef PackedTable packed_table
    cdef CellTable cell_table
    if table.count <= SHORT and not table.on_grid and path.decide_short != NULL:
        fill_short_table(&short_table, table)
        path.decide_short(&short_table, batch)
    elif fill_packed_table(&packed_table, table, batch.count):
        if path.decide_coded != NULL and fill_codes(&packed_table):
            decide_in_chunks(path.decide_coded, table, &packed_table, batch[0])
        else:
            decide_in_chunks(path.decide_packed, table, &packed_table, batch[0])
    else:
        cell_table = as_cell_table(table)
        path.decide_by_cells(&cell_table, batch)
