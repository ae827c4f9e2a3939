# Reports teach the channel: a forecast for each slot, and how far such forecasts have been off.

from libc.math cimport NAN, fabs, isnan, sqrt
from libc.stdint cimport int64_t

from kernel.core cimport Core
from kernel.table cimport clip, rarely
from learner.belief cimport start_belief
from learner.predictor cimport CLOSED_SPACING, OPEN_SPACING
from learner.predictor cimport can_predict, forget_reports, predicted_db, take_report
from learner.records cimport forecast_in, frame_ago, recall
from learner.state cimport HISTORY, LEVEL_DB, LEVELS, LOWEST_LEVEL_DB
from learner.state cimport Channel, Errors, Learner, Link, Model, Record


cdef enum:
    # A number beyond this is no report.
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
    # An error of more standard deviations than this is a step, or a wild report.
    const double WILD_ERROR "5.0"
    # How far off the reports of an unknown radio may be.
    const double FIRST_REPORT_SPREAD_DB "3.0"


cdef inline double level_of(double snr_db) noexcept nogil:
    return clip((snr_db - LOWEST_LEVEL_DB) * (1.0 / LEVEL_DB), 0, LEVELS - 1.001)


cdef inline Errors errors_at(const Channel* channel, double forecast_db) noexcept nogil:
    cdef double level = level_of(forecast_db)
    cdef const Errors* low = &channel.by_level[<int>level]
    cdef float share = level - <int>level
    return Errors(
        0,
        low.bias_db + share * (low[1].bias_db - low.bias_db),
        low.variance + share * (low[1].variance - low.variance),
    )


cdef inline bint add_error(Errors* errors, double error_db) noexcept nogil:
    """Returns whether the error is wild. One such counts for little, and many widen the spread."""
    cdef double excess = error_db - errors.bias_db, weight = errors.weight
    cdef double limit = WILD_ERROR * WILD_ERROR * errors.variance + 1
    cdef bint wild = excess * excess > limit
    if weight > 1.0 / MEMORY_REPORTS:
        errors.weight = weight / (1 + weight)
    if rarely(wild):
        excess = clip(excess, -sqrt(limit), sqrt(limit))
    # The small terms keep constant reports' errors clear of subnormal numbers, which are slow.
    errors.bias_db += weight * excess + 1e-12
    errors.variance += weight * (excess * excess - errors.variance) + 1e-12
    return wild


cdef inline bint is_collision(Link* link, double snr_db) noexcept nogil:
    """Whether a new report is a sudden dip, on a link where such dips have mostly not lasted.

    A receiver that measures during a collision reports the SINR, which says nothing of the next
    frame. A second low report in a row is believed.
    """
    cdef Channel* channel = &link.channel
    cdef double before_db = channel.before_dip_db
    if rarely(not isnan(before_db)):
        channel.before_dip_db = NAN
        channel.brief_dips += (
            (fabs(snr_db - before_db) < RECOVERED_DB) - channel.brief_dips
        ) / MEMORY_DIPS
    elif rarely(snr_db < channel.measured_db - DIP_DB):
        channel.before_dip_db = channel.measured_db
        return link.interference > COLLIDING_SHARE and channel.brief_dips > BRIEF_SHARE
    return False


cdef inline double observe(
    const Core* core, Learner* learner, int which, double snr_db, double age
) noexcept nogil:
    """Take this slot's report. Returns the forecast made from it, or itself if it is not news."""
    cdef const Model* model = learner.model
    cdef Link* link = &learner.links[which]
    cdef Channel* channel = &link.channel
    cdef int64_t slot = learner.slot
    channel.stepped = False
    cdef bint on_time = age <= core.settings.planned_age
    cdef int64_t measured = slot - model.delay
    if rarely(not on_time):
        measured = slot - <int64_t>(age + 0.5) if age < HISTORY - 1 else channel.measured_slot
    cdef int64_t gap = measured - channel.measured_slot
    if rarely(not (fabs(snr_db) < ABSURD_DB and gap > 0)):
        return snr_db
    if model.horizon and is_collision(link, snr_db):
        return channel.measured_db
    if rarely(isnan(channel.measured_db)) and not model.bits_per_packet:
        # With no plan, the gap has so far been from a mere guess.
        start_belief(&link.belief, 0, FIRST_REPORT_SPREAD_DB, 0)
    cdef int spacing, level
    cdef const Record* record = recall(learner, which, frame_ago(learner, slot - measured))
    cdef double earlier_db = snr_db if measured == slot else forecast_in(record) if record else NAN
    add_error(&channel.overall, snr_db)
    if fabs(earlier_db) < ABSURD_DB:
        level = <int>(level_of(earlier_db) + 0.5)
        channel.stepped = add_error(&channel.by_level[level], snr_db - earlier_db)
        # The reports before a step would hold the forecast back. Open-loop decisions are fixed.
        if channel.stepped and core.state.closed:
            forget_reports(&channel.predictor)
    channel.measured_slot = measured
    channel.measured_db = channel.forecast_db = snr_db
    if model.horizon:
        spacing = CLOSED_SPACING if core.state.closed else OPEN_SPACING
        take_report(&channel.predictor, measured, gap, snr_db, model.horizon, spacing)
        if on_time and can_predict(&channel.predictor, measured):
            channel.forecast_db = predicted_db(&channel.predictor, measured)
    return channel.forecast_db
