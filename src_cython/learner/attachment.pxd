# Hooks a learner's three entry points into a Core: a decision, a frame's feedback, and a turn.
#
# Reports teach the channel (channel.pxd, predictor.pxd), and outcomes all that the reports miss
# (belief.pxd, corrections.pxd, overdrive.pxd). Energy and losses set the prices (prices.pxd). Each
# slot takes the action that is best under all three (actions.pxd), unless the backstop has the slot
# (backstop.pxd). docs/learner.md has the equations.

from libc.math cimport fabs
from libc.stdint cimport int64_t

from kernel.core cimport Core, Feedback, LearnerCall, Report
from kernel.table cimport rarely
from learner.backstop cimport fade_arms
from learner.channel cimport ABSURD_DB
from learner.corrections cimport leak
from learner.decisions cimport decide
from learner.outcomes cimport take_outcome
from learner.overdrive cimport age_overdrive
from learner.prices cimport steer_prices
from learner.records cimport begin_slot, note_forecast, note_frame
from learner.state cimport BY_FILTER, DIRECT, Learner, Link, Model


cdef extern from "kernel/lanes.h":
    """
    CARQ_FOR_EACH_CPU(carq_learner_decide)
    CARQ_FOR_EACH_CPU(carq_learner_feedback)
    """
    const LearnerCall DECIDE "carq_for_this_cpu(carq_learner_decide)"
    const LearnerCall FEEDBACK "carq_for_this_cpu(carq_learner_feedback)"


cdef inline void attach(Core* core, Learner* learner) noexcept nogil:
    core.learner, core.actions = learner, learner.model.actions
    core.learner_decide, core.learner_feedback, core.learner_turn = DECIDE, FEEDBACK, turn


cdef inline int on_slot "carq_learner_decide"(void* core, void* report) noexcept nogil:
    return decide(<Core*>core, <Report*>report)


cdef inline int on_feedback "carq_learner_feedback"(void* core, void* feedback) noexcept nogil:
    if rarely(not (<Core*>core).state.closed):
        record_tables_decision(<Core*>core)
    take_outcome(<Core*>core, <Feedback*>feedback)
    return 0


cdef inline void record_tables_decision(const Core* core) noexcept nogil:
    """The plan's table made the decision that the first feedback is about, so find its action."""
    cdef Learner* learner = <Learner*>core.learner
    cdef const Model* model = learner.model
    cdef Link* link = &learner.links[DIRECT]
    cdef int action = 1 + (core.last.mode - 1) * model.powers
    link.belief.slot = link.belief.taught_slot = learner.slot
    if core.last.mode and fabs(core.state.last_report_db) < ABSURD_DB:
        while action < core.last.mode * model.powers and (
            model.actions[action].max_power_db < core.last.max_power_db
        ):
            action += 1
        if not core.state.watched:
            begin_slot(learner)
        link.channel.forecast_db = core.state.last_report_db
        note_forecast(learner, DIRECT)
        note_frame(learner, action, False, BY_FILTER)


cdef inline void turn(Core* core, int64_t slots) noexcept nogil:
    cdef Learner* learner = <Learner*>core.learner
    cdef int which
    for which in range(learner.model.links):
        leak(learner.model, &learner.links[which].corrections, core.state.sums.sending)
        age_overdrive(&learner.links[which].overdrive, core.state.sums.sending)
    fade_arms(learner.model, &learner.backstop, slots)
    steer_prices(core, learner, slots)
