# The learner's part in one slot: forecast each link, move its belief on, and take the best action.

from libc.math cimport INFINITY, fabs, isfinite, sqrt
from libc.stdint cimport int64_t

from kernel.core cimport IDLE, LAST_TRY, VIA_RELAY, Core, Report
from kernel.core cimport discount, prefers_relay, table_for
from kernel.table cimport clip, rarely
from learner.actions cimport Option, Prospect, action_of, best_option, least_bad_option
from learner.answers cimport keep_answer, kept_answer, key_of
from learner.backstop cimport draw, next_chooser, sampled_action, sampler_leads, settle_silence
from learner.backstop cimport delivery_of, doubt_arm, write_off_filter
from learner.channel cimport ABSURD_DB, WILD_ERROR, errors_at, observe
from learner.corrections cimport outlook_of
from learner.evidence cimport is_due, update
from learner.outage cimport LONG_OUTAGE_SLOTS, OUTAGE_SLOTS, is_below, is_dead, is_probe_due
from learner.outage cimport is_costly_fade, is_unheard, is_waiting, reports_explain_silence
from learner.outage cimport trial_pace
from learner.records cimport begin_slot, note_forecast, note_frame, record_of
from learner.state cimport BY_FILTER, BY_SAMPLER, DIRECT, OVERHEARD, TINY
from learner.state cimport Answer, Belief, Channel, Learner, Link, Model, Outlook
from learner.state cimport prices_first_tries


cdef enum:
    # A belief ages this long past its last outcome. More would silence a host whose ACKs stop.
    AGEING_SLOTS = 2 * OUTAGE_SLOTS

cdef extern from *:
    # A risky try waits for a report this many of the reports' deviations over those that worked.
    # More loses fewer packets on a weak link, and holds up the queue for longer.
    const double WAIT_DEVIATIONS "0.22"
    # A relay's silence threshold crosses 10 dB in a few thousand slots, and jitters by under 1 dB.
    const double THRESHOLD_STEP_DB "0.006"


cdef inline int decide(Core* core, Report* report) noexcept nogil:
    """The action's number. In open loop it is -1, and the reports become their forecasts."""
    cdef Learner* learner = <Learner*>core.learner
    cdef const Model* model = learner.model
    cdef Link* link = &learner.links[DIRECT]
    cdef double reported_db = report.snr_db
    cdef int action = 0
    begin_slot(learner)
    if report.attempt != IDLE:
        core.state.last_frame = learner.frame
    report.snr_db = forecast(core, learner, DIRECT, reported_db, report.age)
    if model.links > OVERHEARD:
        report.sr_snr_db = forecast(core, learner, OVERHEARD, report.sr_snr_db, report.age)
    if rarely(not core.state.closed):
        core.state.last_offset_db = discount(core, report.snr_db, report.age) - reported_db
        if not isfinite(core.state.last_offset_db):
            core.state.last_offset_db = 0
        return -1
    cdef bint has_relay = model.has_relays
    if model.reported[OVERHEARD]:
        # No report of S-R says that no relay has room.
        has_relay = report.sr_snr_db > -INFINITY
        learner.relay_share += (has_relay - learner.relay_share) / 256 + TINY
    track_silence_threshold(learner, link.channel.forecast_db)
    if report.attempt != IDLE:
        action = pick_action(core, learner, report.attempt, has_relay)
    if not (model.reported[DIRECT] and fabs(reported_db) < ABSURD_DB):
        reported_db = link.channel.forecast_db
    core.state.last_report_db = reported_db
    core.state.last_offset_db = (
        link.channel.forecast_db - reported_db + link.belief.mean_db + model.planned_loss_db
        - link.corrections.mode_loss_db[model.actions[action].mode]
    )
    return action


cdef inline double forecast(
    const Core* core, Learner* learner, int which, double snr_db, double age
) noexcept nogil:
    """As `observe`. The slot's record has the forecast that stands, whatever the report was."""
    if learner.model.reported[which]:
        snr_db = observe(core, learner, which, snr_db, age)
    note_forecast(learner, which)
    return snr_db


cdef inline int64_t aged_slot(const Belief* belief, int64_t slot) noexcept nogil:
    """The slot that a belief must be moved to, to stand for `slot`."""
    return min(slot, belief.taught_slot + AGEING_SLOTS)


