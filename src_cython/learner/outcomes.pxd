# What the learner does with one frame's feedback.

from libc.math cimport NAN, isnan
from libc.stdint cimport int64_t

from kernel.core cimport UNKNOWN, Core, Feedback, Sums, add_to_sums, states_action
from kernel.table cimport Segment, clip, rarely
from learner.actions cimport LEAST_FLOOR
from learner.answers cimport drop_answers
from learner.backstop cimport Settled, known_per, settle_slot
from learner.corrections cimport Hazards, Lesson, find_hazards, learn, outlook_in_bin
from learner.decisions cimport catch_up
from learner.evidence cimport is_still
from learner.outage cimport is_dead, note_delivery, trial_pace
from learner.overrides cimport take_host_action
from learner.records cimport forecast_in, frame_of, is_duplicate, recall, record_of
from learner.records cimport bin_in, slots_since
from learner.state cimport BY_HOST, BY_SAMPLER, DIRECT, OVERHEARD
from learner.state cimport Learner, Link, Model, Outlook, Record, prices_first_tries
from learner.statistics cimport count_frame


cdef inline void take_outcome(Core* core, const Feedback* feedback) noexcept nogil:
    cdef Learner* learner = <Learner*>core.learner
    cdef Sums* sums = &core.state.sums
    cdef bint stated = states_action(feedback)
    add_to_sums(sums, feedback)
    if not learner.model.has_relays:
        # Costs of a relay that the plan lacks can only be a mistake.
        sums.relay_airtime = sums.relay_energy = 0
    learner.answered_frame = UNKNOWN
    if not (feedback.sent or stated):
        return
    cdef int64_t frame = frame_of(learner, feedback, core.state.last_frame)
    cdef Record* record = recall(learner, DIRECT, frame)
    if rarely(stated) and record != NULL:
        take_host_action(learner, sums, frame, feedback)
    if feedback.sent == 0:
        learner.answered_frame = frame
        return
    learner.unanswered_frames = 0
    if record == NULL or not record.action:
        core.state.forgotten += feedback.frame != UNKNOWN or feedback.slots_ago != UNKNOWN
    elif repeats_an_ack(learner, record, feedback):
        # Its losses and relay costs are those since the last call, so they still count.
        sums.sent -= feedback.sent
        sums.failed -= feedback.failed
        sums.counted -= feedback.sent * (feedback.lost >= 0)
        return
    learner.answered_frame = frame
    take_ack(learner, frame, record, feedback)


cdef inline bint repeats_an_ack(
    const Learner* learner, Record* record, const Feedback* feedback
) noexcept nogil:
    """ACKs can be alike where a relay sends several frames for one decision, or a host retries."""
    cdef bint is_alike = is_duplicate(record, feedback)
    cdef bint may_be_retry = feedback.mode != UNKNOWN and feedback.failed == feedback.sent
    return is_alike and not (learner.model.is_relay or may_be_retry)


cdef inline void take_ack(
    Learner* learner, int64_t frame, const Record* record, const Feedback* feedback
) noexcept nogil:
    """`record` is NULL if the frame is forgotten."""
    cdef const Model* model = learner.model
    cdef double handed = 0, failed = feedback.failed, fresh = feedback.sent
    if model.has_relays:
        handed = failed if feedback.relayed == UNKNOWN else feedback.relayed
    if record != NULL and record.action:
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
        teach(learner, which, frame, tried, min(failed, tried), feedback.power_db)
        # A relay is offered the packets that the destination missed.
        tried, failed = failed * (feedback.relayed != UNKNOWN), failed - handed


cdef inline void settle_frame(
    Learner* learner, const Record* record, const Feedback* feedback, double handed
) noexcept nogil:
    """Enters a frame in the backstop's account."""
    if record.chooser == BY_SAMPLER and feedback.relayed == UNKNOWN and learner.model.links > 1:
        # The sampler does not aim at a relay, so only a reported hand-over counts for it.
        handed = 0
    cdef double failed = (feedback.failed - handed) / feedback.sent
    cdef double delivered = 1 - failed - handed * (1 - learner.prices.relay_worth) / feedback.sent
    if prices_first_tries(learner.model):
        # A relay's worth includes the price of the failed first try. Count that try as a failure
        # instead, so that the filter pays the same price for it as the sampler.
        delivered += learner.prices.loss * handed / feedback.sent
        failed += handed / feedback.sent
    cdef double missed = <double>(feedback.failed - max(feedback.relayed, 0)) / feedback.sent
    settle_slot(
        learner,
        Settled(record.chooser, record.action, delivered, failed, missed, feedback.airtime),
        trial_pace(learner),
    )


cdef inline void teach(
    Learner* learner, int which, int64_t frame, double sent, double failed, double power_db
) noexcept nogil:
    """`power_db` is NaN if it was that of the frame's record."""
    cdef Link* link = &learner.links[which]
    cdef const Record* record = recall(learner, which, frame)
    if record == NULL or not record.action or sent < 1:
        return
    link.belief.lag = slots_since(learner, frame)
    if which == OVERHEARD:
        # Its outcomes are few, so its belief moves only when one comes.
        catch_up(learner, which)
    link.belief.taught_slot = learner.slot
    link.belief.slot = max(link.belief.slot, learner.slot - link.belief.interval)
    cdef const Segment* action = learner.model.actions + record.action
    cdef int chooser = record_of(learner, DIRECT, frame).chooser
    if isnan(power_db):
        power_db = action.max_power_db
    cdef bint tests_power = chooser != BY_HOST and not is_dead(learner)
    cdef double risk = learner.prices.failure[0]
    cdef Lesson lesson = Lesson(
        action.mode, power_db, sent, failed, 1, risk, 0, tests_power, learner.slot
    )
    if chooser == BY_SAMPLER or chooser == BY_HOST:
        # Only the filter's own frames could show that its optimism is wrong.
        lesson.exploration = 0
    elif not learner.model.is_relay:
        # A source explores less when a failure costs more. A relay has too few frames for that.
        lesson.exploration = 1 / (1 + max(risk, 0))
        if learner.model.combines:
            # Combining makes a failure useful, so its bold frames test the gap anyway.
            lesson.exploration /= 4
    if chooser == BY_SAMPLER:
        lesson.least_per = known_per(learner, record.action)
    cdef Outlook outlook = outlook_in_bin(link, bin_in(record))
    cdef float expected = learn(learner.model, link, &outlook, lesson)
    if which == DIRECT:
        count_frame(learner, action.mode, failed / sent, expected)
        if outdates_answers(learner, &outlook, lesson):
            drop_answers(learner)


cdef inline bint outdates_answers(
    const Learner* learner, const Outlook* outlook, Lesson lesson
) noexcept nogil:
    """Whether the gap has begun to move, or the action often fails at any margin."""
    cdef Hazards hazards
    if rarely(lesson.failed == lesson.sent):
        find_hazards(&hazards, learner.model, outlook, lesson.mode, lesson.power_db)
        if hazards.floor > LEAST_FLOOR:
            return True
    return not is_still(outlook.belief)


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
