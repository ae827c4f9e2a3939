# The reasons for a controller's last decision, and how its link is doing.

from libc.math cimport INFINITY, NAN, exp, isnan, log2, pow, rint

from kernel.core cimport Core, Running
from kernel.outer_loop cimport is_link_dead
from kernel.table cimport Table, is_top_segment
from kernel.turn cimport running_with_sums, slots_since_turn
from learner.corrections cimport rounded
from learner.prices cimport MAX_POWER_PRICE, OUTAGE_SLOTS, POWER_PRICE_SHIFT, highest_loss_price
from learner.state cimport DIRECT, POINTS_PER_DB, Learner, Link


cdef enum:
    # An outage is a dead link once this many frames have failed in it.
    DEAD_FRAMES = 4


# Why a limit is out of reach. The values are those of carq_cause in carq.h.
cdef enum Cause:
    WITHIN_REACH
    DEAD_LINK
    INTERFERENCE
    FADING
    POWER_BUDGET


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


# What the loops are up against.
cdef struct Strain:
    bint dead
    bint loss_at_limit
    bint power_at_limit


cdef inline Explanation explanation_of(const Core* core) noexcept nogil:
    cdef Running running = running_with_sums(core, slots_since_turn(core))
    cdef const Table* table = core.tables[core.state.last_table]
    cdef Strain strain = Strain(is_link_dead(&core.state.outer), False, False)
    cdef Explanation found
    found.from_db, found.until_db = -INFINITY, INFINITY
    found.offset_db, found.rung = core.state.last_offset_db, 0
    found.per = running.failed / running.sent if running.sent else NAN
    found.plr = running.lost / running.counted if running.counted else NAN
    found.mean_power = running.energy / running.airtime if running.airtime else NAN
    found.interference = found.receiver_loss_db = NAN
    if core.learner != NULL and core.state.closed:
        strain = explain_learner(core, <const Learner*>core.learner, &found)
    if table != NULL and table.segments <= core.last < table.idle:
        found.from_db = -INFINITY if core.last == table.segments else (core.last - 1).until_db
        found.until_db = INFINITY if is_top_segment(core.last) else core.last.until_db
    found.cause = cause_of(core, &found, strain)
    return found


cdef inline Strain explain_learner(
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
    found.interference, found.receiver_loss_db = link.interference, link.loss_db
    return Strain(
        learner.outage_slots > OUTAGE_SLOTS and learner.outage_frames >= DEAD_FRAMES,
        exp(learner.budget.log_loss_price) > 0.7 * highest_loss_price(core, learner),
        learner.prices.power > 0.5 * MAX_POWER_PRICE,
    )


cdef inline Cause cause_of(
    const Core* core, const Explanation* found, Strain strain
) noexcept nogil:
    cdef double wiped = 0 if isnan(found.interference) else found.interference
    cdef double plr = found.plr, per = 0 if isnan(found.per) else found.per
    cdef double target = core.settings.target_plr
    if core.learner != NULL and (<const Learner*>core.learner).model.bler_target:
        plr, target = per, (<const Learner*>core.learner).model.bler_target
    elif isnan(plr):
        # Nobody has said what is lost, but interference alone sets a floor under it.
        plr, strain.loss_at_limit = pow(wiped, core.settings.transmissions), True
    if strain.dead:
        return DEAD_LINK
    if strain.loss_at_limit and plr > 1.15 * target:
        return INTERFERENCE if wiped > max(0.01, 0.2 * per) else FADING
    if strain.power_at_limit and found.mean_power > 1.02:
        return POWER_BUDGET
    return WITHIN_REACH
