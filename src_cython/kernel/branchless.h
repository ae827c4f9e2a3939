/* Two selections on doubles that must not become branches. A fading SNR is unpredictable, so a
 * branch would be mispredicted often, and compilers make one whenever a limit is a constant. */
#ifndef CARQ_BRANCHLESS_H
#define CARQ_BRANCHLESS_H

#include <math.h>

#define CARQ_LIKELY(condition) __builtin_expect(!!(condition), 1)

/* carq_clip gives `low` for NaN. carq_unless_below gives NaN if `test` is NaN or below `gate`. */
#if defined(__x86_64__) && defined(__GNUC__)
static inline double carq_clip(double value, double low, double high) {
    __asm__("maxsd %1, %0\n\tminsd %2, %0" : "+&x"(value) : "xm"(low), "xm"(high));
    return value;
}

static inline double carq_unless_below(double value, double test, double gate) {
    __asm__("cmpnlesd %2, %1\n\torpd %1, %0" : "+x"(value), "+&x"(gate) : "x"(test));
    return value;
}
#else
static inline double carq_clip(double value, double low, double high) {
    value = value > low ? value : low;
    return value < high ? value : high;
}

static inline double carq_unless_below(double value, double test, double gate) {
    return test >= gate ? value : NAN;
}
#endif

#endif
