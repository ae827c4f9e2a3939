# The effective SNR of a frequency-selective channel: the flat SNR at which a constellation carries
# as much mutual information as it does on average over the subcarriers.
#
# The deficit is 1 minus the mutual information of a coded bit. With Gray labels and bit-wise
# demapping it is, to within 0.003, a sum of four terms `weight * exp(-snr / scale)` with `snr`
# linear. The constants are least-squares fits to carq_rt.modes.built_in.constellations.

cimport cython
from libc.math cimport INFINITY, NAN, exp, isnan, log, log10

from kernel.table cimport to_linear


cdef enum:
    DEFICIT_TERMS = 4
    # In place of a modulation order: the one that a radio would use on this channel.
    ANY_MODULATION = 0
    # SNRs above this are taken as this.
    HIGHEST_SNR_DB = 200

cdef extern from *:
    # Above these SNRs no Wi-Fi or NR table still uses QPSK, or 16-QAM. Lower values would credit
    # such a mode with a larger constellation's tolerance of deep notches.
    const double QAM16_FROM_DB "7.0"
    const double QAM64_FROM_DB "13.5"


# The scales fall from the first term to the last.
cdef struct Deficit:
    double weight[DEFICIT_TERMS]
    double scale[DEFICIT_TERMS]


cdef inline bint is_modulation_order(int order) noexcept nogil:
    """BPSK, or a square QAM up to 1024 points."""
    return order == 1 or (2 <= order <= 10 and order % 2 == 0)


# As a switch this would declare arrays just after its labels, which Clang refuses.
@cython.optimize.use_switch(False)
cdef inline Deficit deficit_of(int order) noexcept nogil:
    cdef Deficit deficit
    if order == 1:
        deficit.weight = [0.6466, 0.2861, 0.0621, 0.0052]
        deficit.scale = [0.9403, 0.5974, 0.2772, 0.1015]
    elif order == 2:
        deficit.weight = [0.6486, 0.2853, 0.0611, 0.005]
        deficit.scale = [1.88, 1.19, 0.5489, 0.1992]
    elif order == 4:
        deficit.weight = [0.3369, 0.3543, 0.2699, 0.0389]
        deficit.scale = [9.936, 7.0, 1.791, 0.6825]
    elif order == 6:
        deficit.weight = [0.4957, 0.1982, 0.2035, 0.1027]
        deficit.scale = [36.93, 10.4, 4.106, 0.9936]
    elif order == 8:
        deficit.weight = [0.4251, 0.2908, 0.1942, 0.0899]
        deficit.scale = [144.4, 26.31, 4.89, 1.091]
    else:
        deficit.weight = [0.3697, 0.279, 0.2274, 0.124]
        deficit.scale = [559.4, 83.88, 11.04, 1.576]
    return deficit


cdef inline double effective_snr_of(
    const double* snr_db, size_t count, int modulation_order
) noexcept nogil:
    """In dB. NaNs are skipped. NaN if nothing is left, or if there is no such order."""
    cdef double found_db
    if modulation_order != ANY_MODULATION:
        return for_modulation(snr_db, count, modulation_order)
    found_db = for_modulation(snr_db, count, 6)
    if found_db < QAM64_FROM_DB:
        found_db = for_modulation(snr_db, count, 4)
        if found_db < QAM16_FROM_DB:
            found_db = for_modulation(snr_db, count, 2)
    return found_db


cdef inline double for_modulation(const double* snr_db, size_t count, int order) noexcept nogil:
    cdef Deficit deficit = deficit_of(order)
    cdef double lowest_db = INFINITY, lowest, excess, total = 0
    cdef size_t index, measured = 0
    cdef int term
    for index in range(count):
        if not isnan(snr_db[index]):
            lowest_db = min(lowest_db, snr_db[index])
            measured += 1
    if not (measured and is_modulation_order(order)):
        return NAN
    # SNRs are relative to the lowest, and weights to the first term, so that no sum underflows.
    lowest = linear_snr(lowest_db)
    for term in range(1, DEFICIT_TERMS):
        deficit.weight[term] *= exp(lowest / deficit.scale[0] - lowest / deficit.scale[term])
    for index in range(count):
        if not isnan(snr_db[index]):
            excess = linear_snr(snr_db[index]) - lowest
            for term in range(DEFICIT_TERMS):
                total += deficit.weight[term] * exp(-excess / deficit.scale[term])
    return 10 * log10(lowest + snr_with_deficit(&deficit, total / measured))


cdef inline double linear_snr(double snr_db) noexcept nogil:
    return 0 if snr_db < -HIGHEST_SNR_DB else to_linear(min(snr_db, <double>HIGHEST_SNR_DB))


cdef inline double snr_with_deficit(const Deficit* deficit, double wanted) noexcept nogil:
    """Newton's method on the deficit's logarithm, which is convex, so no step overshoots."""
    cdef double snr = 0, value, slope, part, excess
    cdef int term
    for _ in range(20):
        value = slope = 0
        for term in range(DEFICIT_TERMS):
            part = deficit.weight[term] * exp(-snr / deficit.scale[term])
            value += part
            slope += part / deficit.scale[term]
        excess = log(value / wanted)
        if excess < 1e-10:
            break
        snr += excess * value / slope
    return snr
