/* The AVX2 loops of vector.h. */
#include <immintrin.h>
#include <string.h>

#define CARQ_256 __attribute__((target("avx2")))

/* Long arrays are bound by memory, and the hardware's own prefetcher stops at every page. */
static inline void carq_prefetch(carq_job job, size_t at) {
    __builtin_prefetch((const void *)((uintptr_t)(job.snr_db + at) + 2048));
    __builtin_prefetch((const void *)((uintptr_t)(job.powers_db + at) + 2048), 1);
}

/* Four reports with the offset added. For NaN the maximum gives its second operand, -inf. */
CARQ_256 static inline __m256d carq_load_256(carq_job job, size_t at) {
    const __m256d report = _mm256_loadu_pd(job.snr_db + at);
    return _mm256_max_pd(_mm256_add_pd(report, _mm256_set1_pd(job.offset_db)),
                         _mm256_set1_pd(-INFINITY));
}

CARQ_256 static inline __m256d carq_clip_256(__m256d value, double low, double high) {
    return _mm256_min_pd(_mm256_max_pd(value, _mm256_set1_pd(low)), _mm256_set1_pd(high));
}

/* The low half of each of four 64-bit lanes. */
CARQ_256 static inline __m128i carq_narrow_256(__m256i lanes) {
    const __m256i order = _mm256_setr_epi32(0, 2, 4, 6, 0, 0, 0, 0);
    return _mm256_castsi256_si128(_mm256_permutevar8x32_epi32(lanes, order));
}

/* The low byte of each of four 32-bit lanes. */
CARQ_256 static inline void carq_store_modes_256(int8_t *modes, __m128i lanes) {
    const int32_t bytes = _mm_cvtsi128_si32(_mm_shuffle_epi8(lanes, _mm_set1_epi32(0x0c080400)));
    memcpy(modes, &bytes, 4);
}

CARQ_256 static size_t carq_grid_avx2(const carq_vector_table *table, carq_job job) {
    const double first = table->first_cell, last = first + table->last_cell;
    const __m256d scale = _mm256_set1_pd(table->cells_per_db);
    size_t at;
    for (at = 0; at + 8 <= job.count; at += 8) {
        __m128i cells[2];
        carq_prefetch(job, at);
        for (int half = 0; half < 2; half++) {
            const __m256d scaled = _mm256_mul_pd(carq_load_256(job, at + 4 * half), scale);
            cells[half] = _mm256_cvttpd_epi32(_mm256_floor_pd(carq_clip_256(scaled, first, last)));
        }
        const __m256i cell =
            _mm256_sub_epi32(_mm256_set_m128i(cells[1], cells[0]), _mm256_set1_epi32((int)first));
        const __m256i code = _mm256_i32gather_epi32((const int *)table->codes, cell, 2);
        const __m256i mode = _mm256_and_si256(code, _mm256_set1_epi32((1 << CARQ_MODE_BITS) - 1));
        const __m256i quarters = _mm256_srai_epi32(_mm256_slli_epi32(code, 16), 16 + CARQ_MODE_BITS);
        const __m256 power = _mm256_blendv_ps(
            _mm256_mul_ps(_mm256_cvtepi32_ps(quarters), _mm256_set1_ps(0.25f)),
            _mm256_set1_ps(-INFINITY),
            _mm256_castsi256_ps(_mm256_cmpeq_epi32(mode, _mm256_setzero_si256())));
        const __m128i words =
            _mm_packs_epi32(_mm256_castsi256_si128(mode), _mm256_extracti128_si256(mode, 1));
        _mm_storel_epi64((__m128i *)(job.modes + at), _mm_packs_epi16(words, words));
        _mm256_storeu_pd(job.powers_db + at, _mm256_cvtps_pd(_mm256_castps256_ps128(power)));
        _mm256_storeu_pd(job.powers_db + at + 4, _mm256_cvtps_pd(_mm256_extractf128_ps(power, 1)));
    }
    return at;
}

CARQ_256 static size_t carq_few_avx2(const carq_vector_table *shared, carq_job job) {
    const carq_vector_table table = *shared;
    const __m128i modes = _mm_loadu_si128((const __m128i *)table.few_mode);
    size_t at;
    for (at = 0; at + 8 <= job.count; at += 8) {
        const __m256d snr[2] = {carq_load_256(job, at), carq_load_256(job, at + 4)};
        __m256i segment[2] = {_mm256_setzero_si256(), _mm256_setzero_si256()};
        carq_prefetch(job, at);
        for (int next = 1; next < table.segments; next++)
            for (int half = 0; half < 2; half++) {
                const __m256d reached =
                    _mm256_cmp_pd(snr[half], _mm256_set1_pd(table.few_from_db[next]), _CMP_GE_OQ);
                segment[half] = _mm256_sub_epi64(segment[half], _mm256_castpd_si256(reached));
            }
        for (int half = 0; half < 2; half++) {
            __m256d power = _mm256_i64gather_pd(table.few_value_db, segment[half], 8);
            /* Only silence has an infinite value, and the minimum keeps it. */
            if (table.inverts)
                power = _mm256_min_pd(carq_clip_256(_mm256_sub_pd(power, snr[half]),
                                                    table.min_power_db, table.max_power_db),
                                      _mm256_add_pd(power, _mm256_set1_pd(1e300)));
            _mm256_storeu_pd(job.powers_db + at + 4 * half, power);
            carq_store_modes_256(job.modes + at + 4 * half,
                                 _mm_shuffle_epi8(modes, carq_narrow_256(segment[half])));
        }
    }
    return at;
}

CARQ_256 static size_t carq_cells_avx2(const carq_vector_table *shared, carq_job job) {
    const carq_vector_table table = *shared;
    size_t at;
    for (at = 0; at + 4 <= job.count; at += 4) {
        const __m256d snr = carq_load_256(job, at);
        const __m256d place = _mm256_sub_pd(_mm256_mul_pd(snr, _mm256_set1_pd(table.cells_per_db)),
                                            _mm256_set1_pd(table.first_cell));
        const __m128i cell = _mm256_cvttpd_epi32(carq_clip_256(place, 0, table.last_cell));
        const __m256d reached =
            _mm256_cmp_pd(snr, _mm256_i32gather_pd(table.cell_split_db, cell, 8), _CMP_GE_OQ);
        const __m128i entry =
            _mm_sub_epi32(_mm_add_epi32(cell, cell), carq_narrow_256(_mm256_castpd_si256(reached)));
        const __m256d value = _mm256_i32gather_pd(table.cell_value_db, entry, 8);
        const __m128i mode = _mm_i32gather_epi32(table.cell_mode, entry, 4);
        const __m256d inverted =
            carq_clip_256(_mm256_sub_pd(value, snr), table.min_power_db, table.max_power_db);
        const __m256d inverts = _mm256_castsi256_pd(_mm256_cvtepi32_epi64(mode));
        carq_prefetch(job, at);
        _mm256_storeu_pd(job.powers_db + at, _mm256_blendv_pd(value, inverted, inverts));
        carq_store_modes_256(job.modes + at, mode);
    }
    return at;
}
