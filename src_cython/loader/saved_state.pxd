# All that a controller has come to know, as bytes that every machine and later release can read.
#
# state_walk.pxd has the layout. A section's fields never change: add new ones in a new section.
# Each field has the range that a running controller keeps it in. Nothing outside that is loaded.

from libc.math cimport INFINITY
from libc.stdint cimport INT32_MAX, INT64_MAX, int64_t, uint8_t, uint32_t, uint64_t

from kernel.calls cimport set_limit
from kernel.core cimport TABLES, TURN_SLOTS, Core, OuterLoop, Running, State, Sums, is_plain
from kernel.limits cimport fixed_action
from kernel.table cimport Table
from learner.state cimport DIRECT, Learner, Model
from loader.cloning cimport clone, keep_hosts_settings
from loader.container cimport CHECKSUM_BYTES, HEADER_BYTES, MAGIC_BYTES, Format, Writer
from loader.container cimport container_fault, seal, start_container, word_at
from loader.saved_learner cimport walk_learner
from loader.state_walk cimport MOST, MOST_COUNT, Walk, count, end_section, expect, optional, real
from loader.state_walk cimport MOST_DB, same, section, small, walk_bits


cdef inline Format state_format() noexcept nogil:
    return Format(
        "CARQSTAT",
        2,
        "the state is empty",
        "this is not a controller's saved state",
        "the state is cut short",
        "the state is longer than its header says",
        "the state is damaged, as its checksum is wrong",
        "the state's format is newer than this release; upgrade carq-rt",
    )


cdef inline size_t save_state(const Core* core, void* data, size_t room) noexcept nogil:
    """Returns the size. The bytes are a whole state only if that is at most `room`."""
    cdef Writer writer = start_container(state_format(), data, room)
    cdef Walk walk = Walk(writer, state_format().version, NULL, 0, 0, 0, NULL)
    walk_core(&walk, <Core*>core)
    end_section(&walk)
    return seal(&walk.writer)


cdef inline const char* load_state(
    Core* core, const Core* fresh, const void* data, size_t size
) noexcept nogil:
    """Gives NULL, or the fault with nothing changed. What the state lacks is taken from `fresh`."""
    cdef const uint8_t* loaded = <const uint8_t*>data
    cdef const char* fault = container_fault(state_format(), loaded, size)
    cdef size_t end = size - CHECKSUM_BYTES
    cdef Core draft
    cdef Learner learner
    if fault != NULL:
        return fault
    cdef Writer place = Writer(NULL, 0, HEADER_BYTES)
    cdef uint32_t version = word_at(loaded + MAGIC_BYTES)
    cdef Walk walk = Walk(place, version, loaded, end, end, 0, NULL)
    clone(&draft, &learner, fresh)
    walk_core(&walk, &draft)
    if expect(&walk, walk.version > 1 or walk.writer.size == end):
        # The state is for the same modes and powers, so the limit fits.
        keep_hosts_settings(&draft, core)
        clone(core, core.learner, &draft)
        core.listener = draft.listener
    return walk.fault


cdef inline const Model* model_of(const Core* core) noexcept nogil:
    if core.learner == NULL:
        return NULL
    return (<const Learner*>core.learner).model


cdef inline void walk_core(Walk* walk, Core* core) noexcept nogil:
    cdef Learner* learner = <Learner*>core.learner
    cdef const Model* model = model_of(core)
    expect(walk, section(walk, "FIT", 0, 1))
    cdef uint32_t modes_crc = walk_bits(walk, core.settings.modes_crc, 4)
    cdef bint is_rounded = walk.version == 1 and modes_crc == core.settings.rounded_modes_crc
    if modes_crc != core.settings.modes_crc and not is_rounded and walk.fault == NULL:
        walk.fault = "the state is for other modes"
    same(walk, core.settings.powers_crc, "the state is for other power limits or steps")
    same(walk, core.settings.first_attempt - 1, "the state is for the other role")
    same(
        walk,
        0 if model == NULL else model.links + 4 * model.reported[DIRECT],
        "the state is for a plan with another scheme, other relays or other reports",
    )
    if section(walk, "COR", 0, 1):
        walk_state(walk, &core.state)
    if section(walk, "OUT", 0, 1):
        walk_outer_loop(walk, &core.state.outer)
    # Before the learner, whose kept answers a new limit would drop.
    if section(walk, "LIM", 0, 2):
        walk_limit(walk, core)
    if learner != NULL:
        walk_learner(walk, learner, model)
    if section(walk, "LAS", 0, 1):
        walk_last_decision(walk, core)
    if section(walk, "FRA", 0, 2):
        walk_frame_numbers(walk, &core.state)
    elif learner != NULL and walk.fault == NULL:
        core.state.last_frame = learner.frame
    if expect(walk, core.state.decisions_left >= 0 or not core.state.closed):
        core.state.watched = learner != NULL and (core.state.closed or model.predicts)
        if not core.state.closed:
            core.state.decisions_left = (
                -1 if core.state.decisions_left < 0 and is_plain(core) else INT64_MAX
            )


cdef inline void walk_frame_numbers(Walk* walk, State* state) noexcept nogil:
    count(walk, &state.last_frame, 0, MOST_COUNT)
    count(walk, &state.silent_decisions, 0, MOST_COUNT)
    count(walk, &state.forgotten, 0, MOST_COUNT)


cdef inline void walk_limit(Walk* walk, Core* core) noexcept nogil:
    """The limit, and what it made of the table's last decision: a mode of -1 if it kept that."""
    cdef uint64_t modes = walk_bits(walk, core.limit.modes, 8)
    cdef double max_power_db = core.limit.max_power_db
    cdef double power_db = core.substitute.max_power_db if core.substituted else 0
    cdef int mode = core.substitute.mode if core.substituted else -1
    real(walk, &max_power_db, -INFINITY, INFINITY)
    small(walk, &mode, -1, core.radio.modes)
    real(walk, &power_db, -MOST_DB if mode else -INFINITY, MOST_DB)
    if expect(walk, True):
        expect(walk, set_limit(core, modes, max_power_db) == NULL)
        core.substituted, core.substitute = mode >= 0, fixed_action(mode, power_db)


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


cdef inline void walk_sums(Walk* walk, Sums* sums, Running* running) noexcept nogil:
    real(walk, &sums.energy, -MOST, MOST)
    count(walk, &sums.sending, 0, 2 * TURN_SLOTS)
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
