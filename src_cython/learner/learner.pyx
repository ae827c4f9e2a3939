"""The learner as Python sees it: its parts that the planner shares, and a running one's state."""

from libc.math cimport fabs, sqrt
from libc.string cimport memcpy, memset

from kernel.arrays cimport items_of
from kernel.core cimport LAST_TRY, VIA_RELAY
from kernel.limits cimport no_limit
from kernel.table cimport clip
from learner.actions cimport MAX_PER, Option, Prospect, action_of, least_bad_option
from learner.answers cimport kept_answer, key_of
from learner.belief cimport take_long_view
from learner.channel cimport ABSURD_DB
from learner.corrections cimport outlook_of
from learner.curves cimport row_of
from learner.decisions cimport aim, catch_up, worthwhile_option
from learner.predictor cimport MAX_HORIZON, OPEN_SPACING
from learner.predictor cimport can_predict, predicted_db, start_predictor, take_report
from learner.prices cimport REPEAT_FAILS, price_failures
from learner.state cimport DIRECT, LATEST, LEVEL_DB, LEVELS, LOWEST_LEVEL_DB, OVERHEARD
from learner.state cimport POINTS_PER_DB, TERMS, Learner, Link, Model, Predictor, Prices
from learner.state cimport LIMITS, STRESSES
from learner.state cimport Answer, Belief, Channel, Corrections, Errors, Outlook, learner_size

from typing import get_args

from carq_rt.plan import learning, policy

# The planner takes these from here, so that it values an action as the learner does.
HOPELESS_PER = MAX_PER
REPEAT_FAILURE_CHANCE = REPEAT_FAILS


def failure_prices(double loss_price, int tries, double interference, bint combines):
    """What a failed bit costs beyond itself, with tries left and on the last of `tries`."""
    cdef Prices prices
    price_failures(&prices, loss_price, tries, interference, combines)
    return prices.failure[0], prices.failure[LAST_TRY]


def forecast_series(reports_db, int delay):
    """Replace each report by the forecast made from it. Gives the last predictor, if it helps."""
    cdef Predictor predictor
    cdef Py_ssize_t slot, previous = -1, predicted = 0, count = len(reports_db)
    cdef double* snr_db = <double*>items_of(reports_db, "d", sizeof(double), count, True)
    cdef int last_chosen = LATEST
    if not 0 < delay <= MAX_HORIZON:
        return None
    memset(&predictor, 0, sizeof(Predictor))
    start_predictor(&predictor)
    for slot in range(count):
        if fabs(snr_db[slot]) < ABSURD_DB:
            take_report(&predictor, slot, slot - previous, snr_db[slot], delay, OPEN_SPACING)
            previous = slot
            if can_predict(&predictor, slot):
                snr_db[slot] = predicted_db(&predictor, slot)
        if predictor.chosen != LATEST:
            predicted, last_chosen = predicted + 1, predictor.chosen
    if predicted < count // 20 + 1:
        return None
    weights = [float(f"{predictor.weights[last_chosen][term]:.9g}") for term in range(TERMS)]
    return learning.Predictor(get_args(learning.Domain)[last_chosen], tuple(weights))


cdef tuple learned_table(const void* running, int table, bint lasting):
    """One of the TABLES by forecast: as in the next slot, or if `lasting` on the whole."""
    cdef Learner learner
    cdef const Model* model = (<Learner*>running).model
    cdef Option option
    cdef int which, point, number, previous = 0
    if table & VIA_RELAY and model.links == OVERHEARD:
        raise ValueError(f"there is no table {table}")
    memcpy(&learner, running, learner_size(model))
    learner.slot += 1
    if lasting:
        # A host's limit is no part of a plan.
        learner.limit = no_limit(model.modes, model.powers, model.robust_mode)
    catch_up(&learner, DIRECT)
    for which in range(model.links * lasting):
        settle(&learner.links[which], model)
    segments = []
    for point in range(-ABSURD_DB * POINTS_PER_DB, ABSURD_DB * POINTS_PER_DB):
        from_db = <double>point / POINTS_PER_DB
        # On the whole the margin follows the table, as it follows a link from frame to frame.
        if not lasting:
            learner.margin_db[table] = (<Learner*>running).margin_db[table]
        option = tabled_option(&learner, table, from_db)
        number = action_of(&learner, option.mode, option.step)
        if not lasting:
            number = kept_action(&learner, table, from_db, number)
        if number == previous:
            continue
        previous = number
        action = model.actions[previous]
        segments.append(
            policy.Segment(
                from_db,
                action.mode,
                power_db=action.max_power_db,
                per=float(f"{min(option.per, 1):.3g}"),
                value=round(option.value, 4) if model.has_relays else None,
            )
            if previous
            else policy.Segment(from_db, 0)
        )
    return tuple(segments)


