# From a plan's modes and powers to the learner's error curves and actions.

from libc.float cimport DBL_MAX, DBL_MIN
from libc.math cimport INFINITY, exp
from libc.stdint cimport INT32_MAX, INT32_MIN, uint8_t, uint32_t

from kernel.lanes cimport LANES
from kernel.limits cimport MODES, RadioFacts
from kernel.table cimport Segment, clip, to_linear
from learner.backstop cimport ARM_SPACING_DB
from learner.curves cimport BELOW_DB, CURVE_FLOATS, POINTS, SPREADS, TAIL_ABOVE, TAIL_BELOW, blur
from learner.state cimport ARM_POWERS, POINTS_PER_DB, Model
from loader.blocks cimport Row, first_number, integer, interpolate, number, require, row_at
from loader.container cimport Writer, crc32, put_double
from loader.sections cimport ModeBlocks, Radio


cdef enum:
    THRESHOLD_LIMIT_DB = 60

cdef extern from *:
    # With no plan, rates have any unit. The learner scales the fastest to this many bits per
    # symbol, which suits its first prices. A scaled rate is at least LEAST_RATE.
    const double TOP_RATE "4.5"
    const double LEAST_RATE "1e-6"


cdef struct ModeFacts:
    double rate
    int frame_packets
    double threshold_db
    int group


cdef inline ModeFacts facts_of(const ModeBlocks* modes, int mode) noexcept nogil:
    cdef Row row = row_at(modes.rows, mode - 1)
    cdef ModeFacts facts
    facts.rate = number(&row, DBL_MIN, DBL_MAX)
    facts.frame_packets = integer(&row, 0, 1024)
    facts.threshold_db = number(&row, -THRESHOLD_LIMIT_DB, THRESHOLD_LIMIT_DB)
    facts.group = integer(&row, INT32_MIN, INT32_MAX)
    return facts


cdef inline uint32_t modes_crc(const ModeBlocks* modes) noexcept nogil:
    """Of rates and thresholds, as floats, so that another machine's last digits do not matter."""
    cdef uint8_t data[16 * MODES]
    cdef Writer writer = Writer(&data[0], sizeof(data), 0)
    cdef int mode
    for mode in range(1, modes.rows.rows + 1):
        put_double(&writer, <float>facts_of(modes, mode).rate)
        put_double(&writer, <float>facts_of(modes, mode).threshold_db)
    return crc32(data, writer.size)


cdef inline uint32_t powers_crc(const Radio* radio) noexcept nogil:
    return crc32(radio.powers.numbers, 8 * radio.powers.rows)


cdef inline size_t curves_size(const ModeBlocks* modes) noexcept nogil:
    return sizeof(float) * CURVE_FLOATS * SPREADS * modes.rows.rows


cdef inline void blur_curves(const ModeBlocks* modes, float* out) noexcept nogil:
    """Every row of learner/curves.pxd, into `curves_size` bytes."""
    cdef float sharp[TAIL_BELOW + POINTS + TAIL_ABOVE]
    cdef double from_db, snr_db
    cdef int index, at, row
    for index in range(modes.rows.rows):
        from_db = facts_of(modes, index + 1).threshold_db - BELOW_DB
        for at in range(TAIL_BELOW + POINTS + TAIL_ABOVE):
            snr_db = from_db + <double>(at - TAIL_BELOW) / POINTS_PER_DB
            # The floor keeps products clear of subnormal numbers, which are slow.
            sharp[at] = exp(clip(interpolate(modes.curves[index], 1, 100, snr_db), -40, 0))
        for row in range(SPREADS):
            blur(sharp, row, out)
            out += CURVE_FLOATS


cdef inline size_t actions_size(const Radio* radio) noexcept nogil:
    return (1 + radio.modes.rows.rows * radio.powers.rows) * sizeof(Segment)


