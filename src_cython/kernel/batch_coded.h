/* The one loop of `decide_many` that is for AVX-512 alone. Its registers hold a whole table of
 * codes, so a run of SNRs is looked up by four permutations, with no load for each SNR. */

__attribute__((target("avx512f,avx512dq,avx512bw"))) static void
carq_decide_coded(const carq_packed_table *table, const carq_batch *shared_batch) {
    _Static_assert(CARQ_RUN == 32, "a run is one register of 16-bit cells");
    const carq_batch batch = *shared_batch;
    const __m512d first = _mm512_set1_pd(table->first_cell);
    const __m512d last = _mm512_set1_pd(table->first_cell + table->last_cell);
    /* Cells are subtracted modulo 2^16, which is exact, as every difference is small. */
    const __m512i first_cell = _mm512_set1_epi16((int16_t)(int32_t)table->first_cell);
    /* Picks the low half of each of the 32 integers in two registers. */
    const __m512i low_halves =
        _mm512_set_epi16(62, 60, 58, 56, 54, 52, 50, 48, 46, 44, 42, 40, 38, 36, 34, 32, 30, 28,
                         26, 24, 22, 20, 18, 16, 14, 12, 10, 8, 6, 4, 2, 0);
    __m512i codes[8];
#pragma GCC unroll 8
    for (int part = 0; part < 8; part++)
        codes[part] = _mm512_loadu_si512(table->codes + 32 * part);

    for (size_t start = 0; start < batch.count; start += CARQ_RUN) {
        __m256i wide[4];
        __m512i found[4];
        int16_t quarters[CARQ_RUN];
        carq_prefetch_avx512(&batch, start);
#pragma GCC unroll 4
        for (int part = 0; part < 4; part++) {
            const __m512d snr_db = _mm512_loadu_pd(batch.snr_db + start + 8 * part);
            const __m512d place = (snr_db + batch.offset_db) * (double)CARQ_PACKED_PER_DB;
            /* For NaN, the maximum is its second argument. */
            wide[part] = _mm512_cvt_roundpd_epi32(_mm512_min_pd(_mm512_max_pd(place, first), last),
                                                  _MM_FROUND_TO_NEG_INF | _MM_FROUND_NO_EXC);
        }
        const __m512i lower = _mm512_inserti64x4(_mm512_castsi256_si512(wide[0]), wide[1], 1);
        const __m512i upper = _mm512_inserti64x4(_mm512_castsi256_si512(wide[2]), wide[3], 1);
        const __m512i cell =
            _mm512_sub_epi16(_mm512_permutex2var_epi16(lower, low_halves, upper), first_cell);

        /* A cell's six low bits pick from a pair of registers, and its two high bits the pair. */
#pragma GCC unroll 4
        for (int pair = 0; pair < 4; pair++)
            found[pair] = _mm512_permutex2var_epi16(codes[2 * pair], cell, codes[2 * pair + 1]);
        const __mmask32 in_odd_pair = _mm512_test_epi16_mask(cell, _mm512_set1_epi16(64));
        const __mmask32 in_top_half = _mm512_test_epi16_mask(cell, _mm512_set1_epi16(128));
        const __m512i code = _mm512_mask_blend_epi16(
            in_top_half, _mm512_mask_blend_epi16(in_odd_pair, found[0], found[1]),
            _mm512_mask_blend_epi16(in_odd_pair, found[2], found[3]));

        const uint32_t sends = _mm512_test_epi16_mask(code, _mm512_set1_epi16(0xFF));
        _mm256_storeu_si256((__m256i *)(batch.modes + start), _mm512_cvtepi16_epi8(code));
        _mm512_storeu_si512(quarters, _mm512_srai_epi16(code, 8));
#pragma GCC unroll 4
        for (int part = 0; part < 4; part++) {
            const __m128i eight = _mm_loadu_si128((const __m128i *)(quarters + 8 * part));
            const __m512d power_db = _mm512_mask_mul_pd(
                _mm512_set1_pd(-__builtin_inf()), (__mmask8)(sends >> 8 * part),
                _mm512_cvtepi64_pd(_mm512_cvtepi16_epi64(eight)), _mm512_set1_pd(0.25));
            _mm512_storeu_pd(batch.powers_db + start + 8 * part, power_db);
        }
    }
}
