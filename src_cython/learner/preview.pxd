# What the learner would send on a report, with nothing changed. It follows decisions.pxd, but
# leaves out the frames that only test the link: probes, and the backstop's trials.

from libc.math cimport INFINITY
from libc.stdint cimport int64_t
from libc.string cimport memcpy

from kernel.core cimport TABLES, Core, Report, table_for
from kernel.preview cimport Question
from kernel.table cimport Segment, rarely
from learner.actions cimport Option, Prospect, action_of, least_bad_option
from learner.answers cimport kept_answer, key_of
from learner.backstop cimport best_arm, delivery_of, sampler_leads, toll_of
from learner.channel cimport foresee
from learner.corrections cimport expected_per
from learner.decisions cimport aged_slot, aim, prospect_of, unheard_action, wanted_option
from learner.evidence cimport is_due, update
from learner.outage cimport is_unheard, is_waiting
from learner.state cimport DIRECT, OVERHEARD, Answer, Belief, Learner, Model
from learner.statistics cimport calibrated


cdef inline int preview(const Core* core, Question* question) noexcept nogil:
    """As `decide`, and it sets the question's `per`."""
    cdef const Learner* learner = <const Learner*>core.learner
    cdef const Model* model = learner.model
    cdef Report* report = &question.report
    cdef bint has_relay = model.has_relays
    if model.reported[OVERHEARD]:
        has_relay = report.sr_snr_db > -INFINITY
    report.snr_db = foreseen_db(core, question, DIRECT, report.snr_db)
    if model.links > OVERHEARD:
        report.sr_snr_db = foreseen_db(core, question, OVERHEARD, report.sr_snr_db)
    if not core.state.closed:
        return -1
    cdef int action = leading_arm(learner, report.snr_db)
    if action:
        question.per = 1 - delivery_of(learner, action)
        return action

    cdef Prospect prospect = prospect_of(learner, report.snr_db, report.sr_snr_db, has_relay)
    cdef int64_t slot = aged_slot(prospect.direct.belief, learner.slot + question.elapsed)
    cdef Belief moved
    if is_due(prospect.direct.belief, slot):
        moved = prospect.direct.belief[0]
        update(&moved, slot, False)
        prospect.direct.belief = &moved
    action = filters_action(core, learner, &prospect, report, has_relay)
    cdef const Segment* sent = model.actions + action
    if action:
        question.per = expected_per(model, &prospect.direct, sent.mode, sent.max_power_db)
        question.per = calibrated(learner, question.per)
    return action


cdef inline double foreseen_db(
    const Core* core, const Question* question, int which, double snr_db
) noexcept nogil:
    cdef const Learner* learner = <const Learner*>core.learner
    if learner.model.reported[which]:
        return foresee(core, learner, which, snr_db, question.report.age, question.elapsed)
    return learner.links[which].channel.forecast_db if core.state.closed else snr_db


cdef inline int leading_arm(const Learner* learner, double forecast_db) noexcept nogil:
    """The sampler's action while it leads, and else 0."""
    cdef float least = learner.backstop.value + toll_of(learner.model)
    if not sampler_leads(&learner.backstop) or learner.backstop.filter_won:
        return 0
    return 0 if is_waiting(learner, forecast_db) else best_arm(learner, &least)


cdef inline int filters_action(
    const Core* core,
    const Learner* learner,
    Prospect* prospect,
    const Report* report,
    bint has_relay,
) noexcept nogil:
    cdef int table = table_for(core, report.attempt, False)
    if rarely(is_unheard(learner)):
        return unheard_action(learner)
    cdef int key = key_of(learner, prospect.direct.belief, report.snr_db, table, has_relay), action
    cdef const Answer* answer = kept_answer(&learner.answers, key)
    cdef float margins_db[TABLES]
    cdef Option best
    if answer != NULL:
        action = answer.action
    else:
        memcpy(margins_db, learner.margin_db, sizeof(margins_db))
        best = wanted_option(core, learner, prospect, report.attempt, has_relay, margins_db)
        action = action_of(learner, best.mode, best.step)
    if action or learner.model.may_be_silent:
        return action
    aim(learner, prospect, table, has_relay)
    best = least_bad_option(learner, prospect)
    return action_of(learner, best.mode, best.step)
