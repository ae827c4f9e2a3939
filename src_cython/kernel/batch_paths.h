/* The vector code of `decide_many`, for each kind of CPU. Cython cannot declare vector types.
 *
 * The loops are written once, in batch_loops.h. A path sets their width, may replace five of their
 * operations with its own instructions, and includes that file. AVX-512 has one more loop, in
 * batch_coded.h. Every path gives the same bits as the lookup in table.pxd. */
#ifndef CARQ_BATCH_PATHS_H
#define CARQ_BATCH_PATHS_H

#include <stddef.h>
#include <stdint.h>
#include <string.h>

enum {
    /* The loops take this many SNRs at a time. It is a multiple of every path's width. */
    CARQ_RUN = 32,
    /* A short table has at most this many segments, so it fits in registers. */
    CARQ_SHORT = 8,
    /* Added to a mode of a short table if the power is the level minus the SNR. */
    CARQ_INVERTS = 0x80,
    /* A packed table has the planner's grid, of a quarter of a dB, and at most this many cells. */
    CARQ_PACKED_PER_DB = 4,
    CARQ_PACKED_CELLS = 512,
    /* So many codes fit in eight registers of AVX-512. */
    CARQ_CODES = 256
};

typedef struct {
    const double *snr_db;
    double offset_db;
    int8_t *modes;
    double *powers_db;
    /* A multiple of CARQ_RUN. */
    size_t count;
} carq_batch;

/* A `Table` of table.pxd. */
typedef struct {
    double cells_per_db, first_cell, last_cell;
    const char *const *cells;
    int on_grid, crowded, inverts;
    /* Only Cython knows a `Segment`, so it gives the size and the fields' offsets, in bytes. */
    size_t segment_size, until_at, level_at, min_power_at, max_power_at, mode_at;
} carq_cell_table;

typedef struct {
    double first_cell, last_cell;
    /* By cell: the bits of the power, with the mode in place of their lowest byte, which is 0. */
    int64_t answers[CARQ_PACKED_CELLS];
    /* The same in 16 bits: the power in quarters of a dB, then a byte for the mode. */
    int16_t codes[CARQ_CODES];
} carq_packed_table;

typedef struct {
    /* By segment: where the next one starts, or NaN; and the fixed power, or the level. */
    double until_db[CARQ_SHORT], value_db[CARQ_SHORT];
    /* One byte for each segment. Segment 0 has the lowest. */
    uint64_t modes;
    /* The limits of the segments that invert. */
    double min_power_db, max_power_db;
} carq_short_table;

typedef void (*carq_packed_loop)(const carq_packed_table *, const carq_batch *);

typedef struct {
    const char *name;
    void (*decide_by_cells)(const carq_cell_table *, const carq_batch *);
    carq_packed_loop decide_packed;
    /* NULL if the vectors are too narrow to gain by it. */
    void (*decide_short)(const carq_short_table *, const carq_batch *);
    /* As `decide_packed`, from the table's `codes`. NULL if the path has no such loop. */
    carq_packed_loop decide_coded;
} carq_path;

/* Any CPU. The compiler turns it into SSE2, NEON or plain instructions. */
#define CARQ_PATH portable
#define CARQ_WIDTH 2
#define CARQ_TARGET
#include "batch_loops.h"

#if defined(__x86_64__)
#include <immintrin.h>

#define CARQ_PATH avx2
#define CARQ_WIDTH 4
#define CARQ_TARGET __attribute__((target("avx2")))

/* AVX2 permutes 32-bit halves, within one register. So pick from both registers, then choose. */
CARQ_TARGET static inline __m256d carq_pick_of_two(const double *values, __m256i index) {
    const __m256i doubled = _mm256_slli_epi32(_mm256_shuffle_epi32(index, 0xA0), 1);
    const __m256i halves = _mm256_or_si256(doubled, _mm256_set1_epi64x(1LL << 32));
    const __m256 first = _mm256_permutevar8x32_ps((__m256)_mm256_loadu_pd(values), halves);
    const __m256 second = _mm256_permutevar8x32_ps((__m256)_mm256_loadu_pd(values + 4), halves);
    return _mm256_blendv_pd((__m256d)first, (__m256d)second, (__m256d)_mm256_slli_epi64(index, 61));
}

CARQ_TARGET static inline void carq_store_four_bytes(int8_t *to, __m256i lanes) {
    const __m256i pairs = _mm256_shuffle_epi8(lanes, _mm256_set1_epi16(0x0800));
    const int32_t bytes = _mm_cvtsi128_si32(
        _mm_unpacklo_epi16(_mm256_castsi256_si128(pairs), _mm256_extracti128_si256(pairs, 1)));
    memcpy(to, &bytes, sizeof bytes);
}

#define larger _mm256_max_pd
#define smaller _mm256_min_pd
#define round_down _mm256_floor_pd
#define pick carq_pick_of_two
#define store_low_bytes carq_store_four_bytes
#include "batch_loops.h"

#define CARQ_PATH avx512
#define CARQ_WIDTH 8
#define CARQ_TARGET __attribute__((target("avx512f,avx512dq,avx512bw")))
#define larger _mm512_max_pd
#define smaller _mm512_min_pd
#define round_down _mm512_floor_pd
#define pick(values, index) _mm512_permutexvar_pd(index, _mm512_loadu_pd(values))
#define store_low_bytes(to, lanes) _mm_storel_epi64((__m128i *)(to), _mm512_cvtepi64_epi8(lanes))
#define CARQ_DECIDE_CODED carq_decide_coded
CARQ_TARGET static void carq_decide_coded(const carq_packed_table *, const carq_batch *);
#include "batch_loops.h"
#include "batch_coded.h"
#endif

/* The paths that this CPU can run, from the slowest. NULL after the last. */
static inline const carq_path *carq_usable_path(int index) {
#if defined(__x86_64__)
    if (index == 1 && __builtin_cpu_supports("avx2"))
        return &carq_path_avx2;
    if (index == 2 && __builtin_cpu_supports("avx512f") && __builtin_cpu_supports("avx512dq") &&
        __builtin_cpu_supports("avx512bw"))
        return &carq_path_avx512;
#endif
    return index == 0 ? &carq_path_portable : NULL;
}

#endif
