# A learner's sections of a saved state. Each rule has its own, so that it can go with the rule.

from libc.float cimport DBL_MAX
from libc.stdint cimport INT32_MAX, INT32_MIN, INT64_MAX, int16_t, int64_t, uint8_t, uint32_t
from libc.stdint cimport uint64_t

from kernel.core cimport TABLES
from learner.belief cimport FIRST_GAIN, GAP_LIMIT_DB
from learner.evidence cimport LONGEST_INTERVAL
from learner.prices cimport set_power_price
from learner.records cimport LIMIT_UNITS, in_units
from learner.state cimport ACK_DELAYS, BY_FILTER, GAPS, HISTORY, LATEST, LEVELS, LIMITS
from learner.state cimport ANSWERS, ARM_GOOD, ARM_SENT, EXPECTED_PER, MEASURED_PER, OCTAVES
from learner.state cimport REGIMES, RING, SKIPPED, STRESSES, TERMS, TINY, Answer, Answers
from learner.state cimport Backstop, Belief, Budget, Channel, Corrections, Errors, Learner, Link
from learner.state cimport Model, Predictor, Prices, Record, mode_row
from learner.statistics cimport frames_answered, set_frames_answered
from loader.state_walk cimport MOST, MOST_COUNT, MOST_DB, Walk, count, expect, floats, optional
from loader.state_walk cimport real, reals, section, small, walk_bits


cdef inline void walk_learner(Walk* walk, Learner* learner, const Model* model) noexcept nogil:
    cdef int which
    if section(walk, "SLO", 0, 1):
        count(walk, &learner.slot, 0, MOST_COUNT)
        count(walk, &learner.sent_frame, 0, MOST_COUNT)
    if section(walk, "NUM", 0, 2):
        count(walk, &learner.frame, 0, MOST_COUNT)
        count(walk, &learner.irregular_frame, 0, learner.frame)
    else:
        learner.frame = learner.slot
    if section(walk, "ACK", 0, 1):
        small(walk, &learner.ack_delay, 0, ACK_DELAYS - 1)
        floats(walk, learner.ack_delay_votes, ACK_DELAYS, 0, 1)
        count(walk, &learner.last_sent, 0, INT32_MAX)
    if section(walk, "MAR", 0, 1):
        floats(walk, learner.margin_db, TABLES, -MOST_DB, MOST_DB)
    if section(walk, "PRI", 0, 1):
        walk_pricing(walk, learner)
    if section(walk, "DUT", 0, 1):
        real(walk, &learner.silence_threshold_db, -DBL_MAX, MOST_DB)
        count(walk, &learner.unusable_slots, 0, MOST_COUNT)
    if expect(walk, True) and model.duty_cycle == 1:
        # Nothing would move it under this plan.
        learner.silence_threshold_db = -DBL_MAX
    if section(walk, "QUE", 0, 1):
        real(walk, &learner.relay_share, 0, 1.001)
        real(walk, &learner.to_repeat, 0, MOST)
    if section(walk, "PRO", 0, 1):
        real(walk, &learner.futile_slots, -MOST, MOST)
        optional(walk, &learner.working_db, -MOST_DB, MOST_DB)
    if section(walk, "DEA", 0, 1):
        count(walk, &learner.outage_slots, 0, MOST_COUNT)
        count(walk, &learner.outage_frames, 0, MOST_COUNT)
    if section(walk, "UNA", 0, 2):
        count(walk, &learner.unanswered_frames, 0, MOST_COUNT)
    if section(walk, "BAC", 0, 2):
        walk_backstop(walk, learner)
    if section(walk, "STA", 0, 2):
        walk_statistics(walk, learner)
    if section(walk, "CAL", 0, 2):
        floats(walk, learner.calibration.expected, OCTAVES, -1, 1e4)
        floats(walk, learner.calibration.failed, OCTAVES, 0, 1e4)
    if section(walk, "HEL", 0, 2):
        small(walk, <int*>&learner.budget.target_is_held, 0, 1)
    if section(walk, "HOS", 0, 2):
        real(walk, &learner.budget.hosts_packets, 0, MOST)
        real(walk, &learner.budget.hosts_energy, -MOST, MOST)
    for which in range(model.links):
        walk_link(walk, learner, which)
    if section(walk, "ANS", 0, 2):
        walk_answers(walk, &learner.answers, model)


