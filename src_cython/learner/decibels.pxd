# Between dB and amplitude, to a few parts in a million and in a third of libm's time.

from libc.stdint cimport int64_t, uint64_t

from kernel.table cimport ROUNDER


cdef union Bits:
    double number
    uint64_t bits


cdef extern from *:
    const double DB_PER_OCTAVE "6.020599913279624"
    const double DB_PER_NEPER "8.685889638065036"
    const uint64_t ROOT_HALF_BITS "0x3FE6A09E667F3BCDULL"


cdef inline double amplitude_of(double db) noexcept nogil:
    """10 ** (db / 20), for |db| < 6000: a power of two, times Taylor's series for the rest."""
    cdef Bits octaves
    octaves.number = db * (1 / DB_PER_OCTAVE) + ROUNDER
    cdef double x = (db - (octaves.number - ROUNDER) * DB_PER_OCTAVE) * (1 / DB_PER_NEPER)
    cdef double square = x * x
    octaves.bits = (octaves.bits + 1023) << 52
    return octaves.number * (
        1 + x + square * (1.0 / 2 + x * (1.0 / 6) + square * (1.0 / 24 + x * (1.0 / 120)))
    )


cdef inline double db_of(double amplitude) noexcept nogil:
    """20 log10(amplitude), for a positive one. Within half an octave of 1, log is 2 artanh(x)."""
    cdef Bits rest
    rest.number = amplitude
    cdef int64_t octaves = <int64_t>(rest.bits - ROOT_HALF_BITS) >> 52
    rest.bits -= <uint64_t>octaves << 52
    cdef double x = (rest.number - 1) / (rest.number + 1), square = x * x
    return octaves * DB_PER_OCTAVE + 2 * DB_PER_NEPER * x * (
        1 + square * (1.0 / 3 + square * (1.0 / 5))
    )
