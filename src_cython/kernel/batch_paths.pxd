# The declarations of batch_paths.h.

from libc.stdint cimport int8_t, int16_t, int64_t, uint64_t


cdef extern from "kernel/batch_paths.h" nogil:
    enum:
        RUN "CARQ_RUN"
        SHORT "CARQ_SHORT"
        INVERTS "CARQ_INVERTS"
        PACKED_PER_DB "CARQ_PACKED_PER_DB"
        PACKED_CELLS "CARQ_PACKED_CELLS"
        CODES "CARQ_CODES"

    ctypedef struct Batch "carq_batch":
        const double* snr_db
        double offset_db
        int8_t* modes
        double* powers_db
        size_t count

    ctypedef struct CellTable "carq_cell_table":
        double cells_per_db, first_cell, last_cell
        const char** cells
        bint on_grid, crowded, inverts
        size_t segment_size, until_at, level_at, min_power_at, max_power_at, mode_at

    ctypedef struct PackedTable "carq_packed_table":
        double first_cell, last_cell
        int64_t answers[PACKED_CELLS]
        int16_t codes[CODES]

    ctypedef struct ShortTable "carq_short_table":
        double until_db[SHORT]
        double value_db[SHORT]
        uint64_t modes
        double min_power_db, max_power_db

    ctypedef void (*PackedLoop "carq_packed_loop")(const PackedTable*, const Batch*) noexcept nogil

    ctypedef struct Path "carq_path":
        const char* name
        void (*decide_by_cells)(const CellTable*, const Batch*) noexcept nogil
        PackedLoop decide_packed
        void (*decide_short)(const ShortTable*, const Batch*) noexcept nogil
        PackedLoop decide_coded

    const Path* usable_path "carq_usable_path"(int index)