cdef inline void walk_pricing(Walk* walk, Learner* learner) noexcept nogil:
    walk_budget(walk, &learner.budget)
    walk_prices(walk, &learner.prices)
    if expect(walk, True) and walk.version == 1 and learner.model.rate_scale != 1:
        # With no plan, version 1 priced power in the mode table's own unit.
        set_power_price(learner, learner.prices.power * learner.model.rate_scale)


cdef inline void walk_prices(Walk* walk, Prices* prices) noexcept nogil:
    real(walk, &prices.power, 1e-3, 1e3)
    real(walk, &prices.loss, 0, 1e18)
    real(walk, &prices.airtime, 0, 1e18)
    real(walk, &prices.relay_worth, -1e19, 1)
    reals(walk, prices.failure, 2, -1, 1e19)


cdef inline void walk_answers(Walk* walk, Answers* answers, const Model* model) noexcept nogil:
    cdef Answer* answer
    cdef uint32_t bits
    cdef int at
    walk_prices(walk, &answers.prices)
    small(walk, &answers.oldest, 0, ANSWERS - 1)
    for at in range(ANSWERS):
        answer = &answers.kept[at]
        bits = answer.action | answer.tag << 16 | <uint32_t>answer.uses_left << 24
        bits = walk_bits(walk, bits, 4)
        if expect(walk, bits & 65535 <= <uint32_t>(model.modes * model.powers)):
            answer[0] = Answer(bits & 65535, bits >> 16 & 255, bits >> 24)
            answers.any_kept = True


cdef inline void walk_backstop(Walk* walk, Learner* learner) noexcept nogil:
    cdef const Model* model = learner.model
    cdef Backstop* backstop = &learner.backstop
    cdef uint32_t generator = walk_bits(walk, backstop.generator, 4)
    cdef int power
    if expect(walk, True):
        backstop.generator = generator
    floats(walk, &backstop.account, 1, -1e30, 1e4)
    floats(walk, &backstop.baseline, 1, -1e30, 1e30)
    floats(walk, &backstop.value, 1, -1e30, 1e30)
    floats(walk, &backstop.goodput, 1, 0, 1e3)
    floats(walk, &backstop.failures, 1, 0, 1.001)
    floats(walk, &backstop.filter_slots, 1, 0, 1e30)
    small(walk, <int*>&backstop.filter_won, 0, 1)
    floats(walk, &backstop.sampler_goodput, 1, 0, 1e3)
    floats(walk, &backstop.airtime, 1, 0.99, 1e30)
    for power in range(model.arm_powers):
        floats(walk, mode_row(learner, ARM_SENT + power) + 1, model.modes, 0, 1e30)
        floats(walk, mode_row(learner, ARM_GOOD + power) + 1, model.modes, 0, 1e30)


cdef inline void walk_statistics(Walk* walk, Learner* learner) noexcept nogil:
    cdef uint32_t frames
    cdef int mode
    for mode in range(1, learner.model.modes + 1):
        frames = walk_bits(walk, frames_answered(learner, mode), 4)
        if expect(walk, True):
            set_frames_answered(learner, mode, frames)
        floats(walk, mode_row(learner, MEASURED_PER) + mode, 1, 0, 1.001)
        floats(walk, mode_row(learner, EXPECTED_PER) + mode, 1, -1, 1.001)


cdef inline void walk_budget(Walk* walk, Budget* budget) noexcept nogil:
    real(walk, &budget.log_power_price, -3, 7)
    real(walk, &budget.log_loss_price, -7, 41)
    real(walk, &budget.airtime, 0, MOST)
    real(walk, &budget.overspent, -MOST, MOST)
    real(walk, &budget.level_db, -MOST_DB, MOST_DB)
    real(walk, &budget.level_variance, 0, 17)
    real(walk, &budget.counted, 0, MOST)
    real(walk, &budget.unrelayed, 0, MOST)
    real(walk, &budget.first_failed, 0, MOST)
    real(walk, &budget.recent_counted, 0, MOST)
    real(walk, &budget.recent_lost, 0, MOST)
    real(walk, &budget.recent_handed, 0, MOST)
    real(walk, &budget.relay_lost, 0, MOST)
    real(walk, &budget.recent_delivered, 0, MOST)
    real(walk, &budget.recent_airtime, 1, MOST)
    real(walk, &budget.relay_bits, 1, MOST)
    real(walk, &budget.relay_airtime, 0, MOST)
    real(walk, &budget.relay_energy, 0, MOST)
    small(walk, <int*>&budget.relay_airtime_known, 0, 1)


