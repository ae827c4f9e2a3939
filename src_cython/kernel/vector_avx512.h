/* The AVX-512 loops of vector.h. GRID and FEW keep the whole table in registers. */
#include <immintrin.h>

#define CARQ_512 __attribute__((target("avx512f,avx512bw,avx512dq,avx512vl")))
#define CARQ_DOWN (_MM_FROUND_TO_NEG_INF | _MM_FROUND_NO_EXC)

/* Eight reports with the offset added. For NaN the maximum gives its second operand, -inf. */
CARQ_512 static inline __m512d carq_load_512(carq_job job, size_t at) {
    const __m512d report = _mm512_loadu_pd(job.snr_db + at);
    carq_prefetch(job, at);
    return _mm512_max_pd(_mm512_add_pd(report, _mm512_set1_pd(job.offset_db)),
                         _mm512_set1_pd(-INFINITY));
}

CARQ_512 static inline __m512d carq_clip_512(__m512d value, double low, double high) {
    return _mm512_min_pd(_mm512_max_pd(value, _mm512_set1_pd(low)), _mm512_set1_pd(high));
}

CARQ_512 static size_t carq_grid_avx512(const carq_vector_table *table, carq_job job) {
    const double first = table->first_cell, last = first + table->last_cell;
    const __m512d scale = _mm512_set1_pd(table->cells_per_db);
    __m512i codes[8];
    size_t at;
    for (int part = 0; part < 8; part++) codes[part] = _mm512_loadu_si512(table->codes + 32 * part);
    for (at = 0; at + 32 <= job.count; at += 32) {
        __m256i cells[4];
        __m512i found[4];
        /* Scaling by a power of two and rounding down are both exact. */
        for (int part = 0; part < 4; part++) {
            const __m512d scaled = _mm512_mul_pd(carq_load_512(job, at + 8 * part), scale);
            cells[part] = _mm512_cvt_roundpd_epi32(carq_clip_512(scaled, first, last), CARQ_DOWN);
        }
        /* Packing leaves groups of four out of order, which the permutation mends. */
        const __m512i packed =
            _mm512_packs_epi32(_mm512_inserti64x4(_mm512_castsi256_si512(cells[0]), cells[1], 1),
                               _mm512_inserti64x4(_mm512_castsi256_si512(cells[2]), cells[3], 1));
        const __m512i cell = _mm512_sub_epi16(
            _mm512_permutexvar_epi64(_mm512_setr_epi64(0, 2, 4, 6, 1, 3, 5, 7), packed),
            _mm512_set1_epi16((short)first));
        for (int part = 0; part < 4; part++)
            found[part] = _mm512_permutex2var_epi16(codes[2 * part], cell, codes[2 * part + 1]);
        const __mmask32 odd = _mm512_test_epi16_mask(cell, _mm512_set1_epi16(64));
        const __m512i code =
            _mm512_mask_blend_epi16(_mm512_test_epi16_mask(cell, _mm512_set1_epi16(128)),
                                    _mm512_mask_blend_epi16(odd, found[0], found[1]),
                                    _mm512_mask_blend_epi16(odd, found[2], found[3]));
        const __m512i mode = _mm512_and_si512(code, _mm512_set1_epi16((1 << CARQ_MODE_BITS) - 1));
        const uint32_t sending = _mm512_test_epi16_mask(mode, mode);
        int16_t quarters[32];
        _mm256_storeu_si256((__m256i *)(job.modes + at), _mm512_cvtepi16_epi8(mode));
        _mm512_storeu_si512(quarters, _mm512_srai_epi16(code, CARQ_MODE_BITS));
        for (int part = 0; part < 4; part++) {
            const __m512d power = _mm512_cvtepi64_pd(
                _mm512_cvtepi16_epi64(_mm_loadu_si128((const __m128i *)(quarters + 8 * part))));
            _mm512_storeu_pd(job.powers_db + at + 8 * part,
                             _mm512_mask_mul_pd(_mm512_set1_pd(-INFINITY),
                                                (__mmask8)(sending >> 8 * part), power,
                                                _mm512_set1_pd(0.25)));
        }
    }
    return at;
}

CARQ_512 static size_t carq_few_avx512(const carq_vector_table *table, carq_job job) {
    const double low = table->min_power_db, high = table->max_power_db;
    const int inverts = table->inverts, first_step = table->segments > 8 ? 8 : 4;
    const __m512d from[2] = {_mm512_loadu_pd(table->few_from_db),
                             _mm512_loadu_pd(table->few_from_db + 8)};
    const __m512d values[2] = {_mm512_loadu_pd(table->few_value_db),
                               _mm512_loadu_pd(table->few_value_db + 8)};
    const __m128i modes = _mm_loadu_si128((const __m128i *)table->few_mode);
    size_t at;
    for (at = 0; at + 8 <= job.count; at += 8) {
        const __m512d snr = carq_load_512(job, at);
        __m512i segment = _mm512_setzero_si512();
        /* A binary search. Unused thresholds are NaN, which nothing reaches. */
#pragma GCC unroll 4
        for (int step = 8; step; step /= 2) {
            if (step > first_step) continue;
            const __m512i next = _mm512_or_si512(segment, _mm512_set1_epi64(step));
            const __m512d start = _mm512_permutex2var_pd(from[0], next, from[1]);
            segment = _mm512_mask_mov_epi64(segment, _mm512_cmp_pd_mask(snr, start, _CMP_GE_OQ), next);
        }
        __m512d power = _mm512_permutex2var_pd(values[0], segment, values[1]);
        if (inverts)
            power = _mm512_mask_mov_pd(power, _mm512_test_epi64_mask(segment, segment),
                                       carq_clip_512(_mm512_sub_pd(power, snr), low, high));
        _mm512_storeu_pd(job.powers_db + at, power);
        _mm_storel_epi64((__m128i *)(job.modes + at),
                         _mm_shuffle_epi8(modes, _mm512_cvtepi64_epi8(segment)));
    }
    return at;
}

CARQ_512 static size_t carq_cells_avx512(const carq_vector_table *shared, carq_job job) {
    const carq_vector_table table = *shared;
    size_t at;
    for (at = 0; at + 8 <= job.count; at += 8) {
        const __m512d snr = carq_load_512(job, at);
        const __m512d place = _mm512_sub_pd(_mm512_mul_pd(snr, _mm512_set1_pd(table.cells_per_db)),
                                            _mm512_set1_pd(table.first_cell));
        const __m256i cell = _mm512_cvttpd_epi32(carq_clip_512(place, 0, table.last_cell));
        const __m512d split = _mm512_i32gather_pd(cell, table.cell_split_db, 8);
        const __m256i below = _mm256_add_epi32(cell, cell);
        const __m256i entry = _mm256_mask_add_epi32(
            below, _mm512_cmp_pd_mask(snr, split, _CMP_GE_OQ), below, _mm256_set1_epi32(1));
        const __m512d value = _mm512_i32gather_pd(entry, table.cell_value_db, 8);
        const __m256i mode = _mm256_i32gather_epi32(table.cell_mode, entry, 4);
        const __m512d inverted =
            carq_clip_512(_mm512_sub_pd(value, snr), table.min_power_db, table.max_power_db);
        _mm512_storeu_pd(job.powers_db + at,
                         _mm512_mask_mov_pd(value, _mm256_movepi32_mask(mode), inverted));
        _mm_storel_epi64((__m128i *)(job.modes + at), _mm256_cvtepi32_epi8(mode));
    }
    return at;
}
