# What the learner does with one frame's feedback.

from libc.math cimport INFINITY
from libc.stdint cimport int64_t

from kernel.core cimport UNKNOWN, Core, Feedback
from kernel.table cimport Segment, clip
from learner.corrections cimport learn
from learner.decisions cimport catch_up
from learner.records cimport HOLDS_REPEATS, forecast_in, outlook_in, recall, slot_of
from learner.state cimport DIRECT, HISTORY, OVERHEARD, Learner, Link, Model, Record


cdef enum:
    # The forecasts on which frames got through are averaged over this long.
    WORKING_SLOTS = 512

cdef extern from *:
    # Frames that get through never show how much more would. So each dB of gap is favoured by this
    # share of the belief's gain. A bolder action is then tried every few hundred frames, and more
    # often on a new link.
    const double OPTIMISM "0.5"
    # It is given in full where this share of the top rate is to be gained.
    const double WORTHWHILE_GAIN "0.05"
    # The price of a failure damps it, but at a relay only up to this. A relay's price never falls,
    # so one that has taken collisions for deep gaps would stay cautious, and never find out.
    const double RELAY_DAMPING_PRICE "2.0"


cdef inline void take_outcome(Core* core, const Feedback* feedback) noexcept nogil:
    cdef Learner* learner = <Learner*>core.learner
    cdef const Model* model = learner.model
    cdef double handed = 0, failed = feedback.failed, fresh = feedback.sent
    if feedback.sent == 0:
        return
    cdef int64_t slot = slot_of(learner, feedback)
    cdef const Record* record = recall(&learner.links[DIRECT], slot)
    if model.has_relays:
        handed = failed if feedback.relayed == UNKNOWN else feedback.relayed
    learner.budget.unrelayed += failed - handed
    if model.source_repeats and (model.combines or model.bler_target):
        fresh -= count_repeats(learner, record, feedback, handed)
    if model.bler_target:
        learner.budget.counted += fresh
        learner.budget.first_failed += failed * fresh / feedback.sent
    learner.outage_frames += 1
    if feedback.failed < feedback.sent or feedback.relayed > 0:
        if record:
            learner.working_db += (forecast_in(record) - learner.working_db) * min(
                (learner.outage_slots + 1.0) / WORKING_SLOTS, 0.5
            )
        learner.outage_slots = learner.outage_frames = 0
    # A combined repeat fails less than its frame's SNR says, so only new packets teach. It seldom
    # fails while a new packet beside it gets through, so failures go to those first.
    cdef double tried = fresh if model.combines else feedback.sent
    cdef int which
    for which in range(model.links):
        teach(learner, which, slot, tried, min(failed, tried))
        # A relay is offered the packets that the destination missed.
        tried, failed = failed * (feedback.relayed != UNKNOWN), failed - handed


cdef inline void teach(
    Learner* learner, int which, int64_t slot, double sent, double failed
) noexcept nogil:
    cdef Link* link = &learner.links[which]
    cdef const Record* record = recall(link, slot)
    if record == NULL or not record.action or sent < 1:
        return
    link.belief.lag = <int>clip(learner.slot - slot, 0, HISTORY)
    if which == OVERHEARD:
        # Its outcomes are few, so its belief moves only when one comes.
        catch_up(learner, which)
    link.belief.taught_slot = learner.slot
    link.belief.slot = max(link.belief.slot, learner.slot - 1)
    cdef const Segment* action = learner.model.actions + record.action % HOLDS_REPEATS
    learn(
        learner.model, link, outlook_in(link, record), action, sent, failed,
        optimism_after(learner, link, action),
    )


cdef inline float optimism_after(
    const Learner* learner, const Link* link, const Segment* action
) noexcept nogil:
    """Less where a failure is dear.

    Where no bolder action would gain anything, no frame will test a higher gap, and the belief
    would drift up. It is then drawn back to the plan's.
    """
    cdef const Model* model = learner.model
    cdef double gain = model.top_rate - model.rate[action.mode]
    gain += learner.prices.power * (action.energy - model.energy[0])
    gain = min(gain / (WORTHWHILE_GAIN * model.top_rate), 1.0)
    cdef bint is_high = link.belief.mean_db > -model.planned_loss_db
    cdef double most_price = RELAY_DAMPING_PRICE if model.is_relay else INFINITY
    gain = gain / (1 + clip(learner.prices.failure[0], 0, most_price)) - (1 - gain) * is_high
    return OPTIMISM * link.belief.gain * gain


cdef inline double count_repeats(
    Learner* learner, const Record* record, const Feedback* feedback, double handed
) noexcept nogil:
    """How many of a frame's packets had been sent before. Repeats take their places first."""
    cdef double repeats = 0
    if record != NULL and record.action >= HOLDS_REPEATS:
        repeats = clip(learner.to_repeat, 1, feedback.sent)
    learner.to_repeat = max(learner.to_repeat - repeats, 0.0) + feedback.failed - handed
    return repeats
