# All that a controller has come to know, as bytes that every machine and later release can read.
#
# One walk over the fields both saves and loads, so their order here is the format. A change to
# them needs a new version, and a way to read the old one. Each field has the range that a running
# controller keeps it in, and nothing outside that is loaded.

from libc.float cimport DBL_MAX
from libc.math cimport INFINITY, isnan
from libc.stdint cimport INT32_MAX, INT32_MIN, INT64_MAX, int16_t, int32_t, int64_t
from libc.stdint cimport uint8_t, uint32_t, uint64_t
from libc.string cimport memcpy

from kernel.core cimport TABLES, TURN_SLOTS, Core, OuterLoop, Running, State, Sums, is_plain
from kernel.table cimport Table
from learner.belief cimport GAP_LIMIT_DB
from learner.curves cimport SPREADS
from learner.records cimport HOLDS_REPEATS
from learner.state cimport ACK_DELAYS, DIRECT, GAPS, HISTORY, LATEST, LEVELS, REGIMES, RING, TERMS
from learner.state cimport Belief, Budget, Channel, Errors, Learner, Link, Model, Predictor
from learner.state cimport Record
from loader.cloning cimport clone
from loader.container cimport CHECKSUM_BYTES, HEADER_BYTES, Format, Writer
from loader.container cimport container_fault, put, seal, start_container


cdef extern from *:
    # Above any sum, and any count, and far from overflow.
    const double MOST "1e70"
    const int64_t MOST_COUNT "(INT64_C(1) << 60)"
    # Beyond any SNR, forecast, or difference of two.
    const double MOST_DB "1000.0"


cdef struct Walk:
    # When loading it has no room, and only keeps the place.
    Writer writer
    # NULL when saving.
    const uint8_t* loaded
    size_t end
    const char* fault


cdef inline Format state_format() noexcept nogil:
    return Format(
        "CARQSTAT",
        1,
        "the state is empty",
        "this is not a controller's saved state",
        "the state is cut short",
        "the state is longer than its header says",
        "the state is damaged, as its checksum is wrong",
        "the state's format is newer than this release; upgrade carq-rt",
    )


cdef inline size_t save_state(const Core* core, void* data, size_t room) noexcept nogil:
    """Returns the size. The bytes are a whole state only if that is at most `room`."""
    cdef Walk walk
    walk.writer = start_container(state_format(), data, room)
    walk.loaded, walk.end, walk.fault = NULL, 0, NULL
    walk_core(&walk, <Core*>core)
    return seal(&walk.writer)


cdef inline const char* load_state(Core* core, const void* data, size_t size) noexcept nogil:
    """Gives NULL, or the fault with nothing changed."""
    cdef Core draft
    cdef Learner learner
    cdef Walk walk
    walk.writer = Writer(NULL, 0, HEADER_BYTES)
    walk.loaded, walk.end = <const uint8_t*>data, size - CHECKSUM_BYTES
    walk.fault = container_fault(state_format(), walk.loaded, size)
    if walk.fault == NULL:
        clone(&draft, &learner, core)
        walk_core(&walk, &draft)
        expect(&walk, walk.writer.size == walk.end)
    if walk.fault == NULL:
        clone(core, core.learner, &draft)
    return walk.fault


# ---- Numbers ----

cdef inline uint64_t walk_bits(Walk* walk, uint64_t bits, int size) noexcept nogil:
    cdef int at
    put(&walk.writer, bits, size)
    if walk.loaded != NULL and expect(walk, walk.writer.size <= walk.end):
        bits = 0
        for at in range(size):
            bits = bits << 8 | walk.loaded[walk.writer.size - 1 - at]
    return bits


cdef inline bint expect(Walk* walk, bint condition) noexcept nogil:
    """Whether loading goes on. Saving stores nothing in the controller, so then this is False."""
    if not condition and walk.fault == NULL:
        walk.fault = "the state is damaged, as it holds impossible values"
    return walk.loaded != NULL and walk.fault == NULL


cdef inline void same(Walk* walk, uint32_t ours, const char* fault) noexcept nogil:
    if walk_bits(walk, ours, 4) != ours and walk.fault == NULL:
        walk.fault = fault


cdef inline void optional(Walk* walk, double* value, double low, double high) noexcept nogil:
    """A double that may also be NaN."""
    cdef uint64_t bits
    cdef double found
    memcpy(&bits, value, 8)
    bits = walk_bits(walk, bits, 8)
    memcpy(&found, &bits, 8)
    if expect(walk, isnan(found) or low <= found <= high):
        value[0] = found


cdef inline void real(Walk* walk, double* value, double low, double high) noexcept nogil:
    optional(walk, value, low, high)
    expect(walk, not isnan(value[0]))


cdef inline void reals(
    Walk* walk, double* values, int many, double low, double high
) noexcept nogil:
    cdef int at
    for at in range(many):
        real(walk, values + at, low, high)