cdef int kept_action(const Learner* learner, int table, double forecast_db, int searched) noexcept:
    """The kept answer that `decide` would give for this forecast, or else the `searched` action."""
    cdef const Model* model = learner.model
    cdef const Link* link = &learner.links[DIRECT]
    if not model.reported[DIRECT]:
        forecast_db = link.channel.forecast_db
    cdef int key = key_of(learner, &link.belief, forecast_db, table, model.has_relays)
    cdef const Answer* answer = kept_answer(&learner.answers, key)
    return answer.action if answer != NULL and (answer.action or model.may_be_silent) else searched


cdef object learning_of(const void* running, start):
    """A `Learning` from which a new learner would go on. This one began at `start`."""
    cdef const Learner* learner = <Learner*>running
    budget = learner.budget
    return learning.Learning(
        power_price=learner.prices.power,
        loss_price=learner.prices.loss,
        airtime_price=min(learner.prices.airtime, 100),
        link=saved_link(learner, DIRECT, start.link),
        sr_link=(
            saved_link(learner, OVERHEARD, start.sr_link)
            if learner.model.links > OVERHEARD
            else start.sr_link
        ),
        relay_costs=start.relay_costs and learning.RelayCosts(
            start.relay_costs.loss,
            min(budget.relay_airtime / budget.relay_bits, 1e5),
            min(budget.relay_energy / budget.relay_bits, 1e16),
        ),
        duty_cycle=start.duty_cycle,
    )


cdef void settle(Link* link, const Model* model) noexcept:
    """Remove the short-lived parts of what the link has learned."""
    take_long_view(&link.belief, link.interference)
    for mode in range(1, model.modes + 1):
        link.corrections.group_dead[mode] *= link.corrections.group_dead[mode] > 0.5
    for limit in range(LIMITS):
        for stress in range(STRESSES):
            link.overdrive.under[limit][stress] *= link.overdrive.under[limit][stress] > 0.5


cdef Option tabled_option(Learner* learner, int table, double forecast_db) noexcept:
    """A table knows one link's forecast. The other's SNR is then any that it has had."""
    cdef const Model* model = learner.model
    cdef const Link* links = &learner.links[0]
    cdef Errors overall
    cdef Prospect prospect
    cdef float* margin_db = &learner.margin_db[table]
    aim(learner, &prospect, table, model.has_relays)
    if table & VIA_RELAY:
        prospect.direct = Outlook(&links[DIRECT], &links[DIRECT].belief, -1000, -1000, 0)
        prospect.overheard = outlook_of(&links[OVERHEARD], forecast_db)
        return worthwhile_option(learner, &prospect, forecast_db, margin_db)
    if not model.reported[DIRECT]:
        forecast_db = links[DIRECT].channel.forecast_db
    prospect.direct = outlook_of(&links[DIRECT], forecast_db)
    prospect.overheard = Outlook(NULL, NULL, 0, 0, 0)
    if model.reported[OVERHEARD]:
        overall = links[OVERHEARD].channel.overall
        prospect.overheard = Outlook(
            &links[OVERHEARD],
            &links[OVERHEARD].belief,
            overall.bias_db,
            overall.bias_db,
            row_of(overall.variance),
        )
    elif model.links > OVERHEARD:
        prospect.overheard = outlook_of(&links[OVERHEARD], links[OVERHEARD].channel.forecast_db)
    cdef Option option = worthwhile_option(learner, &prospect, forecast_db, margin_db)
    return option if option.mode or model.may_be_silent else least_bad_option(learner, &prospect)


cdef object saved_link(const Learner* learner, int which, start):
    cdef const Link* link = &learner.links[which]
    cdef const Channel* channel = &link.channel
    cdef const Corrections* corrections = &link.corrections
    cdef Belief belief = link.belief
    take_long_view(&belief, 0)
    cdef double loss_db = clip(link.loss_db, -100, 100), shift_db = -belief.mean_db - loss_db
    cdef int index, domain = channel.predictor.chosen
    return learning.LinkModel(
        mean_db=start.mean_db,
        forecast_errors=tuple([
            learning.ForecastError(
                LOWEST_LEVEL_DB + LEVEL_DB * index,
                round(clip(channel.by_level[index].bias_db, -100, 100), 2),
                round(clip(sqrt(channel.by_level[index].variance), 0, 100), 2),
            )
            for index in range(LEVELS)
        ]),
        extra_variance=round(corrections.extra_variance, 3),
        predictor=None if domain == LATEST else learning.Predictor(
            get_args(learning.Domain)[domain],
            tuple([channel.predictor.weights[domain][index] for index in range(TERMS)]),
        ),
        receiver_loss_db=round(loss_db, 2),
        mode_loss_db=tuple([
            round(clip(corrections.mode_loss_db[index + 1] + shift_db, -100, 100), 2)
            for index in range(learner.model.modes)
        ]),
        report_slope=round(1 + corrections.report_tilt, 3),
        interference=round(min(link.interference, 0.9), 4),
    )