cdef inline void catch_up(Learner* learner, int which) noexcept nogil:
    cdef Belief* belief = &learner.links[which].belief
    if rarely(is_due(belief, aged_slot(belief, learner.slot))):
        update(belief, aged_slot(belief, learner.slot), False)


cdef inline Prospect prospect_of(
    const Learner* learner, double forecast_db, double sr_db, bint has_relay
) noexcept nogil:
    """The caller must still `aim` it."""
    cdef Prospect prospect
    prospect.direct = outlook_of(&learner.links[DIRECT], forecast_db)
    prospect.overheard = Outlook(NULL, NULL, 0, 0, 0)
    if has_relay and learner.model.links > OVERHEARD:
        prospect.overheard = outlook_of(&learner.links[OVERHEARD], sr_db)
    return prospect


cdef inline int pick_action(
    const Core* core, Learner* learner, int attempt, bint has_relay
) noexcept nogil:
    cdef const Model* model = learner.model
    cdef int table = table_for(core, attempt, False)
    catch_up(learner, DIRECT)
    cdef int chooser = chooser_of_slot(learner, table), action = 0
    # A relay's trial takes only slots in which it would have sent, as its silence costs nothing.
    if chooser == BY_SAMPLER and (
        not model.is_relay
        or sampler_leads(&learner.backstop)
        or filtered_action(core, learner, attempt, has_relay)
    ):
        action = sampled_action(learner)
        if action and is_dead(learner):
            # Frames are cheap where nothing is delivered, so each pays for what its arm promised.
            learner.backstop.account -= delivery_of(learner, action)
            if learner.outage_slots > LONG_OUTAGE_SLOTS:
                doubt_arm(learner, action)
    if not action:
        chooser = BY_FILTER if chooser == BY_SAMPLER else chooser
        action = filtered_action(core, learner, attempt, has_relay)
    # A frame with no ACK may well have got through.
    learner.outage_slots += not action or learner.outage_frames > 0
    if not action:
        if not model.is_relay:
            settle_silence(learner, chooser, reports_explain_silence(learner), trial_pace(learner))
        return 0
    note_frame(learner, action, attempt > 1, chooser)
    # No relay takes a last transmission, so that teaches nothing of S-R.
    if has_relay and model.links > OVERHEARD and not table & LAST_TRY:
        record_of(learner, OVERHEARD, learner.frame).action = action
    learner.unanswered_frames += 1
    return action


cdef inline int chooser_of_slot(Learner* learner, int table) noexcept nogil:
    """The sampler sends nothing while no ACK could tell how it did, or the node is to wait."""
    cdef double forecast_db = learner.links[DIRECT].channel.forecast_db
    if rarely(is_dead(learner)) and not reports_explain_silence(learner):
        write_off_filter(&learner.backstop)
    if learner.unanswered_frames >= OUTAGE_SLOTS or is_waiting(learner, forecast_db):
        return BY_FILTER
    if rarely(learner.backstop.account > 0) and is_costly_fade(learner, forecast_db):
        return BY_FILTER
    return next_chooser(learner, table & LAST_TRY)


cdef inline int filtered_action(
    const Core* core, Learner* learner, int attempt, bint has_relay
) noexcept nogil:
    cdef const Link* link = &learner.links[DIRECT]
    cdef double forecast_db = link.channel.forecast_db
    cdef int table = table_for(core, attempt, False)
    if rarely(is_unheard(learner)):
        return unheard_action(learner)
    cdef int key = key_of(learner, &link.belief, forecast_db, table, has_relay), action
    cdef Answer* answer = kept_answer(&learner.answers, key)
    cdef Prospect prospect
    cdef Option best
    if answer != NULL:
        answer.uses_left -= 1
        action = answer.action
    else:
        prospect = present_prospect(learner, has_relay)
        best = wanted_option(core, learner, &prospect, attempt, has_relay, learner.margin_db)
        action = action_of(learner, best.mode, best.step)
        keep_answer(&learner.answers, key, action)
    if action:
        # After a failure, sending does not reset the probe timer.
        learner.futile_slots *= learner.outage_frames > 0
        return action
    if is_probe_due(learner):
        best = probe_option(learner)
    elif learner.model.may_be_silent:
        return 0
    else:
        prospect = present_prospect(learner, has_relay)
        aim(learner, &prospect, table, has_relay)
        best = least_bad_option(learner, &prospect)
    return action_of(learner, best.mode, best.step)


