/* Eight floats at a time, in the vector type of GCC and Clang, which Cython cannot declare.
 *
 * The compiler turns it into SSE2, NEON or AVX2. Every lane is rounded as a float is, and sums go
 * in one fixed order, so all of them give the same bits. */
#ifndef CARQ_LANES_H
#define CARQ_LANES_H

#include <stdint.h>

typedef float carq_lanes __attribute__((vector_size(32), aligned(4)));
typedef float carq_aligned_lanes __attribute__((vector_size(32), aligned(32)));
typedef int32_t carq_lane_bits __attribute__((vector_size(32), aligned(4)));

#define carq_load(from) (*(const carq_lanes *)(from))
#define carq_store(to, lanes) (*(carq_lanes *)(to) = (lanes))
#define carq_store_whole(to, lanes) \
    (*(carq_lane_bits *)(to) = __builtin_convertvector(lanes, carq_lane_bits))
#define carq_spread(value) ((float)(value) - (carq_lanes){0})

/* A float's bits, read as an integer, are its log2 to within 0.09, scaled and shifted. */
#define CARQ_ONE_BITS 0x3F800000
#define carq_rough_log(lanes) \
    __builtin_convertvector((carq_lane_bits)(lanes) - CARQ_ONE_BITS, carq_lanes)
#define carq_rough_exp(lanes) \
    ((carq_lanes)(__builtin_convertvector(lanes, carq_lane_bits) + CARQ_ONE_BITS))

typedef float carq_half __attribute__((vector_size(16)));
#define carq_total(lanes) __extension__({ \
    carq_lanes all_ = (lanes); \
    carq_half half_ = (carq_half){all_[0], all_[1], all_[2], all_[3]} + \
                      (carq_half){all_[4], all_[5], all_[6], all_[7]}; \
    half_ += (carq_half){half_[2], half_[3], half_[2], half_[3]}; \
    half_[0] + half_[1]; })

/* The totals of eight vectors, as one. */
#if defined(__clang__)
#define carq_shuffle __builtin_shufflevector
#else
#define carq_shuffle(a, b, ...) __builtin_shuffle(a, b, (carq_lane_bits){__VA_ARGS__})
#endif
#define carq_pairs(a, b) \
    (carq_shuffle(a, b, 0, 2, 8, 10, 4, 6, 12, 14) + carq_shuffle(a, b, 1, 3, 9, 11, 5, 7, 13, 15))
#define carq_totals(v) __extension__({ \
    carq_lanes a_ = carq_pairs(v[0], v[1]), b_ = carq_pairs(v[2], v[3]); \
    carq_lanes c_ = carq_pairs(v[4], v[5]), d_ = carq_pairs(v[6], v[7]); \
    a_ = carq_pairs(a_, b_), c_ = carq_pairs(c_, d_); \
    carq_shuffle(a_, c_, 0, 1, 2, 3, 8, 9, 10, 11) + carq_shuffle(a_, c_, 4, 5, 6, 7, 12, 13, 14, 15); })

#define carq_counting() ((carq_lanes){0, 1, 2, 3, 4, 5, 6, 7})
/* Above 0 in the lanes whose bit is set, and else 0. */
#define carq_bit_lanes(bits) \
    __builtin_convertvector((int32_t)(bits) & (carq_lane_bits){1, 2, 4, 8, 16, 32, 64, 128}, carq_lanes)
#define carq_lane(lanes, at) ((lanes)[at])
#define carq_truncated(lanes) \
    __builtin_convertvector(__builtin_convertvector(lanes, carq_lane_bits), carq_lanes)

/* `yes` where `a` is at most `b`, and else `no`. A sign's shift needs no comparison, which GCC
 * would do lane by lane where the CPU's vectors are shorter. */
#define carq_where_at_most(a, b, yes, no) __extension__({ \
    carq_lane_bits over_ = (carq_lane_bits)((b) - (a)) >> 31; \
    (carq_lanes)((over_ & (carq_lane_bits)(no)) | (~over_ & (carq_lane_bits)(yes))); })

/* Compiles a Cython function of two pointers, with all that it calls, once more for AVX2. */
#if defined(__x86_64__) && !defined(CARQ_PORTABLE_LANES)
#define CARQ_AVX2_TARGET target("avx2")
#define carq_has_avx2() __builtin_cpu_supports("avx2")
#else
#define CARQ_AVX2_TARGET
#define carq_has_avx2() 0
#endif
/* On 32-bit ARM each vector operation becomes eight scalar ones. Inlining every call would then
 * make the code very large, and very slow to compile. */
#if defined(__arm__)
#define CARQ_FLATTEN
#else
#define CARQ_FLATTEN flatten
#endif
#define CARQ_FOR_EACH_CPU(name) \
    static inline int name(void *, void *); \
    static inline __attribute__((CARQ_FLATTEN)) int name##_portable(void *one, void *other) \
    { return name(one, other); } \
    static inline __attribute__((flatten, CARQ_AVX2_TARGET)) int name##_avx2(void *one, void *other) \
    { return name(one, other); }
#define carq_for_this_cpu(name) (carq_has_avx2() ? name##_avx2 : name##_portable)

#endif
