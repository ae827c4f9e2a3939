# Each mode's expected PER when the SNR is known only to within a spread.
#
# The SNR's error is taken to be that of a Nakagami-m gain, in dB and with its mean removed. That
# one family runs from Gaussian at small spreads, through Rayleigh at 5.6 dB, to worse.

from libc.math cimport exp, sqrt

from kernel.table cimport clip
from learner.state cimport BINS_PER_DB, Model


cdef enum:
    SPREADS = 28
    # The error's law is cut off this many points below, and above, its mean.
    TAIL_BELOW = 60 * BINS_PER_DB
    TAIL_ABOVE = 25 * BINS_PER_DB

cdef extern from *:
    # Row k is for a standard deviation of (k * SPREAD_STEP)**2 dB.
    const double SPREAD_STEP "0.12"
    const double NEPERS_PER_DB "0.23025850929940458"


# An expected PER, and how it changes with the SNR in dB and with the variance in dB squared.
cdef struct Expected:
    double per
    double per_db
    double per_variance


cdef inline double variance_of(int row) noexcept nogil:
    cdef double spread_db = (row * SPREAD_STEP) * (row * SPREAD_STEP)
    return spread_db * spread_db


cdef inline double row_of(double variance) noexcept nogil:
    return clip(sqrt(sqrt(clip(variance, 0, 1e6))) * (1 / SPREAD_STEP), 0, SPREADS - 1.001)


cdef inline Expected expected(
    const Model* model, int mode, double row, double snr_db
) noexcept nogil:
    cdef double place = clip((snr_db - model.curves_from_db) * BINS_PER_DB, 0, model.points - 1.001)
    cdef int point = <int>place, low_row = <int>row
    cdef const float* low = model.curves + ((mode - 1) * SPREADS + low_row) * model.points + point
    cdef const float* high = low + model.points
    cdef double along = place - point, up = row - low_row
    cdef double narrow = low[0] + along * (low[1] - low[0])
    cdef double wide = high[0] + along * (high[1] - high[0])
    return Expected(
        narrow + up * (wide - narrow),
        ((1 - up) * (low[1] - low[0]) + up * (high[1] - high[0])) * BINS_PER_DB,
        (wide - narrow) / (variance_of(low_row + 1) - variance_of(low_row)),
    )


cdef inline void blur(const float* padded, int points, int row, float* out) noexcept nogil:
    """One row of a mode's curves. `padded` has the sharp curve, with both tails' worth added."""
    cdef double weights[TAIL_BELOW + TAIL_ABOVE + 1]
    cdef double variance = clip(variance_of(row), 1e-6, 1e6) * NEPERS_PER_DB * NEPERS_PER_DB
    # The log of a gamma variable of shape m has a variance near 1 / (m - 1/2) and a mean near
    # -1 / (2 m) - 1 / (12 m^2).
    cdef double shape = 1 / variance + 0.5 / (1 + 0.2 * variance)
    cdef double mean = -1 / (2 * shape) - 1 / (12 * shape * shape), total = 0, log_gain
    cdef float weight
    cdef int at, point
    for at in range(TAIL_BELOW + TAIL_ABOVE + 1):
        log_gain = mean + (at - TAIL_BELOW) * (NEPERS_PER_DB / BINS_PER_DB)
        weights[at] = exp(shape * (1 + log_gain - exp(log_gain)))
        total += weights[at]
    for at in range(TAIL_BELOW + TAIL_ABOVE + 1):
        weight = weights[at] / total
        if weight > 1e-10:
            for point in range(points):
                out[point] += weight * padded[at + point]
