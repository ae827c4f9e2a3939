# What the learner does with one frame's feedback.

from libc.math cimport NAN
from libc.stdint cimport int64_t

from kernel.core cimport UNKNOWN, Core, Feedback, add_to_sums
from kernel.table cimport Segment, clip
from learner.backstop cimport Settled, known_per, settle_slot
from learner.corrections cimport Lesson, learn, outlook_of
from learner.decisions cimport catch_up
from learner.outage cimport is_dead, note_delivery, trial_pace
from learner.records cimport forecast_in, frame_of, is_duplicate, recall, record_of
from learner.records cimport slots_since
from learner.state cimport BY_SAMPLER, DIRECT, OVERHEARD, Learner, Link, Model, Outlook, Record


cdef inline void take_outcome(Core* core, const Feedback* feedback) noexcept nogil:
    cdef Learner* learner = <Learner*>core.learner
    cdef const Model* model = learner.model
    cdef double handed = 0, failed = feedback.failed, fresh = feedback.sent
    cdef Feedback news = feedback[0]
    if feedback.sent == 0:
        add_to_sums(&core.state.sums, feedback)
        return
    cdef int64_t frame = frame_of(learner, feedback)
    cdef Record* record = recall(learner, DIRECT, frame)
    cdef bint is_known = record != NULL and record.action
    learner.unanswered_frames = 0
    # A relay may send several frames for one decision, so its ACKs can be alike.
    if is_known and not model.is_relay and is_duplicate(record, feedback):
        # What it says of losses and of the relays is since the last call, so that is still news.
        news.sent = news.failed = 0
        add_to_sums(&core.state.sums, &news)
        return
    add_to_sums(&core.state.sums, feedback)
    if model.has_relays:
        handed = failed if feedback.relayed == UNKNOWN else feedback.relayed
    if is_known:
        settle_frame(learner, record, feedback, handed)
    learner.budget.unrelayed += failed - handed
    if model.source_repeats and (model.combines or model.bler_target):
        fresh -= count_repeats(learner, record, feedback, handed)
    if model.bler_target:
        learner.budget.counted += fresh
        learner.budget.first_failed += failed * fresh / feedback.sent
    learner.outage_frames += 1
    if feedback.failed < feedback.sent or feedback.relayed > 0:
        note_delivery(learner, forecast_in(record) if record else NAN)
    # A combined repeat fails less than its frame's SNR says, so only new packets teach. It seldom
    # fails while a new packet beside it gets through, so failures go to those first.
    cdef double tried = fresh if model.combines else feedback.sent
    cdef int which
    for which in range(model.links):
        teach(learner, which, frame, tried, min(failed, tried))
        # A relay is offered the packets that the destination missed.
        tried, failed = failed * (feedback.relayed != UNKNOWN), failed - handed


cdef inline void settle_frame(
    Learner* learner, const Record* record, const Feedback* feedback, double handed
) noexcept nogil:
    """Enters a frame in the backstop's account."""
    if record.chooser == BY_SAMPLER and feedback.relayed == UNKNOWN and learner.model.links > 1:
        # The sampler does not aim at a relay, so only a relay's own word counts for it.
        handed = 0
    cdef double failed = (feedback.failed - handed) / feedback.sent
    cdef double delivered = 1 - failed - handed * (1 - learner.prices.relay_worth) / feedback.sent
    cdef double missed = <double>(feedback.failed - max(feedback.relayed, 0)) / feedback.sent
    settle_slot(
        learner,
        Settled(record.chooser, record.action, delivered, failed, missed, feedback.airtime),
        trial_pace(learner),
    )


cdef inline void teach(
    Learner* learner, int which, int64_t frame, double sent, double failed
) noexcept nogil:
    cdef Link* link = &learner.links[which]
    cdef const Record* record = recall(learner, which, frame)
    if record == NULL or not record.action or sent < 1:
        return
    link.belief.lag = slots_since(learner, frame)
    if which == OVERHEARD:
        # Its outcomes are few, so its belief moves only when one comes.
        catch_up(learner, which)
    link.belief.taught_slot = learner.slot
    link.belief.slot = max(link.belief.slot, learner.slot - 1)
    cdef const Segment* action = learner.model.actions + record.action
    # A source explores less when a failure costs more. A relay has too few frames for that.
    cdef float daring = 1 if learner.model.is_relay else 1 / (1 + max(learner.prices.failure[0], 0))
    cdef float least_per = 0
    if record_of(learner, DIRECT, frame).chooser == BY_SAMPLER:
        # The filter's own frames alone could show that its optimism is wrong.
        daring, least_per = 0, known_per(learner, record.action)
    cdef Outlook outlook = outlook_of(link, forecast_in(record))
    cdef Lesson lesson = Lesson(sent, failed, daring, least_per, is_dead(learner))
    learn(learner.model, link, outlook, action, lesson)


cdef inline double count_repeats(
    Learner* learner, const Record* record, const Feedback* feedback, double handed
) noexcept nogil:
    """How many of a frame's packets had been sent before. Repeats take their places first."""
    cdef double repeats = 0
    if record != NULL and record.holds_repeats:
        repeats = clip(learner.to_repeat, 1, feedback.sent)
    learner.to_repeat = max(learner.to_repeat - repeats, 0.0) + feedback.failed - handed
    learner.to_repeat = max(learner.to_repeat - max(feedback.lost, 0), 0.0)
    return repeats
