# From a plan's prices and link models to a learner's first state.

from libc.float cimport DBL_MAX
from libc.math cimport NAN, isnan, log

from kernel.core cimport Settings
from kernel.table cimport clip
from learner.channel cimport BRIEF_SHARE
from learner.epochs cimport start_epoch
from learner.predictor cimport MAX_HORIZON, start_predictor
from learner.prices cimport MAX_POWER_PRICE, MIN_POWER_PRICE, POWER_PRICE_SHIFT
from learner.prices cimport RELAY_BITS
from learner.receiver cimport LOSS_PRIOR, MODE_PRIOR, SETTLING_SLOTS
from learner.receiver cimport doubt, tolerated_floor_variance
from learner.state cimport EXTRA_VARIANCE, FLOOR, HISTORY, LATEST, LEVEL_DB, LEVELS, LOSS_DB
from learner.state cimport LOWEST_LEVEL_DB, TERMS, TILT
from learner.state cimport Budget, Channel, Errors, Learner, Link, Memory, Model, Receiver
from learner.tables cimport lowest_usable_db
from learner.tracker cimport start_tracker
from loader.blocks cimport Row, first_number, flag, integer, interpolate, number, row_at
from loader.sections cimport LinkBlocks, NodeBlocks


cdef enum:
    # What a plan says of the forecast errors at a level weighs as this many reports.
    PRIOR_REPORTS = 40


cdef inline void load_learning(
    Learner* learner, const NodeBlocks* node, const Settings* settings
) noexcept nogil:
    """The learner must hold its radio, and zeros otherwise."""
    cdef Model* model = &learner.model
    cdef Memory* memory = &learner.memory
    cdef Budget* budget = &memory.budget
    cdef Row row = row_at(node.learning, 0)
    model.has_relays = flag(&row)
    model.sr_can_fail = flag(&row)
    cdef bint sr_reports = flag(&row)
    model.source_repeats = flag(&row)
    model.may_be_silent = flag(&row)
    model.predicts = flag(&row)
    model.planned_power_price = number(&row, 0, 1e4)
    model.planned_loss_price = number(&row, 0, 1e12)
    budget.recent_airtime = 1000
    budget.recent_delivered = 1000 * number(&row, 0, 100)
    model.duty_cycle = number(&row, 0, 1)
    memory.silence_threshold_db = number(&row, -1000, 1000)
    model.step_up_db = number(&row, 0, 20)
    model.step_down_db = number(&row, 0, 20)
    model.planned_relay_loss = number(&row, 0, 1.001)
    model.planned_relay_airtime = number(&row, 0, 1e5)
    model.planned_relay_energy = number(&row, 0, 1e16)
    model.bler_target = number(&row, 0, 1)
    model.combines = flag(&row)
    model.tracker_quantile = number(&row, 0, 0.9)

    model.delay = <int>settings.planned_age
    model.horizon = model.delay * (model.predicts and model.delay <= MAX_HORIZON)
    model.relay_tries = max(settings.transmissions - 1, 1)
    model.tries = model.relay_tries if model.is_relay else (
        settings.transmissions if model.source_repeats else 1
    )
    load_link(model, &memory.link, &node.link)
    load_link(model, &memory.sr_link, &node.sr_link)
    memory.link.receiver.wary = model.tries == 1 and (model.is_relay or not model.has_relays)
    memory.link.reported = isnan(settings.assumed_snr_db)
    memory.sr_link.reported = model.has_relays and model.sr_can_fail and sr_reports
    memory.unreported_sr_db = (
        memory.sr_link.pivot_db if model.has_relays and model.sr_can_fail else NAN
    )
    model.can_coast = memory.link.reported and not (
        memory.sr_link.reported or model.combines or model.bler_target
    )
    model.planned_loss_db = memory.link.receiver.value[LOSS_DB]
    model.planned_interference = memory.link.receiver.value[FLOOR]
    memory.estimate_db, memory.last_bin = memory.link.pivot_db, -1
    if model.duty_cycle == 1:
        memory.silence_threshold_db = -DBL_MAX
    budget.log_power_price = log(
        clip(model.planned_power_price, MIN_POWER_PRICE, MAX_POWER_PRICE) + POWER_PRICE_SHIFT
    )
    budget.log_loss_price = log(max(model.planned_loss_price, 1e-3))
    budget.level_db, budget.outage_slot = memory.link.channel.overall.bias_db, -HISTORY
    budget.relay_share, budget.relay_bits = 1, RELAY_BITS
    budget.relay_airtime = RELAY_BITS * model.planned_relay_airtime
    budget.relay_energy = RELAY_BITS * model.planned_relay_energy
    start_tracker(
        &memory.tracker,
        lowest_usable_db(model) + model.planned_loss_db,
        model.threshold_db[model.by_rate[0]] + model.planned_loss_db,
    )
    start_epoch(learner)


cdef inline void load_link(const Model* model, Link* link, const LinkBlocks* saved) noexcept nogil:
    cdef Receiver* receiver = &link.receiver
    cdef Row row = row_at(saved.row, 0)
    cdef int mode
    link.pivot_db = number(&row, -200, 200)
    receiver.value[LOSS_DB] = number(&row, -100, 100)
    receiver.value[FLOOR] = number(&row, 0, 0.9)
    receiver.value[EXTRA_VARIANCE] = number(&row, -200, 200)
    receiver.value[TILT] = 1 - number(&row, 0.4, 1.6)
    load_channel(&link.channel, saved, link.pivot_db, integer(&row, 0, LATEST - 1))
    for mode in range(1, model.modes + 1):
        receiver.mode_loss_db[mode] = first_number(saved.mode_losses, mode - 1, -100, 100)
        receiver.mode_variance[mode] = MODE_PRIOR
    doubt(receiver, LOSS_PRIOR, 0.9 * tolerated_floor_variance(receiver))
    receiver.settled_slot = SETTLING_SLOTS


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
    channel.before_dip_db, channel.brief_dips = NAN, 0.75 * BRIEF_SHARE
    for index in range(HISTORY):
        channel.forecast_db[index] = NAN
    start_predictor(&channel.predictor)
    if saved.weights.rows:
        channel.predictor.chosen = domain
        for index in range(TERMS):
            channel.predictor.weights[domain][index] = first_number(saved.weights, index, -1e9, 1e9)
