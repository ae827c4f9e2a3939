# What a controller would decide on a report, and what it expects of that. Nothing is changed.

from libc.stdint cimport INT32_MAX, int64_t

from kernel.core cimport Choice, Core, Report, as_taken, limited, look_up, power_of
from kernel.table cimport Segment


cdef struct Prediction:
    int mode
    double power_db
    # The share of the frame's packets that the destination misses. Silence has 0.
    double per
    double goodput


# A learner's `learner_preview` takes this. In open loop it only turns reports into forecasts.
cdef struct Question:
    Report report
    int64_t elapsed
    float per


cdef inline Prediction preview_of(const Core* core, Report report, int64_t elapsed) noexcept nogil:
    cdef Question question = Question(as_taken(core, report), max(min(elapsed, INT32_MAX), 0), 0)
    cdef Segment substitute
    cdef Choice choice
    cdef int table
    cdef int action = core.learner_preview(<Core*>core, &question) if core.state.watched else -1
    cdef double per = question.per
    if action >= 0:
        choice = Choice(core.actions + action, 0)
    else:
        choice = look_up(core, &question.report, &table)
        choice = limited(core, choice, table, &substitute)
        per = choice.segment.per if choice.segment.mode else 0
    cdef int mode = choice.segment.mode
    return Prediction(mode, power_of(choice), per, core.radio.rate[mode] * (1 - per))
