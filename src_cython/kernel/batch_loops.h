/* The loops of `decide_many`, for vectors of CARQ_WIDTH doubles.
 *
 * batch_paths.h includes this file once for each path. So every name here gets the path's name
 * as a suffix, and every macro is removed at the end. */

#define CARQ_JOIN(name, path) carq_##name##_##path
#define CARQ_NAME(name, path) CARQ_JOIN(name, path)
#define CARQ_QUOTE(path) #path
#define CARQ_TEXT(path) CARQ_QUOTE(path)
#define OWN(name) CARQ_NAME(name, CARQ_PATH)
#define INLINE CARQ_TARGET static inline __attribute__((always_inline))
#define EACH_LANE _Pragma("GCC unroll 8") for (int lane = 0; lane < CARQ_WIDTH; lane++)

#define Doubles OWN(doubles)
#define Longs OWN(longs)
#define Bits OWN(bits)
#define Ints OWN(ints)
typedef double Doubles __attribute__((vector_size(8 * CARQ_WIDTH), aligned(8), may_alias));
typedef long long Longs __attribute__((vector_size(8 * CARQ_WIDTH)));
typedef unsigned long long Bits __attribute__((vector_size(8 * CARQ_WIDTH)));
typedef int32_t Ints __attribute__((vector_size(4 * CARQ_WIDTH), aligned(4), may_alias));

#define vector_at(place) (*(Doubles *)(place))
#define spread(value) ((value) - (Doubles){0})
#define where(mask, yes, no) \
    ((Doubles)(((Longs)(mask) & (Longs)(yes)) | (~(Longs)(mask) & (Longs)(no))))
#define clip(value, low, high) smaller(larger(value, low), high)
#define field(type, segment, offset) (*(const type *)((segment) + (offset)))

/* The five operations that a path may replace. */
#ifndef larger
#define larger OWN(max)
#define smaller OWN(min)
#define round_down OWN(floor)
#define pick OWN(permute)
#define store_low_bytes OWN(narrow)

/* Both give `limit` for NaN, as x86's instructions do. */
INLINE Doubles larger(Doubles value, Doubles limit) {
    return where(value > limit, value, limit);
}

INLINE Doubles smaller(Doubles value, Doubles limit) {
    return where(value < limit, value, limit);
}

/* Adding 1.5 * 2^52 rounds a small double to the nearest whole number. */
INLINE Doubles round_down(Doubles value) {
    const Doubles nearest = (value + 0x1.8p52) - 0x1.8p52;
    return nearest - where(nearest > value, spread(1.0), spread(0.0));
}

/* From CARQ_SHORT values. */
INLINE Doubles pick(const double *values, Longs index) {
    Doubles picked = {0};
    EACH_LANE picked[lane] = values[index[lane]];
    return picked;
}

INLINE void store_low_bytes(int8_t *to, Longs lanes) {
    EACH_LANE to[lane] = (int8_t)lanes[lane];
}
#endif

/* Long arrays wait for memory, and the CPU's own prefetcher stops at the end of every page. */
INLINE void OWN(prefetch)(const carq_batch *batch, size_t start) {
    const uintptr_t ahead = 2048, line = 64;
#pragma GCC unroll 4
    for (uintptr_t at = ahead; at < ahead + CARQ_RUN * sizeof(double); at += line) {
        __builtin_prefetch((const void *)((uintptr_t)(batch->snr_db + start) + at));
        __builtin_prefetch((const void *)((uintptr_t)(batch->powers_db + start) + at), 1);
    }
}

/* One field of each lane's segment. Separate loads are used because the gather instructions are
 * slower on many CPUs. */
INLINE Doubles OWN(gather)(const char *const *segments, size_t offset) {
    Doubles values = {0};
    EACH_LANE values[lane] = field(double, segments[lane], offset);
    return values;
}

/* The cell that each SNR is exactly in, counted from `first` and kept within 0 and `last`. */
INLINE Ints OWN(exact_cells)(Doubles snr_db, double cells_per_db, double first, double last) {
    const Doubles place = clip(snr_db * cells_per_db, spread(first), spread(first + last));
    return __builtin_convertvector(round_down(place) - first, Ints);
}

/* Off the grid, this is `find_cell` of table.pxd. On the grid, it is the cell above the SNR's own.
 * A cell names the segment just below its lower edge, so that is then the SNR's segment. */
INLINE Ints OWN(find_cells)(const carq_cell_table *table, Doubles snr_db, int on_grid) {
    if (on_grid)
        return OWN(exact_cells)(snr_db, table->cells_per_db, table->first_cell - 1,
                                table->last_cell);
    const Doubles place = snr_db * table->cells_per_db - table->first_cell;
    return __builtin_convertvector(clip(place, spread(0.0), spread(table->last_cell)), Ints);
}

/* The segment of an SNR that is in this cell: `find_segment` of table.pxd. */
INLINE const char *OWN(find_segment)(const carq_cell_table *table, int32_t cell, double snr_db,
                                     int on_grid, int crowded) {
    const char *segment = table->cells[cell];
    if (on_grid)
        return segment;
    /* No branch, because a fading SNR is hard to predict. */
    const size_t reached = snr_db >= field(double, segment, table->until_at);
    segment += table->segment_size & -reached;
    while (crowded && snr_db >= field(double, segment, table->until_at))
        segment += table->segment_size;
    return segment;
}

