# Each mode's expected PER when the SNR is known only to within a spread.
#
# The SNR's error is taken to be that of a Nakagami-m gain, in dB and with its mean removed. That
# one family runs from Gaussian at small spreads, through Rayleigh at 5.6 dB, to worse.

from libc.math cimport exp, sqrtf

from kernel.lanes cimport Lanes, clip_float, nearest, nearest_whole, spread, truncated
from kernel.table cimport clip
from learner.state cimport GAPS, POINTS_PER_DB


cdef enum:
    SPREADS = 28
    # The sharpest row that is read, with a spread of 0.23 dB. Gaps are only 1 dB apart.
    SHARPEST_ROW = 4
    # A curve is worked out from this far under its mode's threshold to this far over it. It is
    # flat for GAPS dB more on each side, so that every gap of a belief has a place on it.
    BELOW_DB = 16
    ABOVE_DB = 36
    POINTS = (BELOW_DB + ABOVE_DB) * POINTS_PER_DB
    CURVE_DB = GAPS + BELOW_DB + ABOVE_DB + GAPS
    CURVE_FLOATS = CURVE_DB * POINTS_PER_DB
    # The error's distribution is cut off this many points below, and above, its mean.
    TAIL_BELOW = 60 * POINTS_PER_DB
    TAIL_ABOVE = 25 * POINTS_PER_DB

cdef extern from *:
    # Row k is for a standard deviation of (k * SPREAD_STEP)**2 dB.
    const double SPREAD_STEP "0.12"
    # No outcome is impossible, so a wrong ACK cannot set a whole belief to zero.
    const double LOWEST_PER "1e-7"
    const double HIGHEST_PER "0.9999"
    const double NEPERS_PER_DB "0.23025850929940458"


cdef inline double spread_db_of(int row) noexcept nogil:
    return (row * SPREAD_STEP) * (row * SPREAD_STEP)


cdef inline int row_of(float variance) noexcept nogil:
    cdef float root = sqrtf(sqrtf(clip_float(variance, 0, 1e6)))
    return min(max(<int>(root * <float>(1 / SPREAD_STEP) + <float>0.5), SHARPEST_ROW), SPREADS - 1)


cdef inline Lanes curve_places(Lanes mode, int row, Lanes margin_db) noexcept nogil:
    """Where in a model's curves GAPS PERs start, for margins 1 dB apart from `margin_db` up.

    A margin is over the mode's threshold. This is `place_of` in floats, which hold it exactly.
    """
    cdef Lanes point = nearest_whole(
        margin_db * spread(POINTS_PER_DB) + spread((GAPS + BELOW_DB) * POINTS_PER_DB),
        (CURVE_DB - GAPS) * POINTS_PER_DB,
    )
    cdef Lanes whole_db = truncated(point * spread(1.0 / POINTS_PER_DB))
    return (
        mode * spread(SPREADS * CURVE_FLOATS) + spread((row - SPREADS) * CURVE_FLOATS)
        + point * spread(CURVE_DB) - whole_db * spread(CURVE_FLOATS - 1)
    )


cdef inline int curve_place(int mode, int row, float margin_db) noexcept nogil:
    """`curve_places` for one action."""
    cdef unsigned point = nearest(
        margin_db * POINTS_PER_DB + (GAPS + BELOW_DB) * POINTS_PER_DB,
        (CURVE_DB - GAPS) * POINTS_PER_DB,
    )
    return ((mode - 1) * SPREADS + row) * CURVE_FLOATS + place_of(point)


cdef inline unsigned place_of(unsigned point) noexcept nogil:
    """A row is stored as POINTS_PER_DB runs, in each of which the SNR rises by 1 dB."""
    return point % POINTS_PER_DB * CURVE_DB + point // POINTS_PER_DB


cdef inline void blur(const float* sharp, int row, float* out) noexcept nogil:
    """One row of a mode's curves. `sharp` has the POINTS, and the points of both tails."""
    cdef double weights[TAIL_BELOW + TAIL_ABOVE + 1]
    cdef float blurred[POINTS]
    cdef double variance = (max(spread_db_of(row), 1e-3) * NEPERS_PER_DB) ** 2
    # The log of a gamma variable of shape m has a variance near 1 / (m - 1/2) and a mean near
    # -1 / (2 m) - 1 / (12 m^2).
    cdef double shape = 1 / variance + 0.5 / (1 + 0.2 * variance)
    cdef double mean = -1 / (2 * shape) - 1 / (12 * shape * shape), total = 0, log_gain
    cdef float weight
    cdef int at, point
    for at in range(TAIL_BELOW + TAIL_ABOVE + 1):
        log_gain = mean + (at - TAIL_BELOW) * (NEPERS_PER_DB / POINTS_PER_DB)
        weights[at] = exp(shape * (1 + log_gain - exp(log_gain)))
        total += weights[at]
    for point in range(POINTS):
        blurred[point] = 0
    for at in range(TAIL_BELOW + TAIL_ABOVE + 1):
        weight = weights[at] / total
        if weight > 1e-10:
            for point in range(POINTS):
                blurred[point] += weight * sharp[at + point]
    for point in range(CURVE_FLOATS):
        at = min(max(point - GAPS * POINTS_PER_DB, 0), POINTS - 1)
        out[place_of(point)] = clip(blurred[at], LOWEST_PER, HIGHEST_PER)