cdef inline double floats(
    Walk* walk, float* values, int many, double low, double high
) noexcept nogil:
    """Returns their sum."""
    cdef uint32_t bits
    cdef float found
    cdef double summed = 0
    cdef int at
    for at in range(many):
        memcpy(&bits, values + at, 4)
        bits = walk_bits(walk, bits, 4)
        memcpy(&found, &bits, 4)
        if expect(walk, low <= found <= high):
            values[at] = found
        summed += values[at]
    return summed


cdef inline void count(Walk* walk, int64_t* value, int64_t low, int64_t high) noexcept nogil:
    cdef int64_t found = <int64_t>walk_bits(walk, value[0], 8)
    if expect(walk, low <= found <= high):
        value[0] = found


cdef inline void small(Walk* walk, int* value, int low, int high) noexcept nogil:
    cdef int32_t found = <int32_t>walk_bits(walk, <uint32_t>value[0], 4)
    if expect(walk, low <= found <= high):
        value[0] = found


# ---- The controller ----

cdef inline const Model* model_of(const Core* core) noexcept nogil:
    if core.learner == NULL:
        return NULL
    return (<const Learner*>core.learner).model


cdef inline void walk_core(Walk* walk, Core* core) noexcept nogil:
    cdef Learner* learner = <Learner*>core.learner
    cdef const Model* model = model_of(core)
    same(walk, core.settings.modes_crc, "the state is for other modes")
    same(walk, core.settings.powers_crc, "the state is for other power limits or steps")
    same(walk, core.settings.first_attempt - 1, "the state is for the other role")
    same(
        walk,
        0 if model == NULL else model.links + 4 * model.reported[DIRECT],
        "the state is for a plan with another scheme, other relays or other reports",
    )
    walk_state(walk, &core.state)
    if learner != NULL:
        walk_learner(walk, learner, model)
    walk_last_decision(walk, core)
    if expect(walk, core.state.decisions_left >= 0 or not core.state.closed):
        core.state.watched = learner != NULL and (core.state.closed or model.predicts)
        if not core.state.closed:
            core.state.decisions_left = (
                -1 if core.state.decisions_left < 0 and is_plain(core) else INT64_MAX
            )


cdef inline void walk_last_decision(Walk* walk, Core* core) noexcept nogil:
    """A row of a table, or an action of the learner. Another plan's table may lack the row."""
    cdef const Table* table = core.tables[core.state.last_table]
    cdef const Model* model = model_of(core)
    cdef int row = -1, action = -1
    if walk.loaded == NULL and table != NULL and table.segments <= core.last < table.idle:
        row = core.last - table.segments
    elif walk.loaded == NULL and model != NULL and core.last.mode:
        action = core.last - core.actions
    small(walk, &row, -1, INT32_MAX)
    small(walk, &action, -1, -1 if model == NULL else model.modes * model.powers)
    if expect(walk, True):
        core.last = core.table.idle if action < 0 else core.actions + action
        if table != NULL and 0 <= row < table.count:
            core.last = table.segments + row


cdef inline void walk_state(Walk* walk, State* state) noexcept nogil:
    cdef int64_t decisions_left = min(state.decisions_left, <int64_t>TURN_SLOTS)
    real(walk, &state.offset_db, -40, 40)
    optional(walk, &state.last_offset_db, -INFINITY, INFINITY)
    optional(walk, &state.last_report_db, -INFINITY, INFINITY)
    small(walk, &state.last_table, 0, TABLES - 1)
    count(walk, &state.last_try_waited, 0, MOST_COUNT)
    count(walk, &decisions_left, -1, TURN_SLOTS)
    count(walk, &state.frames_left, 0, INT32_MAX)
    small(walk, <int*>&state.closed, 0, 1)
    if expect(walk, True):
        state.decisions_left = decisions_left
    walk_sums(walk, &state.sums, &state.running)
    walk_outer_loop(walk, &state.outer)


cdef inline void walk_sums(Walk* walk, Sums* sums, Running* running) noexcept nogil:
    real(walk, &sums.energy, 0, MOST)
    count(walk, &sums.sending, 0, TURN_SLOTS)
    real(walk, &sums.overtime, 0, MOST)
    count(walk, &sums.sent, 0, MOST_COUNT)
    count(walk, &sums.failed, 0, sums.sent)
    real(walk, &sums.expected, 0, MOST)
    count(walk, &sums.counted, 0, sums.sent)
    count(walk, &sums.lost, 0, MOST_COUNT)
    real(walk, &sums.relay_airtime, 0, MOST)
    real(walk, &sums.relay_energy, 0, MOST)
    real(walk, &running.sent, 0, MOST)
    real(walk, &running.failed, 0, running.sent)
    real(walk, &running.counted, 0, running.sent)
    real(walk, &running.lost, 0, MOST)
    real(walk, &running.airtime, 0, MOST)
    real(walk, &running.energy, 0, MOST)


