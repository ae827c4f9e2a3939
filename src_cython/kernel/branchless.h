/* A selection that must not become a branch. A fading SNR is unpredictable, so a
 * branch would be mispredicted often, and compilers make one whenever a limit is a constant. */
#ifndef CARQ_BRANCHLESS_H
#define CARQ_BRANCHLESS_H

#define CARQ_LIKELY(condition) __builtin_expect(!!(condition), 1)
#define CARQ_RARELY(condition) __builtin_expect(!!(condition), 0)

/* carq_clip gives `low` for NaN. GCC's %v and %d pick the AVX form inside an AVX function, where
 * the SSE form would stall. Clang makes no branch of the plain one. */
#if defined(__x86_64__) && defined(__GNUC__) && !defined(__clang__)
static inline double carq_clip(double value, double low, double high) {
    __asm__("%vmaxsd %1, %d0\n\t%vminsd %2, %d0" : "+&x"(value) : "xm"(low), "xm"(high));
    return value;
}
static inline float carq_clip_float(float value, float low, float high) {
    __asm__("%vmaxss %1, %d0\n\t%vminss %2, %d0" : "+&x"(value) : "xm"(low), "xm"(high));
    return value;
}
#else
static inline double carq_clip(double value, double low, double high) {
    value = value > low ? value : low;
    return value < high ? value : high;
}
static inline float carq_clip_float(float value, float low, float high) {
    value = value > low ? value : low;
    return value < high ? value : high;
}
#endif

#endif
