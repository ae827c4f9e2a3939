/* A selection on doubles that must not become a branch. A fading SNR is unpredictable, so a
 * branch would be mispredicted often, and compilers make one whenever a limit is a constant. */
#ifndef CARQ_BRANCHLESS_H
#define CARQ_BRANCHLESS_H

#define CARQ_LIKELY(condition) __builtin_expect(!!(condition), 1)
#define CARQ_RARELY(condition) __builtin_expect(!!(condition), 0)

/* carq_clip gives `low` for NaN. */
#if defined(__x86_64__) && defined(__GNUC__)
static inline double carq_clip(double value, double low, double high) {
    __asm__("maxsd %1, %0\n\tminsd %2, %0" : "+&x"(value) : "xm"(low), "xm"(high));
    return value;
}
#else
static inline double carq_clip(double value, double low, double high) {
    value = value > low ? value : low;
    return value < high ? value : high;
}
#endif

#endif
