# Reports teach the channel: a forecast for each slot, and how far such forecasts have been off.

from libc.math cimport NAN, fabs, isnan, sqrt
from libc.stdint cimport int64_t

from kernel.core cimport Core, discount
from kernel.table cimport clip, likely, rarely
from learner.predictor cimport can_predict, predicted_db, record
from learner.state cimport HISTORY, LATEST, LEVEL_DB, LEVELS, LOWEST_LEVEL_DB
from learner.state cimport Channel, Errors, Model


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
    # Nor do they count on a link that loses less than this to interference.
    const double COLLIDING_SHARE "0.08"


cdef inline double level_of(double snr_db) noexcept nogil:
    return clip((snr_db - LOWEST_LEVEL_DB) * (1.0 / LEVEL_DB), 0, LEVELS - 1.001)


cdef inline double at_level(const double* values, double level) noexcept nogil:
    cdef int low = <int>level
    return values[low] + (level - low) * (values[low + 1] - values[low])


cdef inline void add_error(Errors* errors, double error_db, int stands_for) noexcept nogil:
    cdef double excess = error_db - errors.bias_db, weight = errors.weight, reach_db
    if weight > 1.0 / MEMORY_REPORTS:
        errors.weight = weight / (1 + weight)
    else:
        weight *= stands_for
    if rarely(excess * excess > 36 * errors.variance):
        # One wild report counts for six standard deviations at most. Many widen that quickly.
        reach_db = 6 * sqrt(errors.variance) + 1
        excess = clip(excess, -reach_db, reach_db)
    errors.bias_db += weight * excess
    errors.variance += weight * (excess * excess - errors.variance)


cdef inline bint is_collision(Channel* channel, double snr_db) noexcept nogil:
    """Whether a new report is a sudden dip, on a link where such dips have mostly not lasted.

    A receiver that measures during a collision reports the SINR, which says nothing of the next
    frame. A second low report in a row is believed.
    """
    cdef double before_db = channel.before_dip_db
    if rarely(not isnan(before_db)):
        channel.before_dip_db = NAN
        channel.brief_dips += (
            (fabs(snr_db - before_db) < RECOVERED_DB) - channel.brief_dips
        ) / MEMORY_DIPS
    elif rarely(snr_db < channel.measured_db - DIP_DB):
        channel.before_dip_db = channel.measured_db
        return channel.has_collisions and channel.brief_dips > BRIEF_SHARE
    return False


cdef inline double observe(
    const Core* core,
    const Model* model,
    Channel* channel,
    int64_t slot,
    double snr_db,
    double age,
    int stands_for,
) noexcept nogil:
    """Take this slot's report. Returns the forecast, which is NaN or -inf if there is none.

    The report is learned from as a sample of `stands_for` slots, which may be 0.
    """
    cdef bint on_time = age <= core.settings.planned_age
    cdef int64_t measured = slot - model.delay
    cdef double forecast = snr_db, earlier
    if rarely(not on_time):
        measured = slot - <int64_t>(age + 0.5) if age < HISTORY - 1 else channel.measured_slot
    cdef int64_t gap = measured - channel.measured_slot
    if rarely(not (fabs(snr_db) < ABSURD_DB and gap > 0)):
        pass
    elif model.horizon and is_collision(channel, snr_db):
        forecast = channel.measured_db
    else:
        earlier = forecast if measured == slot else channel.forecast_db[measured & (HISTORY - 1)]
        if stands_for:
            add_error(&channel.overall, snr_db, stands_for)
            # Successive errors are nearly independent, so one cannot stand for several.
            if fabs(earlier) < ABSURD_DB:
                add_error(&channel.by_level[<int>(level_of(earlier) + 0.5)], snr_db - earlier, 1)
        channel.measured_slot, channel.measured_db = measured, snr_db
        if model.horizon:
            record(&channel.predictor, measured, gap, snr_db, model.horizon, stands_for)
            if on_time and can_predict(&channel.predictor, measured):
                forecast = predicted_db(&channel.predictor, measured)
    # The errors are those of the plain forecast, or their bias would undo an old report's back-off.
    channel.forecast_db[slot & (HISTORY - 1)] = forecast
    return forecast if likely(on_time) else discount(core, forecast, age)


cdef inline bint has_fresh_report(
    const Model* model, const Channel* channel, int64_t slot
) noexcept nogil:
    """One that was ignored as a collision counts."""
    return channel.measured_slot == slot - model.delay or not isnan(channel.before_dip_db)


cdef inline bint is_regular(
    const Model* model, const Channel* channel, int64_t slot
) noexcept nogil:
    """Whether this slot's report was an ordinary one, and the next can be forecast as it was."""
    return (
        has_fresh_report(model, channel, slot)
        and isnan(channel.before_dip_db)
        and (
            channel.predictor.chosen == LATEST
            or not model.horizon
            or can_predict(&channel.predictor, channel.measured_slot)
        )
    )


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