cdef inline void load_facts(RadioFacts* known, const Radio* radio, bint is_relay) noexcept nogil:
    """A planned source's frame carries whole packets. Other rates are not rounded."""
    cdef ModeFacts facts
    cdef int mode, step
    known.modes, known.powers = radio.modes.rows.rows, radio.powers.rows
    for mode in range(1, known.modes + 1):
        facts = facts_of(&radio.modes, mode)
        known.rate[mode], known.threshold_db[mode] = facts.rate, facts.threshold_db
        if radio.bits_per_packet:
            require(radio.powers.reader, 1e-3 <= facts.rate <= 64 and facts.frame_packets > 0)
            if not is_relay:
                known.rate[mode] = facts.frame_packets * radio.bits_per_packet
    for step in range(known.powers):
        known.power_db[step] = first_number(
            radio.powers, step, radio.min_power_db, radio.max_power_db
        )
        require(radio.powers.reader, step == 0 or known.power_db[step] > known.power_db[step - 1])


cdef inline double top_rate_of(const RadioFacts* known) noexcept nogil:
    cdef double top = 0
    cdef int mode
    for mode in range(1, known.modes + 1):
        top = max(top, known.rate[mode])
    return top


cdef inline void load_radio(
    Model* model, const Radio* radio, const RadioFacts* known, Segment* actions, const float* curves
) noexcept nogil:
    """`model.is_relay` must be set, and `actions` zeroed."""
    cdef ModeFacts facts
    cdef int mode, step
    model.modes, model.powers = radio.modes.rows.rows, radio.powers.rows
    model.bits_per_packet = radio.bits_per_packet
    model.robust_mode = radio.robust_mode
    model.curves = curves
    model.rate_scale = 1
    if not model.bits_per_packet:
        model.rate_scale = TOP_RATE / top_rate_of(known)
    for mode in range(1, model.modes + 1):
        facts = facts_of(&radio.modes, mode)
        model.threshold_db[mode], model.packets[mode] = facts.threshold_db, facts.frame_packets
        if facts.group != facts_of(&radio.modes, radio.robust_mode).group:
            model.group[mode] = facts.group
        model.rate[mode] = max(known.rate[mode] * model.rate_scale, LEAST_RATE)
    load_actions(known, actions)
    model.actions = actions
    # Vector loads read past the last mode and power. These values there are never chosen.
    for mode in range(model.modes + 1, model.modes + LANES):
        model.rate[mode], model.threshold_db[mode] = 1, 1e4
    for step in range(max(model.powers, LANES)):
        model.power_db[step] = actions[min(1 + step, model.powers)].max_power_db
        model.energy[step] = actions[min(1 + step, model.powers)].energy
    model.step_db = max(
        (model.power_db[model.powers - 1] - model.power_db[0]) / max(model.powers - 1, 1), 1e-3
    )
    load_arm_steps(model, radio.nominal_step)


cdef inline void load_arm_steps(Model* model, int nominal_step) noexcept nogil:
    """The steps nearest to the budget's power and to each ARM_SPACING_DB below, each once."""
    cdef int arm, step = nominal_step
    cdef double wanted_db
    for arm in range(ARM_POWERS):
        wanted_db = model.power_db[nominal_step] - ARM_SPACING_DB * arm
        while step and model.power_db[step] + model.power_db[step - 1] > 2 * wanted_db:
            step -= 1
        if arm == 0 or step != model.arm_steps[model.arm_powers - 1]:
            model.arm_steps[model.arm_powers] = step
            model.arm_powers += 1


cdef inline void load_actions(const RadioFacts* known, Segment* action) noexcept nogil:
    cdef int mode, step
    action.min_power_db = action.max_power_db = -INFINITY
    for mode in range(1, known.modes + 1):
        for step in range(known.powers):
            action += 1
            action.mode = mode
            action.energy = to_linear(known.power_db[step])
            action.min_power_db = action.max_power_db = known.power_db[step]
