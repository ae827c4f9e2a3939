/* Vector forms of the table lookup, chosen at run time. Cython cannot express the intrinsics.
 *
 * Each loop gives exactly the scalar lookup's answers. It handles whole vectors only, and returns
 * how many values that was; the caller does the rest. On other CPUs and compilers that is all. */
#ifndef CARQ_VECTOR_H
#define CARQ_VECTOR_H

#include <math.h>
#include <stddef.h>
#include <stdint.h>

enum { CARQ_PORTABLE, CARQ_AVX2, CARQ_AVX512 };

/* GRID: every threshold is on a cell edge and every power a multiple of 1/4 dB, so one 16-bit code
 * answers for a cell. FEW: so few thresholds that comparing with all is quickest. CELLS: any other
 * table with at most one threshold in a cell. */
enum { CARQ_SCALAR, CARQ_GRID, CARQ_FEW, CARQ_CELLS };
enum { CARQ_GRID_CELLS = 256, CARQ_FEW_SEGMENTS = 16, CARQ_MODE_BITS = 6 };

typedef struct {
    int layout;
    double cells_per_db, first_cell, last_cell;
    double min_power_db, max_power_db;
    /* GRID: 4 * power_db above the mode's bits. The padding lets a 32-bit gather read the last. */
    int16_t codes[CARQ_GRID_CELLS + 2];
    /* GRID again, unpacked for portable.pxd. */
    double grid_power_db[CARQ_GRID_CELLS];
    int8_t grid_mode[CARQ_GRID_CELLS];
    /* FEW, by segment. All but the silent segment 0 invert the channel, or none does. */
    int segments, inverts;
    double few_from_db[CARQ_FEW_SEGMENTS], few_value_db[CARQ_FEW_SEGMENTS];
    int8_t few_mode[CARQ_FEW_SEGMENTS];
    /* CELLS: each cell's threshold, then a value and a mode for below it and from it on.
     * The value is the power, or the level if the mode has its sign bit set. */
    double *cell_split_db, *cell_value_db;
    int32_t *cell_mode;
} carq_vector_table;

typedef struct {
    double offset_db;
    const double *snr_db;
    int8_t *modes;
    double *powers_db;
    size_t count;
} carq_job;

#if defined(__x86_64__) && defined(__GNUC__)
#include "vector_avx2.h"
#include "vector_avx512.h"

static inline int carq_best_path(void) {
    __builtin_cpu_init();
    if (__builtin_cpu_supports("avx512f") && __builtin_cpu_supports("avx512bw") &&
        __builtin_cpu_supports("avx512dq") && __builtin_cpu_supports("avx512vl"))
        return CARQ_AVX512;
    return __builtin_cpu_supports("avx2") ? CARQ_AVX2 : CARQ_PORTABLE;
}

static inline size_t carq_vector_decide(int path, const carq_vector_table *table, carq_job job) {
    const int wide = path == CARQ_AVX512;
    switch (path == CARQ_PORTABLE ? CARQ_SCALAR : table->layout) {
    case CARQ_GRID: return wide ? carq_grid_avx512(table, job) : carq_grid_avx2(table, job);
    case CARQ_FEW: return wide ? carq_few_avx512(table, job) : carq_few_avx2(table, job);
    case CARQ_CELLS: return wide ? carq_cells_avx512(table, job) : carq_cells_avx2(table, job);
    default: return 0;
    }
}
#else
static inline int carq_best_path(void) { return CARQ_PORTABLE; }

static inline size_t carq_vector_decide(int path, const carq_vector_table *table, carq_job job) {
    (void)path, (void)table, (void)job;
    return 0;
}
#endif

#endif
