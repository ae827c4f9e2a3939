# Builds one node's controller from a binary plan, in memory that the caller owns. Python's
# `Controller` and libcarq both start here.

from libc.math cimport NAN
from libc.stdint cimport INT32_MAX, INT64_MAX
from libc.string cimport memset

from kernel.calls cimport close_loop, put_limit
from kernel.core cimport LAST_TRY, TABLES, TURN_SLOTS, Core, Settings
from kernel.core cimport choose, is_plain, table_for, take_feedback
from kernel.limits cimport Limit, RadioFacts, no_limit
from kernel.table cimport Segment, Table
from kernel.turn cimport take_turn
from learner.attachment cimport attach
from learner.state cimport Learner, Model
from loader.blocks cimport Row, flag, integer, number, require, row_at
from loader.learning cimport load_learning
from loader.modes cimport actions_size, load_facts, load_radio, modes_crc, powers_crc
from loader.sections cimport Radio, Sections
from loader.tables cimport Limits, claim, load_table, padded, table_size


cdef inline bint learns(const Sections* plan) noexcept nogil:
    return plan.node.learning.rows != 0


cdef inline size_t controller_size(const Sections* plan) noexcept nogil:
    """The bytes that `load_controller` takes."""
    cdef size_t size = padded(sizeof(RadioFacts))
    cdef int table
    for table in range(TABLES):
        if plan.node.tables[table].rows:
            size += padded(sizeof(Table)) + table_size(plan.node.tables[table])
    if learns(plan):
        size += padded(sizeof(Model)) + padded(sizeof(Learner)) + padded(actions_size(&plan.radio))
    return size


cdef inline bint load_controller(
    Core* core, const Sections* plan, char* memory, const float* curves
) noexcept nogil:
    """`memory` must be zeroed. A node that learns needs `curves`, from `blur_curves`.

    The result points into both, but not into the plan. If False, the reader has the fault.
    """
    cdef Learner* learner
    cdef Model* model
    cdef RadioFacts* known = <RadioFacts*>claim(&memory, sizeof(RadioFacts))
    memset(core, 0, sizeof(Core))
    load_facts(known, &plan.radio, plan.is_relay)
    core.radio = known
    load_settings(&core.settings, plan)
    load_tables(core, plan, &memory)
    if learns(plan):
        learner = <Learner*>claim(&memory, sizeof(Learner))
        model = <Model*>claim(&memory, sizeof(Model))
        model.is_relay = plan.is_relay
        load_radio(model, &plan.radio, known, <Segment*>memory, curves)
        load_learning(model, learner, &plan.node, &core.settings)
        attach(core, learner)
        core.settings.interval = INT32_MAX
        core.state.watched = learner.model.predicts
    cdef Limit limit = no_limit(known.modes, known.powers, plan.radio.robust_mode)
    put_limit(core, &limit)
    core.state.last_table = table_for(core, core.settings.first_attempt, False)
    core.table = core.tables[core.state.last_table][0]
    core.last = core.table.idle
    core.state.last_report_db = NAN
    core.choose = choose
    core.take_feedback = take_feedback
    core.take_turn = take_turn
    core.state.decisions_left = INT64_MAX
    if is_plain(core):
        core.state.decisions_left = -1
    if plan.reader.fault == NULL and not plan.radio.bits_per_packet:
        # With no plan there are no tables, so the learner decides from the start.
        close_loop(core)
    return plan.reader.fault == NULL


cdef inline void load_settings(Settings* settings, const Sections* plan) noexcept nogil:
    cdef Row row = row_at(plan.node.settings, 0)
    settings.modes_crc = modes_crc(&plan.radio.modes)
    settings.powers_crc = powers_crc(&plan.radio)
    settings.rounded_modes_crc = settings.modes_crc
    settings.first_attempt = 1 + plan.is_relay
    settings.target_plr = number(&row, 1e-7, 1)
    settings.stale_backoff_db = number(&row, 0, 100)
    settings.planned_age = integer(&row, 0, 1000)
    settings.max_age = number(&row, settings.planned_age, 1 << 30)
    settings.transmissions = integer(&row, 1, 16)
    cdef bint unreported = flag(&row)
    cdef double mean_db = number(&row, -200, 200)
    settings.assumed_snr_db = mean_db if unreported else NAN
    settings.offset_gain_db = number(&row, 0, 10)
    settings.interval = integer(&row, 0, TURN_SLOTS) or TURN_SLOTS


cdef inline void load_tables(Core* core, const Sections* plan, char** memory) noexcept nogil:
    """Where the plan has no table for a last try, the usual table is used."""
    cdef const Radio* radio = &plan.radio
    cdef Limits limits = Limits(radio.modes.rows.rows, radio.min_power_db, radio.max_power_db)
    cdef Table* table
    cdef int index
    for index in range(TABLES):
        if plan.node.tables[index].rows:
            require(plan.reader, not index & LAST_TRY or core.tables[index - LAST_TRY] != NULL)
            core.tables[index] = table = <Table*>claim(memory, sizeof(Table))
            load_table(table, plan.node.tables[index], limits, memory)
        elif index & LAST_TRY:
            core.tables[index] = core.tables[index - LAST_TRY]