cdef inline void walk_link(Walk* walk, Learner* learner, int which) noexcept nogil:
    cdef Link* link = &learner.links[which]
    cdef int at
    if section(walk, "BEL", which, 1):
        walk_belief(walk, &link.belief, learner.slot)
    if section(walk, "BAT", which, 2):
        walk_batch(walk, &link.belief)
    walk_corrections(walk, &link.corrections, learner.model.modes, which)
    if section(walk, "MEA", which, 1):
        real(walk, &link.interference, 0, 1)
        real(walk, &link.loss_db, -MOST_DB, MOST_DB)
    if section(walk, "CHA", which, 1):
        walk_channel(walk, &link.channel, learner.slot)
    if section(walk, "REC", which, 1):
        for at in range(HISTORY):
            if walk.version == 1:
                load_first_record(walk, &link.records[at], learner, at)
            else:
                walk_record(walk, &link.records[at], learner.model)
    if section(walk, "DRI", which, 2):
        for at in range(LIMITS):
            floats(walk, link.overdrive.under[at], STRESSES, 0, 1.01)


cdef inline void walk_corrections(
    Walk* walk, Corrections* corrections, int modes, int which
) noexcept nogil:
    if section(walk, "MOD", which, 1):
        floats(walk, corrections.mode_loss_db, modes + 1, -100, 100)
    if section(walk, "FLO", which, 1):
        floats(walk, corrections.mode_floor, modes + 1, 0, 0.991)
    if section(walk, "GRO", which, 1):
        floats(walk, corrections.group_dead, modes + 1, 0, 0.991)
    if section(walk, "TIL", which, 1):
        floats(walk, &corrections.report_tilt, 1, -0.61, 0.61)
    if section(walk, "PAR", which, 1):
        floats(walk, &corrections.partial_share, 1, 0, 1.001)
    if section(walk, "PAC", which, 2):
        floats(walk, &corrections.packet_floor, 1, 0, 0.9999)


cdef inline void walk_belief(Walk* walk, Belief* belief, int64_t slot) noexcept nogil:
    """Probability leaks out at the grid's ends, so their sums are only near what they should be."""
    cdef double mass, summed = 0
    cdef int regime
    for regime in range(REGIMES):
        summed += floats(walk, belief.regimes[regime].probability, GAPS, 0, 2)
    expect(walk, 0.01 < floats(walk, belief.now.probability, GAPS, 0, 2) < 2)
    expect(walk, 0.1 < floats(walk, belief.usual.probability, GAPS, 0, 2) < 2)
    mass = floats(walk, belief.mass, REGIMES, 1e-30, 2)
    expect(walk, 0.01 * mass < summed < 2 * mass)
    floats(walk, belief.collision_share, REGIMES, 0, 0.9991)
    floats(walk, belief.collision, REGIMES, 0, 0.9991)
    floats(walk, &belief.clear, 1, 1e-4, 1.001)
    floats(walk, &belief.gain, 1, 0, 0.0601)
    small(walk, &belief.lowest_db, -GAP_LIMIT_DB, GAP_LIMIT_DB)
    floats(walk, &belief.mean_db, 1, belief.lowest_db - GAPS, belief.lowest_db + 2 * GAPS)
    small(walk, &belief.lag, 0, HISTORY)
    count(walk, &belief.slot, 0, slot + 1)
    count(walk, &belief.taught_slot, 0, slot)


