# Reports teach the channel: a forecast for each slot, and how far such forecasts have been off.

from libc.math cimport NAN, fabs, isnan, sqrtf
from libc.stdint cimport int64_t

from kernel.core cimport Core
from kernel.lanes cimport clip_float
from kernel.table cimport likely, rarely
from learner.belief cimport start_belief
from learner.predictor cimport CLOSED_SPACING, OPEN_SPACING
from learner.predictor cimport can_predict, forget_reports, predicted_db, predicted_with
from learner.predictor cimport take_report
from learner.records cimport forecast_in, frame_ago, recall
from learner.state cimport HISTORY, LEVEL_DB, LEVELS, LOWEST_LEVEL_DB, TINY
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


cdef inline float level_of(float snr_db) noexcept nogil:
    return clip_float((snr_db - LOWEST_LEVEL_DB) * <float>(1.0 / LEVEL_DB), 0, LEVELS - 1.001)


cdef inline Errors errors_at(const Channel* channel, float forecast_db) noexcept nogil:
    cdef float level = level_of(forecast_db)
    cdef const Errors* low = &channel.by_level[<int>level]
    cdef float share = level - <int>level
    return Errors(
        0,
        low.bias_db + share * (low[1].bias_db - low.bias_db),
        low.variance + share * (low[1].variance - low.variance),
    )


cdef inline float wild_square(const Errors* errors) noexcept nogil:
    """An error whose square is over this is wild."""
    return <float>(WILD_ERROR * WILD_ERROR) * errors.variance + 1


cdef inline bint add_error(Errors* errors, float error_db) noexcept nogil:
    """Returns whether the error is wild. A wild one is clipped, and many widen the spread."""
    cdef float excess = error_db - errors.bias_db, weight = errors.weight
    cdef float limit = wild_square(errors)
    cdef bint wild = excess * excess > limit
    if weight > <float>(1.0 / MEMORY_REPORTS):
        errors.weight = weight / (1 + weight)
    if rarely(wild):
        excess = clip_float(excess, -sqrtf(limit), sqrtf(limit))
    errors.bias_db += weight * excess + TINY
    errors.variance += weight * (excess * excess - errors.variance) + TINY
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
        return dips_are_collisions(link)
    return False


cdef inline bint dips_are_collisions(const Link* link) noexcept nogil:
    return link.interference > COLLIDING_SHARE and link.channel.brief_dips > BRIEF_SHARE


cdef inline int64_t slot_measured(
    const Core* core, const Channel* channel, int64_t slot, double age
) noexcept nogil:
    """Of a report that has this age in `slot`. One that is too old to place counts as the last."""
    if likely(age <= core.settings.planned_age):
        return slot - <int64_t>core.settings.planned_age
    return slot - <int64_t>(age + 0.5) if age < HISTORY - 1 else channel.measured_slot


cdef inline double earlier_forecast_db(
    const Learner* learner, int which, int64_t slots_ago
) noexcept nogil:
    cdef const Record* record = recall(learner, which, frame_ago(learner, slots_ago))
    return forecast_in(record) if record else NAN


cdef inline Errors* errors_near(const Channel* channel, float forecast_db) noexcept nogil:
    return <Errors*>&channel.by_level[<int>(level_of(forecast_db) + <float>0.5)]


cdef inline double observe(
    const Core* core, Learner* learner, int which, double snr_db, double age
) noexcept nogil:
    """Take this slot's report. Returns the forecast from it, or the report if that is not new."""
    cdef const Model* model = learner.model
    cdef Link* link = &learner.links[which]
    cdef Channel* channel = &link.channel
    cdef int64_t slot = learner.slot
    channel.stepped = False
    cdef bint on_time = age <= core.settings.planned_age
    cdef int64_t measured = slot_measured(core, channel, slot, age)
    cdef int64_t gap = measured - channel.measured_slot
    if rarely(not (fabs(snr_db) < ABSURD_DB and gap > 0)):
        return snr_db
    if model.horizon and is_collision(link, snr_db):
        return channel.measured_db
    if rarely(isnan(channel.measured_db)) and not model.bits_per_packet:
        # With no plan, the gap has so far been measured from a guessed SNR.
        start_belief(&link.belief, 0, FIRST_REPORT_SPREAD_DB, 0)
    cdef int spacing
    cdef double earlier_db = snr_db
    if measured != slot:
        earlier_db = earlier_forecast_db(learner, which, slot - measured)
    add_error(&channel.overall, snr_db)
    if fabs(earlier_db) < ABSURD_DB:
        channel.stepped = add_error(errors_near(channel, earlier_db), snr_db - earlier_db)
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


cdef inline double foresee(
    const Core* core, const Learner* learner, int which, double snr_db, double age, int64_t elapsed
) noexcept nogil:
    """As `observe` would, `elapsed` slots on, but with nothing changed.

    It predicts only from a report that follows the last with no gap.
    """
    cdef const Model* model = learner.model
    cdef const Link* link = &learner.links[which]
    cdef const Channel* channel = &link.channel
    cdef int64_t measured = slot_measured(core, channel, learner.slot + elapsed, age)
    cdef int64_t gap = measured - channel.measured_slot
    if not (fabs(snr_db) < ABSURD_DB and gap > 0):
        return channel.forecast_db if core.state.closed else snr_db
    if not model.horizon:
        return snr_db
    if snr_db < channel.measured_db - DIP_DB and isnan(channel.before_dip_db):
        if dips_are_collisions(link):
            return channel.forecast_db
    if gap > 1 or age > core.settings.planned_age or not can_predict(&channel.predictor, measured):
        return snr_db
    cdef double earlier_db = earlier_forecast_db(learner, which, learner.slot - measured)
    cdef const Errors* errors = errors_near(channel, earlier_db)
    if core.state.closed and (snr_db - earlier_db - errors.bias_db) ** 2 > wild_square(errors):
        return snr_db
    return predicted_with(&channel.predictor, measured, snr_db)
