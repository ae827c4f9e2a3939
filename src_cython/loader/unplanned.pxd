# Writes the binary plan of a source that has only a list of modes, for Python and C alike.
#
# It aims at throughput, never stays silent, and learns from the first frame on. The blocks are
# those of carq_rt/controller/binary_plan.py. A packet size of 0 marks such a plan.

from libc.math cimport ceil, floor, log, pow
from libc.stdint cimport uint8_t
from libc.string cimport strlen

from kernel.core cimport TABLES
from kernel.table cimport clip
from kernel.limits cimport MODES, POWERS
from library.header cimport carq_mode_spec, carq_options
from loader.blocks cimport plan_format
from loader.container cimport Writer, put, put_double, seal, start_container


cdef enum:
    # The points of the curve that is assumed for a mode with only a threshold.
    USUAL_POINTS = 17
    MAX_POINTS = 1 << 16
    MAX_NAME_BYTES = 1 << 16

cdef extern from *:
    const double LOG_TENTH "(-2.302585092994046)"
    const double LOG_HALF "(-0.6931471805599453)"
    const double LOWEST_LOG_PER "(-99.0)"
    const double USUAL_STEP_DB "0.5"
    # Where the learner starts: the spread of a report's error, and the price of power.
    const double START_SPREAD_DB "1.0"
    const double START_POWER_PRICE "0.7"
    # And under a BLER target, what a failed bit costs beyond itself.
    const double START_BLER_PRICE "0.5"


cdef struct Point:
    double snr_db
    double log_per


cdef inline const char* unplanned_fault(
    const carq_mode_spec* modes, int count, const carq_options* options, double bler
) noexcept nogil:
    cdef const char* fault = NULL
    cdef int index
    if modes == NULL or not 0 < count < MODES:
        return "give 1 to 63 modes"
    if not -60 <= options.min_power_db <= 0 <= options.max_power_db <= 60:
        return "the power limits must be within 60 dB of the budget, 0 dB, and on either side of it"
    if not 0 <= options.power_step_db <= 60:
        return "the power step must be from 0 to 60 dB"
    if not 1e-6 <= bler <= 1:
        return "the BLER target must be from 1e-6 to 1"
    for index in range(count):
        if fault == NULL:
            fault = mode_fault(modes + index)
    return fault


cdef inline const char* mode_fault(const carq_mode_spec* mode) noexcept nogil:
    cdef size_t at
    if not 1e-300 <= mode.rate <= 1e300:
        return "a mode's rate must be a positive number"
    if not 0 <= mode.packets <= 1024:
        return "a mode's packets must be from 0 to 1024"
    if mode.name != NULL and strlen(mode.name) > MAX_NAME_BYTES:
        return "a mode's name is too long"
    if not (mode.points or -60 <= mode.threshold_db <= 60):
        return "a mode's threshold must be from -60 to 60 dB"
    if mode.points and not (2 <= mode.points <= MAX_POINTS and mode.snr_db and mode.per):
        return "a mode's curve needs `snr_db` and `per`, with 2 to 65536 points"
    for at in range(mode.points):
        if not (-200 <= mode.snr_db[at] <= 200 and 0 < mode.per[at] <= 1):
            return "a curve's SNRs must be from -200 to 200 dB, and its PERs above 0 and at most 1"
        if at and not (mode.snr_db[at - 1] < mode.snr_db[at] and mode.per[at - 1] >= mode.per[at]):
            return "a curve's SNRs must rise from point to point, and its PERs must not"
    return NULL


cdef inline int points_of(const carq_mode_spec* mode) noexcept nogil:
    return mode.points + 2 if mode.points else USUAL_POINTS


cdef inline Point point_of(const carq_mode_spec* mode, int index) noexcept nogil:
    """A curve gets two more points: a PER of 1 just below it, and one that extends its slope.

    A threshold gets the curve 100 * exp(-g * snr), which is about that of a coded packet.
    """
    cdef double over_db = 0.5 * index - 1.76
    if mode.points == 0:
        return Point(mode.threshold_db + over_db, LOG_TENTH * (3 * pow(10, over_db / 10) - 2))
    if index == 0:
        return Point(mode.snr_db[0] - 1e-3, 0)
    if index <= <int>mode.points:
        return Point(mode.snr_db[index - 1], max(log(mode.per[index - 1]), LOWEST_LOG_PER))
    cdef Point last = point_of(mode, index - 1), before = point_of(mode, index - 2)
    cdef double fall = (before.log_per - last.log_per) / (last.snr_db - before.snr_db)
    over_db = clip((last.log_per - LOWEST_LOG_PER) / (fall + 1e-9), 1e-3, 100)
    return Point(last.snr_db + over_db, max(last.log_per - fall * over_db, LOWEST_LOG_PER))


