# A host that does not always obey says what it really sent. The frame's record is then rewritten.

from libc.math cimport isnan
from libc.stdint cimport int64_t

from kernel.core cimport UNKNOWN, Feedback, Sums
from kernel.table cimport Segment, to_linear
from learner.backstop cimport settle_override
from learner.records cimport record_of
from learner.state cimport BY_HOST, DIRECT, OVERHEARD, Learner, Model, Record, action_number


cdef inline void take_host_action(
    Learner* learner, Sums* sums, int64_t frame, const Feedback* feedback
) noexcept nogil:
    """Of a frame that is remembered. What the host leaves out is as it was decided."""
    cdef const Model* model = learner.model
    cdef Record* record = record_of(learner, DIRECT, frame)
    cdef const Segment* decided = model.actions + record.action
    cdef int mode = decided.mode if feedback.mode == UNKNOWN else feedback.mode, action = 0
    cdef double power_db = feedback.power_db
    if isnan(power_db):
        power_db = decided.max_power_db if decided.mode else model.power_db[model.arm_steps[0]]
    cdef double energy = to_linear(power_db) if mode else 0
    if mode:
        action = action_number(model, mode, nearest_step(model, power_db))
        learner.sent_frame = max(learner.sent_frame, frame)
    if record.answer:
        # The frame has had an ACK, so this is a further try in a retry chain.
        sums.overtime += mode != 0
    else:
        energy -= decided.energy
    sums.energy += energy
    if mode != decided.mode:
        learner.budget.hosts_packets += feedback.sent
        learner.budget.hosts_energy += energy * (mode != 0)
    if action == record.action:
        return
    settle_override(&learner.backstop, record.chooser)
    record.action, record.chooser, record.answer = action, BY_HOST, 0
    if model.links > OVERHEARD and record_of(learner, OVERHEARD, frame).action:
        record_of(learner, OVERHEARD, frame).action = action


cdef inline int nearest_step(const Model* model, double power_db) noexcept nogil:
    """The steps are about evenly spaced, so the search starts close to the answer."""
    cdef double place = (power_db - model.power_db[0]) / model.step_db
    cdef int top = model.powers - 1, step = <int>min(max(place, 0.0), <double>top)
    while step and model.power_db[step] > power_db:
        step -= 1
    while step < top and model.power_db[step] + model.power_db[step + 1] < 2 * power_db:
        step += 1
    return step
