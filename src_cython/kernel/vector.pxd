# The declarations of vector.h.

from libc.stdint cimport int8_t, int16_t, int32_t


cdef extern from "kernel/vector.h" nogil:
    enum:
        CARQ_GRID
        CARQ_FEW
        CARQ_CELLS
        CARQ_GRID_CELLS
        CARQ_FEW_SEGMENTS
        CARQ_MODE_BITS

    ctypedef struct carq_vector_table:
        int layout
        double cells_per_db, first_cell, last_cell
        double min_power_db, max_power_db
        int16_t* codes
        double* grid_power_db
        int8_t* grid_mode
        int segments, inverts
        double* few_from_db
        double* few_value_db
        int8_t* few_mode
        double* cell_split_db
        double* cell_value_db
        int32_t* cell_mode

    ctypedef struct carq_job:
        double offset_db
        const double* snr_db
        int8_t* modes
        double* powers_db
        size_t count

    int carq_best_path()
    size_t carq_vector_decide(int path, const carq_vector_table* table, carq_job job)
