# What the learner would send on a report, with nothing changed. It follows decisions.pxd, but
# leaves out the frames that only test the link: probes, and the backstop's trials.

from libc.math cimport INFINITY
from libc.string cimport memcpy

from kernel.core cimport TABLES, Core, Report, table_for
from kernel.preview cimport Question
from kernel.table cimport Segment, rarely
from learner.actions cimport Option, Prospect, action_of, least_bad_option
from learner.backstop cimport best_arm, delivery_of, sampler_leads, toll_of
from learner.belief cimport move_on
from learner.channel cimport foresee
from learner.corrections cimport expected_per, outlook_of
from learner.decisions cimport aim, slots_behind, unheard_action, wanted_option
from learner.outage cimport is_unheard
from learner.state cimport DIRECT, OVERHEARD, Belief, Learner, Model, Outlook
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

    cdef Prospect prospect
    cdef Belief moved
    prospect.direct = outlook_of(&learner.links[DIRECT], report.snr_db)
    prospect.overheard = Outlook(NULL, NULL, 0, 0, 0)
    if has_relay and model.links > OVERHEARD:
        prospect.overheard = outlook_of(&learner.links[OVERHEARD], report.sr_snr_db)
    cdef float slots = slots_behind(prospect.direct.belief, learner.slot + question.elapsed)
    if slots > 0:
        moved = prospect.direct.belief[0]
        move_on(&moved, slots)
        prospect.direct.belief = &moved
    action = filters_action(core, learner, &prospect, report.attempt, has_relay)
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
    return best_arm(learner, &least) if forecast_db >= learner.silence_threshold_db else 0


cdef inline int filters_action(
    const Core* core, const Learner* learner, Prospect* prospect, int attempt, bint has_relay
) noexcept nogil:
    cdef float margins_db[TABLES]
    if rarely(is_unheard(learner)):
        return unheard_action(learner)
    memcpy(margins_db, learner.margin_db, sizeof(margins_db))
    cdef Option best = wanted_option(core, learner, prospect, attempt, has_relay, margins_db)
    if not (best.mode or learner.model.may_be_silent):
        aim(learner, prospect, table_for(core, attempt, False), has_relay)
        best = least_bad_option(learner, prospect)
    return action_of(learner, best.mode, best.step)
