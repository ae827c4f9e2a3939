# Reports teach the channel: a forecast for each slot, and how far such forecasts have been off.

from libc.math cimport NAN, fabs, isnan, sqrt
from libc.stdint cimport int64_t

from kernel.core cimport Core, discount
from kernel.table cimport clip
from learner.predictor cimport MAX_HORIZON, forecast_db, record
from learner.state cimport HISTORY, LEVEL_DB, LEVELS, LOWEST_LEVEL_DB, Channel, Errors, Model


cdef enum:
    # A report beyond this is decided on, but teaches nothing.
    ABSURD_DB = 100
    # Longer gives a steadier spread, and shorter a quicker response to a new Doppler.
    MEMORY_REPORTS = 600
    # A report this far under the last is a dip: a brief one if the next is within RECOVERED_DB.
    DIP_DB = 10
    RECOVERED_DB = 4
    MEMORY_DIPS = 16

cdef extern from *:
    # Dips count as collisions while more than this share of them are brief. Lower would also
    # ignore those of quick fading.
    const double BRIEF_SHARE "0.4"


cdef inline double level_of(double snr_db) noexcept nogil:
    return clip((snr_db - LOWEST_LEVEL_DB) * (1.0 / LEVEL_DB), 0, LEVELS - 1.001)


cdef inline double at_level(const double* values, double level) noexcept nogil:
    cdef int low = <int>level
    return values[low] + (level - low) * (values[low + 1] - values[low])


cdef inline void add_error(Errors* errors, double error_db, double memory) noexcept nogil:
    cdef double excess = error_db - errors.bias_db, reach_db, weight
    if excess * excess > 36 * errors.variance:
        # One wild report counts for six standard deviations at most. Many widen that quickly.
        reach_db = 6 * sqrt(errors.variance) + 1
        excess = clip(excess, -reach_db, reach_db)
    errors.count = min(errors.count + 1, memory)
    weight = 1 / errors.count
    errors.bias_db += weight * excess
    errors.variance += weight * (excess * excess - errors.variance)


cdef inline bint is_collision(Channel* channel, double snr_db) noexcept nogil:
    """Whether a new report is a sudden dip, on a link where such dips have mostly not lasted.

    A receiver that measures during a collision reports the SINR, which says nothing of the next
    frame. A second low report in a row is believed.
    """
    cdef double before_db = channel.before_dip_db
    if not isnan(before_db):
        channel.before_dip_db = NAN
        channel.brief_dips += (
            (fabs(snr_db - before_db) < RECOVERED_DB) - channel.brief_dips
        ) / MEMORY_DIPS
    elif snr_db < channel.measured_db - DIP_DB:
        channel.before_dip_db = channel.measured_db
        return channel.brief_dips > BRIEF_SHARE
    return False


cdef inline double observe(
    const Core* core, const Model* model, Channel* channel, int64_t slot, double snr_db, double age
) noexcept nogil:
    """Take this slot's report. Returns the forecast, which is NaN or -inf if there is none."""
    cdef bint sane = fabs(snr_db) < ABSURD_DB
    cdef bint predicts = model.predicts and 0 < model.delay <= MAX_HORIZON
    cdef int64_t measured = slot - <int64_t>(clip(age, model.delay, HISTORY - 1) + 0.5)
    if predicts and sane and measured > channel.measured_slot and is_collision(channel, snr_db):
        snr_db, sane = channel.measured_db, False
    cdef double forecast = snr_db, earlier
    if sane and measured > channel.measured_slot and age < HISTORY:
        earlier = forecast if measured == slot else channel.forecast_db[measured & (HISTORY - 1)]
        if fabs(earlier) < ABSURD_DB:
            add_error(
                &channel.by_level[<int>(level_of(earlier) + 0.5)], snr_db - earlier, MEMORY_REPORTS
            )
        add_error(&channel.overall, snr_db, MEMORY_REPORTS)
        if predicts:
            record(
                &channel.predictor, measured, measured - channel.measured_slot, snr_db, model.delay
            )
        channel.measured_slot, channel.measured_db = measured, snr_db
        if predicts and age <= model.delay:
            forecast = forecast_db(&channel.predictor, measured, snr_db)
    # The errors are those of the plain forecast, or their bias would undo an old report's back-off.
    channel.forecast_db[slot & (HISTORY - 1)] = forecast
    return discount(core, forecast, age)


cdef inline double last_known_db(
    const Core* core, const Channel* channel, int64_t slot
) noexcept nogil:
    """For a node that must send without a report: the last one, as at its oldest usable age."""
    if isnan(channel.measured_db):
        return NAN
    return discount(
        core, channel.measured_db, min(
            <double>(slot - channel.measured_slot), core.settings.max_age
        )
    )
