# What the learner knows of a link that delivers nothing, and when it tests such a link.

from libc.math cimport isnan
from libc.stdint cimport int64_t

from learner.backstop cimport draw
from learner.corrections cimport STRICT_RISK, rounded
from learner.state cimport DIRECT, Learner, Model


cdef enum:
    # With nothing delivered for this long, the link is in an outage, and prices cannot help.
    OUTAGE_SLOTS = 128
    LONG_OUTAGE_SLOTS = 4 * OUTAGE_SLOTS
    # An outage is a dead link once this many frames have failed in it.
    DEAD_FRAMES = 4
    # After about this many slots in which no frame seemed worth sending, a probe is sent.
    PROBE_SLOTS = 32
    # Probes get 1 / THRIFT of the budget at most. In a fade that the reports show they are THRIFT
    # times rarer, as the reports will show its end. A long outage slows trials as much.
    THRIFT = 8
    # A fade is this far under the forecasts on which frames got through.
    FADE_DB = 3
    # Those forecasts are averaged over this long.
    WORKING_SLOTS = 512


cdef inline void note_delivery(Learner* learner, double forecast_db) noexcept nogil:
    """A packet got through, so any outage is over. `forecast_db` is its frame's, or NaN."""
    cdef int64_t slots = min(learner.outage_slots + 1, <int64_t>WORKING_SLOTS)
    cdef double weight = slots * (1.0 / WORKING_SLOTS)
    if isnan(learner.working_db):
        learner.working_db = forecast_db
    elif not isnan(forecast_db):
        learner.working_db += weight * (forecast_db - learner.working_db)
    learner.outage_slots = learner.outage_frames = 0


cdef inline int64_t report_age(const Learner* learner) noexcept nogil:
    """In slots, beyond the feedback delay."""
    return learner.slot - learner.links[DIRECT].channel.measured_slot - learner.model.delay


cdef inline bint is_below(const Learner* learner, double forecast_db, double by_db) noexcept nogil:
    """Whether fresh reports are under the level of those that worked, plus `by_db`."""
    return forecast_db < learner.working_db + by_db and report_age(learner) < PROBE_SLOTS


cdef inline bint reports_explain_silence(const Learner* learner) noexcept nogil:
    """Whether fresh reports say that not even the most robust mode would get through."""
    cdef const Model* model = learner.model
    cdef double needed_db = model.threshold_db[learner.limit.robust_mode] + model.planned_loss_db
    return (
        learner.links[DIRECT].channel.forecast_db < needed_db and report_age(learner) < PROBE_SLOTS
    )


cdef inline bint is_costly_fade(const Learner* learner, double forecast_db) noexcept nogil:
    """Whether the reports show a deep fade, under a loss target that forbids trying blindly."""
    return (
        learner.prices.failure[0] > STRICT_RISK
        and is_below(learner, forecast_db, -FADE_DB)
        and reports_explain_silence(learner)
    )


cdef inline bint is_waiting(const Learner* learner, double forecast_db) noexcept nogil:
    """Whether a relay is to wait for a better slot, so as to keep to its duty cycle."""
    return learner.model.duty_cycle < 1 and rounded(forecast_db) < learner.silence_threshold_db


cdef inline bint is_dead(const Learner* learner) noexcept nogil:
    return learner.outage_slots > OUTAGE_SLOTS and learner.outage_frames >= DEAD_FRAMES


cdef inline bint is_unheard(const Learner* learner) noexcept nogil:
    """Whether reports have stopped, and ACKs too. Timeouts count as that if it must send."""
    cdef int64_t frames = learner.unanswered_frames - learner.links[DIRECT].belief.lag
    if not learner.model.may_be_silent:
        frames += learner.outage_frames
    return min(frames, report_age(learner)) > OUTAGE_SLOTS


cdef inline float trial_pace(const Learner* learner) noexcept nogil:
    """The share of the backstop's allowance that is paid. It falls as an outage goes on."""
    cdef float slowing = 1 + learner.outage_slots * <float>(1.0 / (THRIFT * OUTAGE_SLOTS))
    return 1 / (<float>THRIFT if slowing > THRIFT or is_unheard(learner) else slowing)


cdef inline bint is_probe_due(Learner* learner) noexcept nogil:
    """Only frames can show that the belief or the reports are wrong, so no silence is for ever."""
    cdef double energy = learner.model.energy[learner.limit.top_step]
    cdef bint in_fade = is_below(learner, learner.links[DIRECT].channel.forecast_db, -FADE_DB)
    learner.futile_slots += 1.0 / THRIFT if in_fade else 1
    if learner.futile_slots < max(<double>PROBE_SLOTS, THRIFT * energy):
        return False
    # With a fixed period, every probe could fall on a periodic jammer's slot.
    learner.futile_slots = PROBE_SLOTS / 2.0 * (draw(&learner.backstop) - 0.5)
    return True