cdef inline double needed_db(const carq_mode_spec* mode, double log_per) noexcept nogil:
    cdef Point low = point_of(mode, 0), high
    cdef int index
    for index in range(1, points_of(mode)):
        high = point_of(mode, index)
        if high.log_per <= log_per:
            low.snr_db += (
                (high.snr_db - low.snr_db) * (low.log_per - log_per) / (low.log_per - high.log_per)
            )
            return clip(low.snr_db, -60, 60)
        low = high
    return 60


cdef inline void put_block(Writer* writer, int rows, int columns) noexcept nogil:
    """Its numbers follow."""
    put(writer, rows, 4)
    put(writer, columns if rows else 0, 4)


cdef inline void put_row(Writer* writer, const double* numbers, int count) noexcept nogil:
    """A block of one row."""
    cdef int at
    put_block(writer, 1, count)
    for at in range(count):
        put_double(writer, numbers[at])


cdef inline size_t write_unplanned(
    void* data,
    size_t room,
    const carq_mode_spec* modes,
    int count,
    const carq_options* options,
    double bler,
) noexcept nogil:
    """Returns the size, and writes what fits in `room`. Check `unplanned_fault` first."""
    cdef Writer writer = start_container(plan_format(), data, room)
    cdef double step_db = options.power_step_db or USUAL_STEP_DB, middle_db = 0
    cdef int index, robust = 0
    for index in range(count):
        middle_db += needed_db(modes + index, LOG_TENTH) / count
        if needed_db(modes + index, LOG_TENTH) < needed_db(modes + robust, LOG_TENTH):
            robust = index
    step_db *= max(ceil((options.max_power_db - options.min_power_db) / step_db / (POWERS - 1)), 1)
    cdef int below = <int>floor(1e-9 - options.min_power_db / step_db)
    cdef int above = <int>floor(1e-9 + options.max_power_db / step_db)
    put_row(&writer, [1, options.min_power_db, options.max_power_db, below, robust + 1], 5)
    put_block(&writer, below + 1 + above, 1)
    for index in range(-below, above + 1):
        put_double(&writer, clip(index * step_db, options.min_power_db, options.max_power_db))
    put_modes(&writer, modes, count)
    put_source(&writer, robust + 1, middle_db, bler)
    return seal(&writer)


cdef inline void put_modes(Writer* writer, const carq_mode_spec* modes, int count) noexcept nogil:
    cdef const carq_mode_spec* mode
    cdef int index, at, length
    put_block(writer, count, 4)
    for index in range(count):
        put_double(writer, modes[index].rate)
        put_double(writer, modes[index].packets)
        put_double(writer, needed_db(modes + index, LOG_HALF))
        put_double(writer, modes[index].group)
    for index in range(count):
        mode = modes + index
        length = 0 if mode.name == NULL else strlen(mode.name)
        put_block(writer, length, 1)
        for at in range(length):
            put_double(writer, <uint8_t>mode.name[at])
        put_block(writer, points_of(mode), 2)
        for at in range(points_of(mode)):
            put_double(writer, point_of(mode, at).snr_db)
            put_double(writer, point_of(mode, at).log_per)


cdef inline void put_source(
    Writer* writer, int robust_mode, double mean_db, double bler
) noexcept nogil:
    # Its settings: reports one slot late, and one transmission.
    put_row(writer, [1e-3, 0, 1, 1 << 30, 1, 0, mean_db], 7)
    # The one table that a plan must have.
    put_row(writer, [0, robust_mode], 2)
    for _ in range(1, TABLES):
        put_block(writer, 0, 0)
    # Its learning: prediction, the two prices, a duty cycle of 1, and the BLER target.
    cdef double price = START_BLER_PRICE if bler < 1 else 0
    put_row(writer, [0, 0, 0, 0, 0, 1, START_POWER_PRICE, price, 0, 1, 0, 0, 0, 0, 0, 0, bler], 17)
    # S-D and S-R: the mean and the reports' slope, then their errors.
    for _ in range(2):
        put_row(writer, [mean_db, 0, 0, 0, 1], 5)
        put_row(writer, [0, 0, START_SPREAD_DB], 3)
        put_block(writer, 0, 0)
        put_block(writer, 0, 0)
