# Hooks a learner's entry points into a Core: a decision, a preview, a frame's feedback, and a turn.
#
# Reports teach the channel (channel.pxd, predictor.pxd), and outcomes all that the reports miss
# (belief.pxd, corrections.pxd, overdrive.pxd). Energy and losses set the prices (prices.pxd). Each
# slot takes the action that is best under all three (actions.pxd), unless the backstop has the slot
# (backstop.pxd). docs/learner.md has the equations.

from libc.math cimport fabs
from libc.stdint cimport int64_t

from kernel.core cimport Core, Feedback, LearnerCall, Report, last_action
from kernel.preview cimport Question
from kernel.table cimport Segment, rarely
from learner.answers cimport age_answers
from learner.backstop cimport fade_arms
from learner.channel cimport ABSURD_DB
from learner.corrections cimport leak
from learner.decisions cimport decide
from learner.outcomes cimport take_outcome
from learner.overdrive cimport age_overdrive
from learner.overrides cimport nearest_step
from learner.preview cimport preview
from learner.prices cimport steer_prices
from learner.records cimport begin_slot, note_forecast, note_frame
from learner.state cimport BY_FILTER, DIRECT, Learner, Link, Model, action_number


cdef extern from "kernel/lanes.h":
    """
    CARQ_FOR_EACH_CPU(carq_learner_decide)
    CARQ_FOR_EACH_CPU(carq_learner_feedback)
    CARQ_FOR_EACH_CPU(carq_learner_preview)
    CARQ_FOR_EACH_CPU(carq_learner_turn)
    """
    const LearnerCall DECIDE "carq_for_this_cpu(carq_learner_decide)"
    const LearnerCall FEEDBACK "carq_for_this_cpu(carq_learner_feedback)"
    const LearnerCall PREVIEW "carq_for_this_cpu(carq_learner_preview)"
    const LearnerCall TURN "carq_for_this_cpu(carq_learner_turn)"


cdef inline void attach(Core* core, Learner* learner) noexcept nogil:
    core.learner, core.actions = learner, learner.model.actions
    core.learner_decide, core.learner_feedback = DECIDE, FEEDBACK
    core.learner_preview, core.learner_turn = PREVIEW, TURN


cdef inline int on_slot "carq_learner_decide"(void* core, void* report) noexcept nogil:
    return decide(<Core*>core, <Report*>report)


cdef inline int on_question "carq_learner_preview"(void* core, void* question) noexcept nogil:
    return preview(<Core*>core, <Question*>question)


cdef inline int on_feedback "carq_learner_feedback"(void* core, void* feedback) noexcept nogil:
    if rarely(not (<Core*>core).state.closed):
        record_tables_decision(<Core*>core)
    take_outcome(<Core*>core, <Feedback*>feedback)
    return 0


cdef inline void record_tables_decision(Core* core) noexcept nogil:
    """The plan's table made the decision that the first feedback is about, so find its action."""
    cdef Learner* learner = <Learner*>core.learner
    cdef const Model* model = learner.model
    cdef Link* link = &learner.links[DIRECT]
    cdef const Segment* sent = last_action(core)
    cdef int step
    link.belief.slot = link.belief.taught_slot = learner.slot
    if not core.state.watched:
        learner.frame = core.state.last_frame
    if not fabs(core.state.last_report_db) < ABSURD_DB:
        return
    if not core.state.watched:
        learner.frame = max(learner.frame - 1, 0)
        begin_slot(learner)
        core.state.last_frame = learner.frame
    link.channel.forecast_db = core.state.last_report_db
    note_forecast(learner, DIRECT)
    if sent.mode:
        step = nearest_step(model, sent.max_power_db)
        note_frame(learner, action_number(model, sent.mode, step), False, BY_FILTER)


cdef inline int on_turn "carq_learner_turn"(void* core, void* slots) noexcept nogil:
    turn(<Core*>core, (<int64_t*>slots)[0])
    return 0


cdef inline void turn(Core* core, int64_t slots) noexcept nogil:
    cdef Learner* learner = <Learner*>core.learner
    cdef float risk = learner.prices.failure[0]
    cdef int which
    for which in range(learner.model.links):
        leak(learner.model, &learner.links[which].corrections, core.state.sums.sending, risk)
        age_overdrive(&learner.links[which].overdrive, core.state.sums.sending)
    fade_arms(learner, slots)
    steer_prices(core, learner, slots)
    age_answers(learner, slots)