/* The three flags are constants in each call, so each kind of table gets a loop of its own. */
INLINE void OWN(look_up)(const carq_cell_table *shared_table, const carq_batch *shared_batch,
                         int on_grid, int crowded, int inverts) {
    /* Copies, because the compiler must assume that storing a mode could change the originals. */
    const carq_cell_table table = *shared_table;
    const carq_batch batch = *shared_batch;
    double snr_db[CARQ_RUN];
    int32_t cells[CARQ_RUN];
    for (size_t start = 0; start < batch.count; start += CARQ_RUN) {
        OWN(prefetch)(&batch, start);
#pragma GCC unroll 4
        for (size_t at = 0; at < CARQ_RUN; at += CARQ_WIDTH) {
            vector_at(snr_db + at) = vector_at(batch.snr_db + start + at) + batch.offset_db;
            *(Ints *)(cells + at) = OWN(find_cells)(&table, vector_at(snr_db + at), on_grid);
        }
#pragma GCC unroll 4
        for (size_t at = 0; at < CARQ_RUN; at += CARQ_WIDTH) {
            const char *segments[CARQ_WIDTH];
            Longs modes = {0};
            EACH_LANE {
                segments[lane] = OWN(find_segment)(&table, cells[at + lane], snr_db[at + lane],
                                                   on_grid, crowded);
                modes[lane] = field(int, segments[lane], table.mode_at);
            }
            Doubles power_db = OWN(gather)(segments, table.max_power_at);
            if (inverts)
                power_db = clip(OWN(gather)(segments, table.level_at) - vector_at(snr_db + at),
                                OWN(gather)(segments, table.min_power_at), power_db);
            vector_at(batch.powers_db + start + at) = power_db;
            store_low_bytes(batch.modes + start + at, modes);
        }
    }
}

CARQ_TARGET static void OWN(decide_by_cells)(const carq_cell_table *table,
                                             const carq_batch *batch) {
    if (table->on_grid)
        OWN(look_up)(table, batch, 1, 0, 0);
    else if (table->crowded)
        OWN(look_up)(table, batch, 0, 1, 1);
    else if (table->inverts)
        OWN(look_up)(table, batch, 0, 0, 1);
    else
        OWN(look_up)(table, batch, 0, 0, 0);
}

CARQ_TARGET static void OWN(decide_packed)(const carq_packed_table *table,
                                           const carq_batch *shared_batch) {
    const carq_batch batch = *shared_batch;
    const double first = table->first_cell, last = table->last_cell;
    int32_t cells[CARQ_RUN];
    for (size_t start = 0; start < batch.count; start += CARQ_RUN) {
        OWN(prefetch)(&batch, start);
#pragma GCC unroll 4
        for (size_t at = 0; at < CARQ_RUN; at += CARQ_WIDTH) {
            const Doubles snr_db = vector_at(batch.snr_db + start + at) + batch.offset_db;
            *(Ints *)(cells + at) = OWN(exact_cells)(snr_db, CARQ_PACKED_PER_DB, first, last);
        }
#pragma GCC unroll 4
        for (size_t at = 0; at < CARQ_RUN; at += CARQ_WIDTH) {
            Longs answers = {0};
            EACH_LANE answers[lane] = table->answers[cells[at + lane]];
            vector_at(batch.powers_db + start + at) = (Doubles)(answers & ~0xFF);
            store_low_bytes(batch.modes + start + at, answers);
        }
    }
}

/* The number of thresholds that an SNR has reached is its segment. NaN reaches none. */
CARQ_TARGET static void OWN(decide_short)(const carq_short_table *shared_table,
                                          const carq_batch *shared_batch) {
    const carq_short_table table = *shared_table;
    const carq_batch batch = *shared_batch;
    for (size_t start = 0; start < batch.count; start += CARQ_RUN) {
        OWN(prefetch)(&batch, start);
        for (size_t at = start; at < start + CARQ_RUN; at += CARQ_WIDTH) {
            const Doubles snr_db = vector_at(batch.snr_db + at) + batch.offset_db;
            Longs segment = {0};
            /* A comparison gives -1 where it holds. */
#pragma GCC unroll 8
            for (int below = 0; below < CARQ_SHORT - 1; below++)
                segment -= (Longs)(snr_db >= table.until_db[below]);
            const Longs mode = (Longs)((table.modes + (Bits){0}) >> (Bits)(segment << 3));
            const Doubles value_db = pick(table.value_db, segment);
            const Doubles inverted_db =
                clip(value_db - snr_db, spread(table.min_power_db), spread(table.max_power_db));
            vector_at(batch.powers_db + at) =
                where((mode & CARQ_INVERTS) == 0, value_db, inverted_db);
            store_low_bytes(batch.modes + at, mode & (CARQ_INVERTS - 1));
        }
    }
}

static const carq_path OWN(path) = {
    .name = CARQ_TEXT(CARQ_PATH),
    .decide_by_cells = OWN(decide_by_cells),
    .decide_packed = OWN(decide_packed),
    .decide_short = CARQ_WIDTH > 2 ? OWN(decide_short) : NULL,
#ifdef CARQ_DECIDE_CODED
    .decide_coded = CARQ_DECIDE_CODED,
#endif
};

#undef CARQ_PATH
#undef CARQ_WIDTH
#undef CARQ_TARGET
#undef CARQ_DECIDE_CODED
#undef OWN
#undef INLINE
#undef EACH_LANE
#undef Doubles
#undef Longs
#undef Bits
#undef Ints
#undef vector_at
#undef spread
#undef where
#undef clip
#undef field
#undef larger
#undef smaller
#undef round_down
#undef pick
#undef store_low_bytes
