# From a plan's modes and powers to the learner's error curves and actions.

from libc.math cimport INFINITY, exp, floor

from kernel.table cimport Segment, to_linear
from learner.curves cimport SPREADS, TAIL_ABOVE, TAIL_BELOW, blur
from learner.state cimport BINS, BINS_PER_DB, Model
from loader.blocks cimport Row, first_number, integer, interpolate, number, require, row_at
from loader.sections cimport ModeBlocks, Radio


cdef enum:
    THRESHOLD_LIMIT_DB = 60
    # The curves reach this far under the lowest threshold, and over the highest.
    BELOW_DB = 24
    ABOVE_DB = 48
    MAX_POINTS = (BELOW_DB + 2 * THRESHOLD_LIMIT_DB + ABOVE_DB) * BINS_PER_DB


cdef struct ModeFacts:
    double rate
    int frame_packets
    double threshold_db


cdef struct CurveGrid:
    double from_db
    int points


cdef inline ModeFacts facts_of(const ModeBlocks* modes, int mode) noexcept nogil:
    cdef Row row = row_at(modes.rows, mode - 1)
    cdef ModeFacts facts
    facts.rate = number(&row, 1e-3, 64)
    facts.frame_packets = integer(&row, 1, 1024)
    facts.threshold_db = number(&row, -THRESHOLD_LIMIT_DB, THRESHOLD_LIMIT_DB)
    return facts


cdef inline CurveGrid curve_grid(const ModeBlocks* modes) noexcept nogil:
    cdef double low = facts_of(modes, 1).threshold_db, high = low, threshold_db
    cdef int mode
    for mode in range(2, modes.rows.rows + 1):
        threshold_db = facts_of(modes, mode).threshold_db
        low, high = min(low, threshold_db), max(high, threshold_db)
    low = floor(low) - BELOW_DB
    return CurveGrid(low, <int>(high + ABOVE_DB - low) * BINS_PER_DB)


cdef inline size_t curves_size(const ModeBlocks* modes) noexcept nogil:
    return sizeof(float) * curve_grid(modes).points * SPREADS * modes.rows.rows


cdef inline void blur_curves(const ModeBlocks* modes, float* out) noexcept nogil:
    """Every row of learner/curves.pxd, into `curves_size` bytes of zeros."""
    cdef float sharp[TAIL_BELOW + MAX_POINTS + TAIL_ABOVE]
    cdef CurveGrid grid = curve_grid(modes)
    cdef double snr_db
    cdef int index, at, row
    for index in range(modes.rows.rows):
        for at in range(TAIL_BELOW + grid.points + TAIL_ABOVE):
            snr_db = grid.from_db + <double>(at - TAIL_BELOW) / BINS_PER_DB
            sharp[at] = exp(min(interpolate(modes.curves[index], 1, 100, snr_db), 0.0))
        for row in range(SPREADS):
            blur(sharp, grid.points, row, out)
            out += grid.points


cdef inline size_t actions_size(const Radio* radio) noexcept nogil:
    return (1 + radio.modes.rows.rows * radio.powers.rows) * sizeof(Segment)


cdef inline void load_radio(
    Model* model, const Radio* radio, Segment* actions, const float* curves
) noexcept nogil:
    """`model.is_relay` must be set, and `actions` zeroed."""
    cdef CurveGrid grid = curve_grid(&radio.modes)
    cdef ModeFacts facts
    cdef int mode, rank
    model.modes, model.powers = radio.modes.rows.rows, radio.powers.rows
    model.bits_per_packet, model.robust_mode = radio.bits_per_packet, radio.robust_mode
    model.curves, model.curves_from_db, model.points = curves, grid.from_db, grid.points
    for mode in range(1, model.modes + 1):
        facts = facts_of(&radio.modes, mode)
        model.threshold_db[mode], model.packets[mode] = facts.threshold_db, facts.frame_packets
        model.rate[mode] = (
            facts.rate if model.is_relay else facts.frame_packets * model.bits_per_packet
        )
        rank = mode - 1
        while rank and model.rate[model.by_rate[rank - 1]] < model.rate[mode]:
            model.by_rate[rank] = model.by_rate[rank - 1]
            rank -= 1
        model.by_rate[rank] = mode
    load_actions(radio, actions)
    model.actions = actions
    model.fallback = 1 + (model.robust_mode - 1) * model.powers + radio.nominal_step
    # Far enough down for a forecast that says little, and up for the lowest power.
    model.bins_from_db = floor(grid.from_db - actions[model.powers].max_power_db)
    model.bins_from_db += floor(radio.phy_loss_db)
    model.bins = min(model.points + BINS_PER_DB * 20, BINS)
    model.top_bin = model.bins - 1


cdef inline void load_actions(const Radio* radio, Segment* action) noexcept nogil:
    cdef double power_db
    cdef int mode, step
    action.min_power_db = action.max_power_db = -INFINITY
    for mode in range(1, radio.modes.rows.rows + 1):
        for step in range(radio.powers.rows):
            power_db = first_number(radio.powers, step, radio.min_power_db, radio.max_power_db)
            require(radio.powers.reader, step == 0 or power_db > action.max_power_db)
            action += 1
            action.mode, action.energy = mode, to_linear(power_db)
            action.min_power_db = action.max_power_db = power_db
