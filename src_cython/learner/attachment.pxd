# Hooks a learner's three entry points into a Core: a decision, a frame's feedback, and a turn.
#
# Reports teach the channel (channel.pxd, predictor.pxd) and outcomes the receiver (receiver.pxd).
# Energy and losses set the prices (prices.pxd), and the tables follow all three (tables.pxd).

from libc.math cimport NAN

from kernel.core cimport Core, Feedback
from learner.decisions cimport decide
from learner.epochs cimport turn
from learner.outcomes cimport take_outcome
from learner.state cimport HISTORY, Frame, Learner, Model


cdef inline void attach(Core* core, Learner* learner) noexcept nogil:
    core.learner = learner
    core.learner_decide, core.learner_turn = decide, turn
    core.learner_feedback = take_outcome if core.state.closed else take_first_outcome


cdef inline void take_first_outcome(Core* core, const Feedback* feedback) noexcept nogil:
    """The plan's table made the decision that the first feedback is about, so find its action."""
    cdef Learner* learner = <Learner*>core.learner
    cdef const Model* model = &learner.model
    cdef int action = 1 + (core.last.mode - 1) * model.powers
    if not core.state.closed:
        learner.memory.slot += 1
        while action < core.last.mode * model.powers and core.last.mode and (
            model.actions[action].max_power_db < core.last.max_power_db
        ):
            action += 1
        learner.memory.sent_slot = learner.memory.slot
        learner.memory.frames[learner.memory.slot & (HISTORY - 1)] = Frame(
            core.state.last_report_db, NAN, 1, max(action, 0), False, False
        )
    core.learner_feedback = take_outcome
    take_outcome(core, feedback)