cdef inline Prospect present_prospect(const Learner* learner, bint has_relay) noexcept nogil:
    cdef const Link* links = &learner.links[0]
    cdef double sr_db = links[learner.model.links - 1].channel.forecast_db
    return prospect_of(learner, links[DIRECT].channel.forecast_db, sr_db, has_relay)


cdef inline int unheard_action(const Learner* learner) noexcept nogil:
    return action_of(learner, learner.limit.robust_mode, learner.model.arm_steps[0])


cdef inline Option wanted_option(
    const Core* core,
    const Learner* learner,
    Prospect* prospect,
    int attempt,
    bint has_relay,
    float* margins_db,
) noexcept nogil:
    """The better of aiming at the destination and at a relay. It moves only the tables' margins."""
    cdef int table = table_for(core, attempt, False), via = table_for(core, attempt, True)
    cdef Option relayed
    aim(learner, prospect, table, has_relay)
    cdef Option best = worthwhile_option(
        learner, prospect, prospect.direct.forecast_db, margins_db + table
    )
    if prospect.overheard.link != NULL and learner.prices.relay_worth > 0:
        aim(learner, prospect, via, True)
        relayed = worthwhile_option(learner, prospect, ABSURD_DB, margins_db + via)
        if relayed.mode and prefers_relay(core, attempt, best.mode, best.value, relayed.value):
            best = relayed
    return best


cdef inline void aim(
    const Learner* learner, Prospect* prospect, int table, bint has_relay
) noexcept nogil:
    """As for one of a plan's TABLES."""
    prospect.has_relay, prospect.via_relay = has_relay and table != LAST_TRY, table >= VIA_RELAY
    prospect.risk = learner.prices.failure[table & LAST_TRY]


cdef inline Option worthwhile_option(
    const Learner* learner, const Prospect* prospect, double forecast_db, float* margin_db
) noexcept nogil:
    """The best action, or silence if it is not worth its energy and its risk.

    Where a failed packet can be sent again, risk alone silences the source only while
    better reports are to be expected, as a last try that waits holds up the whole queue.
    """
    cdef const Model* model = learner.model
    cdef Option silence = Option(0, 0, 0, 0)
    if is_waiting(learner, forecast_db):
        return silence
    cdef Option best = best_option(learner, prospect, margin_db)
    if best.mode and (best.value > 0 or model.is_relay):
        return best
    if not best.mode or model.tries == 1 or prices_first_tries(model) or prospect.via_relay:
        return silence
    # Only the part of the reports' spread that predicts the frame is worth waiting for.
    cdef const Channel* channel = &learner.links[DIRECT].channel
    cdef double unforeseen = errors_at(channel, channel.overall.bias_db).variance
    cdef double spread_db = sqrt(max(channel.overall.variance - unforeseen, 0.0))
    cdef bint is_step = is_below(learner, forecast_db, -WILD_ERROR * spread_db)
    if is_below(learner, forecast_db, WAIT_DEVIATIONS * spread_db) and not is_step:
        return silence
    cdef Prospect riskless = prospect[0]
    cdef float first_margin_db = learner.margin_db[0]
    riskless.risk = 0
    if best_option(learner, &riskless, &first_margin_db).value <= 0:
        return silence
    return best


cdef inline Option probe_option(Learner* learner) noexcept nogil:
    """The most robust mode: at full power, or half the time at the budget's, as more may harm."""
    cdef const Model* model = learner.model
    cdef int step = model.powers - 1 if draw(&learner.backstop) < 0.5 else model.arm_steps[0]
    return Option(learner.limit.robust_mode, step, 0, 0)


cdef inline void track_silence_threshold(Learner* learner, double forecast_db) noexcept nogil:
    """Keep a relay's threshold at the quantile of R-D that leaves it its duty cycle."""
    cdef const Model* model = learner.model
    if model.duty_cycle == 1:
        return
    # Under this forecast, no action gets most packets through.
    cdef double lowest_db = (
        model.threshold_db[learner.limit.robust_mode] - model.power_db[learner.limit.top_step]
        + learner.links[DIRECT].loss_db
    )
    learner.unusable_slots = 0 if forecast_db >= lowest_db else learner.unusable_slots + 1
    cdef double excess = (forecast_db >= learner.silence_threshold_db) - model.duty_cycle
    if learner.unusable_slots <= OUTAGE_SLOTS:
        learner.silence_threshold_db = clip(
            learner.silence_threshold_db + THRESHOLD_STEP_DB * excess, lowest_db, ABSURD_DB
        )