cdef inline void walk_outer_loop(Walk* walk, OuterLoop* loop) noexcept nogil:
    real(walk, &loop.offset_db, -40, 40)
    real(walk, &loop.probe_db, 0, 20)
    count(walk, &loop.blocked_slots, 0, MOST_COUNT)
    count(walk, &loop.dead_frames, 0, MOST_COUNT)
    real(walk, &loop.before_outage_db, -40, 40)
    real(walk, &loop.after_outage_db, -40, 40)
    small(walk, &loop.trial_frames, 0, 100)
    small(walk, &loop.trial_failures, 0, 100)


cdef inline void walk_learner(Walk* walk, Learner* learner, const Model* model) noexcept nogil:
    cdef int which
    count(walk, &learner.slot, 0, MOST_COUNT)
    count(walk, &learner.sent_slot, 0, learner.slot)
    small(walk, &learner.ack_delay, 0, ACK_DELAYS - 1)
    floats(walk, learner.ack_delay_votes, ACK_DELAYS, 0, 1)
    count(walk, &learner.last_sent, 0, INT32_MAX)
    floats(walk, learner.margin_db, TABLES, -MOST_DB, MOST_DB)
    walk_budget(walk, &learner.budget)
    real(walk, &learner.prices.power, 1e-3, 1e3)
    real(walk, &learner.prices.loss, 0, 1e18)
    real(walk, &learner.prices.airtime, 0, 1e18)
    real(walk, &learner.prices.relay_worth, -1e19, 1)
    reals(walk, learner.prices.failure, 2, -1, 1e19)
    real(walk, &learner.silence_threshold_db, -DBL_MAX, MOST_DB)
    if expect(walk, True) and model.duty_cycle == 1:
        # Nothing would move it under this plan.
        learner.silence_threshold_db = -DBL_MAX
    count(walk, &learner.unusable_slots, 0, MOST_COUNT)
    real(walk, &learner.relay_share, 0, 1.001)
    real(walk, &learner.to_repeat, 0, MOST)
    real(walk, &learner.futile_slots, 0, MOST)
    real(walk, &learner.working_db, -MOST_DB, MOST_DB)
    count(walk, &learner.outage_slots, 0, MOST_COUNT)
    count(walk, &learner.outage_frames, 0, MOST_COUNT)
    for which in range(model.links):
        walk_link(walk, &learner.links[which], model, learner.slot)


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


cdef inline void walk_link(Walk* walk, Link* link, const Model* model, int64_t slot) noexcept nogil:
    cdef int at
    walk_belief(walk, &link.belief, slot)
    floats(walk, link.corrections.mode_loss_db, model.modes + 1, -100, 100)
    floats(walk, link.corrections.mode_floor, model.modes + 1, 0, 0.991)
    floats(walk, link.corrections.group_dead, model.modes + 1, 0, 0.991)
    floats(walk, &link.corrections.report_tilt, 1, -0.61, 0.61)
    floats(walk, &link.corrections.partial_share, 1, 0, 1.001)
    real(walk, &link.interference, 0, 1)
    real(walk, &link.loss_db, -MOST_DB, MOST_DB)
    walk_channel(walk, &link.channel, slot)
    for at in range(HISTORY):
        walk_record(walk, &link.records[at], model)


cdef inline void walk_belief(Walk* walk, Belief* belief, int64_t slot) noexcept nogil:
    """Chances seep out at the grid's ends, so their sums are only near what they should be."""
    cdef double mass, summed = 0
    cdef int regime
    for regime in range(REGIMES):
        summed += floats(walk, belief.regimes[regime].chance, GAPS, 0, 2)
    expect(walk, 0.01 < floats(walk, belief.now.chance, GAPS, 0, 2) < 2)
    expect(walk, 0.1 < floats(walk, belief.usual.chance, GAPS, 0, 2) < 2)
    mass = floats(walk, belief.mass, REGIMES, 1e-30, 2)
    expect(walk, 0.01 * mass < summed < 2 * mass)
    floats(walk, belief.collision_share, REGIMES, 0, 0.9991)
    floats(walk, belief.collision, REGIMES, 0, 0.9991)
    floats(walk, &belief.clear, 1, 1e-4, 1.001)
    floats(walk, &belief.gain, 1, 0, 0.0601)
    small(walk, &belief.lowest_db, -GAP_LIMIT_DB, GAP_LIMIT_DB)
    floats(walk, &belief.mean_db, 1, belief.lowest_db - GAPS, belief.lowest_db + 2 * GAPS)
    small(walk, &belief.lag, 0, HISTORY)
    count(walk, &belief.slot, 0, slot)
    count(walk, &belief.taught_slot, 0, slot)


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
    found.forecast = <int16_t>walk_bits(walk, record.forecast, 2)
    found.outlook_snr = <int16_t>walk_bits(walk, record.outlook_snr, 2)
    found.outlook_row = walk_bits(walk, record.outlook_row, 1)
    found.lap = walk_bits(walk, record.lap, 1)
    found.action = walk_bits(walk, record.action, 2)
    expect(walk, found.outlook_row < SPREADS)
    if expect(walk, found.action % HOLDS_REPEATS <= model.modes * model.powers):
        record[0] = found
