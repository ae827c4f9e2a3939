# The reasons for a controller's last decision, and how its link is doing.

from libc.math cimport INFINITY, NAN, exp, isnan, log2, pow, rint, sqrt

from kernel.core cimport Core, Running
from kernel.outer_loop cimport is_link_dead
from kernel.table cimport Table, is_top_segment
from kernel.turn cimport running_with_sums, slots_since_turn
from learner.backstop cimport arm_action, best_arm, delivery_of, most_delivery_of, sampler_leads
from learner.belief cimport lasting_spread_db
from learner.channel cimport COLLIDING_SHARE
from learner.corrections cimport rounded
from learner.outage cimport is_dead, is_unheard
from learner.prices cimport MAX_POWER_PRICE, POWER_PRICE_SHIFT
from learner.prices cimport error_target, highest_loss_price
from learner.state cimport DIRECT, POINTS_PER_DB, Learner, Link


cdef extern from *:
    # The receiver's loss counts as unknown if its standard deviation is more than this.
    const double KNOWN_SPREAD_DB "0.8"
    # A target is missed when the running rate is this many times over it.
    const double MISSED "1.15"
    # Less interference than this is never named as the cause. It is small because the estimate is
    # too low where only a few percent of the frames collide.
    const double LEAST_INTERFERENCE "0.005"


# Why a limit is out of reach. The values are those of carq_cause in carq.h.
cdef enum Cause:
    WITHIN_REACH
    DEAD_LINK
    INTERFERENCE
    FADING
    POWER_BUDGET
    # C programs are told DEAD_LINK instead, as older ones do not know this value.
    UNHEARD


cdef enum:
    # In open loop, this many silent slots in a row are reported.
    LONG_SILENCE = 256


# The attributes of carq_rt.controller.status.Status, with NaN for what is unknown.
cdef struct Explanation:
    double from_db
    double until_db
    double offset_db
    int rung
    double per
    double plr
    double mean_power
    double interference
    double receiver_loss_db
    int cause
    # While the backstop leads: its best arm, and the share of that arm's packets that get through.
    # Otherwise the mode is 0.
    int backstop_mode
    double backstop_power_db
    double backstop_delivery
    # An upper estimate of this share for the same mode at the budget's power.
    double backstop_budget_delivery
    long long forgotten
    # Silent slots in a row, in open loop on a plan that can learn. 0 if under LONG_SILENCE.
    long long silent_slots


# The signs that the control loops can do no more.
cdef struct Trouble:
    bint dead
    bint unheard
    bint loss_at_limit
    bint power_at_limit


cdef inline Explanation explanation_of(const Core* core) noexcept nogil:
    cdef Running running = running_with_sums(core, slots_since_turn(core))
    cdef const Table* table = core.tables[core.state.last_table]
    cdef Trouble trouble = Trouble(is_link_dead(&core.state.outer), False, False, False)
    cdef Explanation found
    found.from_db, found.until_db = -INFINITY, INFINITY
    found.offset_db = core.state.last_offset_db
    found.rung = 0
    found.per = running.failed / running.sent if running.sent else NAN
    found.plr = running.lost / running.counted if running.counted else NAN
    found.mean_power = running.energy / running.airtime if running.airtime else NAN
    found.interference = found.receiver_loss_db = NAN
    found.backstop_mode = 0
    found.backstop_power_db = NAN
    found.backstop_delivery = found.backstop_budget_delivery = NAN
    found.forgotten = core.state.forgotten
    found.silent_slots = 0
    cdef long long silence = core.state.silent_decisions
    if core.learner != NULL and not core.state.closed and silence >= LONG_SILENCE:
        found.silent_slots = silence
    if core.learner != NULL and core.state.closed:
        trouble = explain_learner(core, <const Learner*>core.learner, &found)
    if table != NULL and table.segments <= core.last < table.idle:
        found.from_db = -INFINITY if core.last == table.segments else (core.last - 1).until_db
        found.until_db = INFINITY if is_top_segment(core.last) else core.last.until_db
    found.cause = cause_of(core, &found, trouble)
    return found


cdef inline bint is_loss_known(const Learner* learner) noexcept nogil:
    """While all frames meet one SINR, collisions and a weak receiver look alike."""
    cdef const Link* link = &learner.links[DIRECT]
    cdef bint sinr_varies = (
        learner.model.powers > 1 or sqrt(link.channel.overall.variance) > KNOWN_SPREAD_DB
    )
    if link.interference > COLLIDING_SHARE and not sinr_varies:
        return False
    return lasting_spread_db(&link.belief) <= KNOWN_SPREAD_DB


cdef inline Trouble explain_learner(
    const Core* core, const Learner* learner, Explanation* found
) noexcept nogil:
    cdef const Link* link = &learner.links[DIRECT]
    cdef double price_ratio = (learner.prices.power + POWER_PRICE_SHIFT) / (
        learner.model.planned_power_price + POWER_PRICE_SHIFT
    )
    cdef double forecast_db = link.channel.forecast_db
    found.from_db = rounded(forecast_db) - 0.5 / POINTS_PER_DB
    found.from_db += core.state.last_report_db + core.state.last_offset_db - forecast_db
    found.until_db = found.from_db + 1.0 / POINTS_PER_DB
    found.rung = <int>rint(log2(price_ratio))
    found.interference = link.interference
    if is_loss_known(learner):
        found.receiver_loss_db = link.loss_db
    if sampler_leads(&learner.backstop):
        explain_backstop(learner, found)
    return Trouble(
        is_dead(learner),
        is_unheard(learner),
        exp(learner.budget.log_loss_price) > 0.7 * highest_loss_price(core, learner)
        or is_clearly_missed(core, learner),
        learner.prices.power > 0.5 * MAX_POWER_PRICE,
    )


cdef inline bint is_clearly_missed(const Core* core, const Learner* learner) noexcept nogil:
    """By over two standard deviations, even if the price of loss is still rising."""
    cdef double allowed = MISSED * error_target(core, learner) * learner.budget.recent_counted
    return learner.budget.recent_lost > allowed + 2 * sqrt(allowed + 1)


cdef inline void explain_backstop(const Learner* learner, Explanation* found) noexcept nogil:
    cdef float most = -INFINITY
    cdef int action = best_arm(learner, &most)
    found.backstop_mode = learner.model.actions[action].mode
    found.backstop_power_db = learner.model.actions[action].max_power_db
    found.backstop_delivery = delivery_of(learner, action)
    found.backstop_budget_delivery = most_delivery_of(
        learner, arm_action(learner, 0, found.backstop_mode)
    )


cdef inline Cause cause_of(
    const Core* core, const Explanation* found, Trouble trouble
) noexcept nogil:
    cdef const Learner* learner = <const Learner*>core.learner
    cdef double collided = 0 if isnan(found.interference) else found.interference
    cdef double per = 0 if isnan(found.per) else found.per
    cdef double plr = found.plr
    cdef double target = core.settings.target_plr
    if learner != NULL and learner.model.bler_target:
        plr = per
        target = learner.model.bler_target
    elif isnan(plr):
        # The host does not report losses, but interference alone causes at least this many.
        plr = pow(collided, core.settings.transmissions)
        trouble.loss_at_limit = True
    if trouble.unheard:
        return UNHEARD
    if trouble.dead:
        return DEAD_LINK
    if trouble.loss_at_limit and plr > MISSED * target:
        return INTERFERENCE if collided > max(LEAST_INTERFERENCE, 0.2 * per) else FADING
    if trouble.power_at_limit and found.mean_power > 1.02:
        return POWER_BUDGET
    return WITHIN_REACH
