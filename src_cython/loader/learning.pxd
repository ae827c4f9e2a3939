# From a plan's prices and link models to a learner's first state.

from libc.float cimport DBL_MAX
from libc.math cimport NAN, isnan, log

from kernel.core cimport Settings
from learner.backstop cimport start_backstop
from learner.belief cimport start_belief
from learner.channel cimport BRIEF_SHARE
from learner.predictor cimport MAX_HORIZON, start_predictor
from learner.prices cimport RELAY_BITS, current_prices, set_power_price
from learner.state cimport DIRECT, HISTORY, LATEST, LEVEL_DB, LEVELS, LOWEST_LEVEL_DB, OVERHEARD
from learner.state cimport TERMS, Budget, Channel, Errors, Learner, Link, Model
from loader.blocks cimport Row, first_number, flag, integer, interpolate, number, row_at
from loader.sections cimport LinkBlocks, NodeBlocks


cdef enum:
    # The plan's forecast error at each level has the weight of this many reports.
    PRIOR_REPORTS = 40

cdef extern from *:
    # How far the gap may be from the plan's at the start, in dB: with reports, with none, and with
    # neither a plan nor a report yet.
    const double GAP_SPREAD_DB "0.5"
    const double UNREPORTED_SPREAD_DB "6.0"
    const double UNPLANNED_SPREAD_DB "12.0"


cdef inline void load_learning(
    Model* model, Learner* learner, const NodeBlocks* node, const Settings* settings
) noexcept nogil:
    """Call `load_radio` first. The rest of the model, and the learner, must be zeroed."""
    cdef Budget* budget = &learner.budget
    cdef Row row = row_at(node.learning, 0)
    model.has_relays = flag(&row)
    cdef bint sr_can_fail = flag(&row)
    cdef bint sr_reports = flag(&row)
    model.source_repeats = flag(&row)
    model.may_be_silent = flag(&row)
    model.predicts = flag(&row)
    model.planned_power_price = number(&row, 0, 1e4)
    model.planned_loss_price = number(&row, 0, 1e12)
    budget.recent_airtime = 1000
    budget.recent_delivered = 1000 * number(&row, 0, 100)
    model.duty_cycle = number(&row, 0, 1)
    learner.silence_threshold_db = number(&row, -1000, 1000)
    # Stored plans have two columns here that are no longer used.
    number(&row, 0, 20)
    number(&row, 0, 20)
    model.planned_relay_loss = number(&row, 0, 1.001)
    model.planned_relay_airtime = number(&row, 0, 1e5)
    model.planned_relay_energy = number(&row, 0, 1e16)
    model.bler_target = number(&row, 0, 1)
    model.combines = flag(&row)

    model.delay = <int>settings.planned_age
    model.horizon = model.delay * (model.predicts and model.delay <= MAX_HORIZON)
    model.relay_tries = max(settings.transmissions - 1, 1)
    model.tries = model.relay_tries if model.is_relay else (
        settings.transmissions if model.source_repeats else 1
    )
    model.links = 1 + (model.has_relays and sr_can_fail)
    model.reported[DIRECT] = isnan(settings.assumed_snr_db)
    model.reported[OVERHEARD] = model.links > OVERHEARD and sr_reports
    learner.model = model
    load_link(model, learner, DIRECT, &node.link)
    if model.links > OVERHEARD:
        load_link(model, learner, OVERHEARD, &node.sr_link)
    model.planned_loss_db = learner.links[DIRECT].loss_db
    model.planned_interference = learner.links[DIRECT].interference
    learner.working_db = NAN
    start_backstop(&learner.backstop)
    learner.margin_db[:] = [2, 2, 2, 2]
    if model.duty_cycle == 1 or not model.may_be_silent:
        model.duty_cycle = 1
        learner.silence_threshold_db = -DBL_MAX
    set_power_price(learner, model.planned_power_price)
    budget.log_loss_price = log(max(model.planned_loss_price, 1e-3))
    budget.level_db = learner.links[DIRECT].channel.overall.bias_db
    learner.relay_share = 1
    budget.relay_bits = RELAY_BITS
    budget.relay_airtime = RELAY_BITS * model.planned_relay_airtime
    budget.relay_energy = RELAY_BITS * model.planned_relay_energy
    learner.prices = learner.answers.prices = current_prices(learner)


cdef inline void load_link(
    const Model* model, Learner* learner, int which, const LinkBlocks* saved
) noexcept nogil:
    cdef Link* link = &learner.links[which]
    cdef Row row = row_at(saved.row, 0)
    cdef int index
    cdef double mean_db = number(&row, -200, 200)
    link.loss_db = number(&row, -100, 100)
    link.interference = number(&row, 0, 0.9)
    link.corrections.extra_variance = number(&row, -200, 200)
    link.corrections.report_tilt = number(&row, 0.4, 1.6) - 1
    load_channel(&link.channel, saved, mean_db, integer(&row, 0, LATEST - 1))
    for index in range(model.modes):
        link.corrections.mode_loss_db[index + 1] = first_number(saved.mode_losses, index, -100, 100)
    cdef double spread_db = GAP_SPREAD_DB if model.bits_per_packet else UNPLANNED_SPREAD_DB
    if which == DIRECT and not model.reported[DIRECT]:
        # The belief follows the fading itself.
        spread_db = UNREPORTED_SPREAD_DB
        for index in range(LEVELS):
            link.channel.by_level[index].variance = 0
    start_belief(&link.belief, -link.loss_db, spread_db, link.interference)


cdef inline void load_channel(
    Channel* channel, const LinkBlocks* saved, double mean_db, int domain
) noexcept nogil:
    cdef double level_db, spread_db
    cdef int index
    for index in range(LEVELS):
        level_db = LOWEST_LEVEL_DB + LEVEL_DB * index
        spread_db = interpolate(saved.errors, 2, 100, level_db)
        channel.by_level[index] = Errors(
            1.0 / PRIOR_REPORTS, interpolate(saved.errors, 1, 100, level_db), spread_db * spread_db
        )
    # As Rayleigh fading, until the first reports say otherwise.
    channel.overall = Errors(0.2, mean_db - 2.5, 31)
    channel.measured_slot, channel.measured_db = -HISTORY, NAN
    channel.before_dip_db = NAN
    channel.brief_dips = 0.75 * BRIEF_SHARE
    channel.forecast_db = mean_db
    start_predictor(&channel.predictor)
    if saved.weights.rows:
        channel.predictor.chosen = domain
        for index in range(TERMS):
            channel.predictor.weights[domain][index] = first_number(saved.weights, index, -1e9, 1e9)