cdef inline void walk_batch(Walk* walk, Belief* belief) noexcept nogil:
    floats(walk, belief.batch.clear, GAPS, TINY / 2, 2)
    floats(walk, belief.batch.lossy, GAPS, TINY / 2, 2)
    small(walk, &belief.interval, 1, LONGEST_INTERVAL)
    small(walk, &belief.batch.frames, 0, belief.interval - 1)
    floats(walk, &belief.batch.optimism, 1, -FIRST_GAIN, LONGEST_INTERVAL * FIRST_GAIN)
    floats(walk, &belief.batch.slope, 1, -MOST_DB, MOST_DB)
    floats(walk, &belief.still, 1, 0, 1.001)
    floats(walk, &belief.lossy, 1, 0, 1.001)


cdef inline void walk_channel(Walk* walk, Channel* channel, int64_t slot) noexcept nogil:
    cdef int level
    count(walk, &channel.measured_slot, -HISTORY, slot)
    optional(walk, &channel.measured_db, -100, 100)
    real(walk, &channel.forecast_db, -MOST_DB, MOST_DB)
    optional(walk, &channel.before_dip_db, -100, 100)
    real(walk, &channel.brief_dips, 0, 1)
    for level in range(LEVELS):
        walk_errors(walk, &channel.by_level[level])
    walk_errors(walk, &channel.overall)
    walk_predictor(walk, &channel.predictor, slot)


cdef inline void walk_errors(Walk* walk, Errors* errors) noexcept nogil:
    floats(walk, &errors.weight, 1, 1e-3, 1)
    floats(walk, &errors.bias_db, 1, -MOST_DB, MOST_DB)
    floats(walk, &errors.variance, 1, 0, MOST_DB * MOST_DB)


cdef inline void walk_predictor(Walk* walk, Predictor* predictor, int64_t slot) noexcept nogil:
    cdef int domain, at
    reals(walk, predictor.amplitudes, 2 * RING, 0, 2e5)
    reals(walk, predictor.mean, LATEST, 0, 2e10)
    for domain in range(LATEST):
        for at in range(TERMS):
            reals(walk, predictor.moments[domain][at], TERMS + 1, 0, MOST)
        reals(walk, predictor.weights[domain], TERMS, -1e9, 1e9)
    reals(walk, predictor.error, LATEST + 1, 0, MOST)
    small(walk, &predictor.chosen, 0, LATEST)
    real(walk, &predictor.mean_weight, 1e-3, 1)
    count(walk, &predictor.samples, 0, MOST_COUNT)
    count(walk, &predictor.trained_slot, -HISTORY, slot)
    count(walk, &predictor.first_slot, -HISTORY, INT64_MAX)
    for at in range(RING):
        small(walk, &predictor.interpolated[at], INT32_MIN, INT32_MAX)


cdef inline void walk_record(Walk* walk, Record* record, const Model* model) noexcept nogil:
    cdef Record found
    cdef unsigned bits = record.forecast + LIMIT_UNITS | record.answer << 11
    bits = walk_bits(walk, bits | record.holds_repeats << 14 | record.same_slot << 15, 2)
    found.forecast, found.answer = <int>(bits & 2047) - LIMIT_UNITS, bits >> 11 & 7
    found.holds_repeats, found.same_slot = bits >> 14 & 1, bits >> 15
    bits = walk_bits(walk, record.action | record.chooser << 13, 2)
    found.action, found.chooser = bits & 8191, bits >> 13
    if expect(walk, found.action <= model.modes * model.powers or found.chooser == SKIPPED):
        record[0] = found


cdef inline void load_first_record(
    Walk* walk, Record* record, const Learner* learner, int place
) noexcept nogil:
    """Version 1 had a record for each slot, with a lap that told it from an older one."""
    cdef int64_t slot = learner.slot - ((learner.slot - place) & (HISTORY - 1))
    cdef double forecast_db = <int16_t>walk_bits(walk, 0, 2) / 128.0
    # Its outlook, which is now worked out from the forecast.
    walk_bits(walk, 0, 3)
    cdef bint was_called = walk_bits(walk, 0, 1) == <uint8_t>(<uint64_t>slot // HISTORY + 128)
    cdef unsigned bits = walk_bits(walk, 0, 2)
    if expect(walk, bits & 32767 <= <unsigned>(learner.model.modes * learner.model.powers)):
        record.forecast, record.holds_repeats = in_units(forecast_db), bits >> 15
        record.chooser = BY_FILTER if was_called else SKIPPED
        record.action = bits & 32767 if was_called else 1
