# One controller's state and its two hot paths, `choose` and `take_feedback`.
#
# Both add to sums, which `take_turn` acts on every few frames. A plan's own tables decide until the
# first feedback. From then on an `optimal` plan's learner (src_cython/learner) decides, and any
# other plan's table is shifted by the outer loop (outer_loop.pxd).

from libc.math cimport INFINITY, NAN, isnan
from libc.stdint cimport INT64_MAX, int64_t, uint32_t

from kernel.limits cimport Limit, RadioFacts, within_limit
from kernel.table cimport Segment, Table, energy_in, find_segment, find_uncrowded, power_in
from kernel.table cimport rarely


cdef enum:
    # A turn comes at least this often, with or without feedback.
    TURN_SLOTS = 32
    # A node's tables, as in carq_rt.plan.policy.TABLES. LAST_TRY and VIA_RELAY add up.
    LAST_TRY = 1
    VIA_RELAY = 2
    TABLES = 4
    # As an attempt: the node has nothing to send.
    IDLE = 0
    UNKNOWN = -1
    # A last try that has found no safe slot for this long goes as any other, to free the queue.
    LAST_TRY_PATIENCE = 256


# What a transmitter knows at the start of a slot.
cdef struct Report:
    double snr_db
    # In slots. Anything up to the plan's feedback delay counts as that delay.
    double age
    # NaN if there is none.
    double sr_snr_db
    # The transmission that the most-tried packet waiting would go for, or IDLE.
    int attempt


# What it is told of one frame. `lost`, `relayed`, `slots_ago`, `frame` and `mode` may be UNKNOWN.
cdef struct Feedback:
    int64_t sent
    int64_t failed
    int64_t lost
    int64_t relayed
    int64_t slots_ago
    double relay_airtime
    double relay_energy
    # The frame's length, with the shortest as 1.
    double airtime
    int64_t frame
    # What the host really sent. The power is NaN if it does not say.
    int mode
    double power_db


cdef struct Settings:
    double offset_gain_db
    double target_plr
    double stale_backoff_db
    double planned_age
    double max_age
    # What stands in for every report on a radio that has none; otherwise NaN.
    double assumed_snr_db
    int interval
    int first_attempt
    int transmissions
    # They tell whether a saved state belongs here.
    uint32_t modes_crc
    uint32_t powers_crc
    # Version 1 of a state may have this instead: that of rates rounded to whole packets.
    uint32_t rounded_modes_crc


# What happened since the last turn.
cdef struct Sums:
    double energy
    int64_t sending
    # What frames lasted beyond the one slot that each decision counts.
    double overtime
    int64_t sent
    int64_t failed
    double expected
    # Packets sent in frames whose feedback included the losses.
    int64_t counted
    int64_t lost
    double relay_airtime
    double relay_energy


# Sums that fade with time, for `explain`.
cdef struct Running:
    double sent
    double failed
    double counted
    double lost
    double airtime
    double energy


cdef struct OuterLoop:
    double offset_db
    double probe_db
    int64_t blocked_slots
    int64_t dead_frames
    double before_outage_db
    double after_outage_db
    int trial_frames
    int trial_failures


# All that changes, apart from `last` and the learner. loader/saved_state.pxd lists every field.
cdef struct State:
    # What the outer loop adds to a report now, and what was added for the last decision.
    double offset_db
    double last_offset_db
    double last_report_db
    int last_table
    int64_t last_try_waited
    # The number of the latest decision.
    int64_t last_frame
    # In open loop, how many of the latest decisions were all silence.
    int64_t silent_decisions
    # How often feedback has named a frame that the learner does not remember.
    int64_t forgotten
    # Each counts down to the next turn. Decisions are negative while `choose_plainly` holds.
    int64_t decisions_left
    int64_t frames_left
    bint closed
    # Whether reports go through the learner, which predicts in open loop too.
    bint watched
    Sums sums
    Running running
    OuterLoop outer


cdef enum Trigger:
    TIME
    LIVE_FRAME
    DEAD_FRAME


cdef struct Choice:
    const Segment* segment
    double snr_db


# Takes a Core, and its Report, Feedback, Question or count of slots.
ctypedef int (*LearnerCall)(void* core, void* argument) noexcept nogil


# How the flight recorder of recorder.pxd hears of a Core's calls.
cdef struct Listener:
    void (*decided)(void* core, const Report* report, Choice choice) noexcept nogil
    void (*answered)(void* core, const Feedback* feedback) noexcept nogil
    # The host's clock.
    int64_t slot


cdef struct Core:
    # The table for a first attempt.
    Table table
    const Segment* last
    State state
    Settings settings
    # Those that the plan lacks repeat an earlier one; without VIA_RELAY tables they are NULL.
    const Table* tables[TABLES]
    # Through pointers, so that these are compiled once and never inlined.
    Choice (*choose)(
        Core* core, double snr_db, double age, double sr_snr_db, int attempt
    ) noexcept nogil
    void (*take_feedback)(Core* core, const Feedback* feedback) noexcept nogil
    void (*take_turn)(Core* core, Trigger trigger) noexcept nogil
    void* learner
    # The learner's actions. It gives a number among them, or in open loop -1.
    const Segment* actions
    LearnerCall learner_decide
    LearnerCall learner_feedback
    LearnerCall learner_preview
    LearnerCall learner_turn
    # NULL unless frames are recorded. A copy of a controller does not share it.
    Listener* listener
    const RadioFacts* radio
    Limit limit
    # Whether the limit changed the table's last decision, and what was sent in its place.
    bint substituted
    Segment substitute


cdef inline double airtime_of(const Sums* sums, int64_t slots) noexcept nogil:
    return slots + sums.overtime + sums.relay_airtime


cdef inline Report first_report(const Core* core, double snr_db, double age) noexcept nogil:
    return Report(snr_db, age, NAN, core.settings.first_attempt)


cdef inline Feedback plain_feedback(int64_t sent, int64_t failed) noexcept nogil:
    return Feedback(sent, failed, UNKNOWN, UNKNOWN, UNKNOWN, 0, 0, 1, UNKNOWN, UNKNOWN, NAN)


cdef inline Feedback feedback_of_slot(
    int64_t sent, int64_t failed, int64_t relayed, int64_t slots_ago
) noexcept nogil:
    cdef Feedback feedback = plain_feedback(sent, failed)
    feedback.relayed, feedback.slots_ago = relayed, slots_ago
    return feedback


cdef inline bint states_action(const Feedback* feedback) noexcept nogil:
    return feedback.mode != UNKNOWN or not isnan(feedback.power_db)


cdef inline const Segment* last_action(const Core* core) noexcept nogil:
    return &core.substitute if core.substituted else core.last


cdef inline bint is_plain(const Core* core) noexcept nogil:
    """Whether `choose_plainly` may stand in for `choose` before any feedback."""
    return isnan(core.settings.assumed_snr_db) and not (
        core.table.crowded
        or core.state.watched
        or core.limit.in_force
        or core.substituted
        or core.listener != NULL
    )


cdef inline void leave_plain_path(Core* core) noexcept nogil:
    if core.state.decisions_left < 0:
        core.state.decisions_left = INT64_MAX


cdef inline void number_decision(State* state, const Segment* segment) noexcept nogil:
    """With a mask, as a branch on a fading link's silence would be slow, and so is an index."""
    state.last_frame += 1
    state.silent_decisions = (state.silent_decisions + 1) & -<int64_t>(segment.mode == 0)


cdef inline Choice choose_plainly(Core* core, double snr_db) noexcept nogil:
    """`choose` for a first attempt before any feedback, when there is nothing to add or count."""
    core.state.last_report_db = snr_db
    cdef const Segment* segment = find_uncrowded(&core.table, snr_db)
    core.last = segment
    number_decision(&core.state, segment)
    return Choice(segment, snr_db)


cdef inline double discount(const Core* core, double snr_db, double age) noexcept nogil:
    """The SNR to assume from a report of this age."""
    if age <= core.settings.planned_age:
        return snr_db
    if age <= core.settings.max_age:
        return snr_db - core.settings.stale_backoff_db * (age - core.settings.planned_age)
    return -INFINITY


cdef inline int table_for(const Core* core, int attempt, bint via_relay) noexcept nogil:
    """A frame for a relay needs care one attempt sooner, as the relay must still send it on."""
    return VIA_RELAY * via_relay + (attempt + via_relay >= core.settings.transmissions)


cdef inline bint prefers_relay(
    const Core* core, int attempt, bint sends_directly, double direct_value, double relayed_value
) noexcept nogil:
    """A last transmission is lost on a relay, so it goes that way only to free the queue."""
    if attempt >= core.settings.transmissions:
        return not sends_directly
    return relayed_value > direct_value


cdef inline Choice look_up(const Core* core, const Report* report, int* table) noexcept nogil:
    """The answer of the plan's tables, and which of them gave it."""
    cdef int via, attempt = report.attempt
    cdef Choice choice, relayed
    table[0] = table_for(core, attempt, False)
    choice.snr_db = discount(core, report.snr_db, report.age) + core.state.offset_db
    choice.segment = find_segment(core.tables[table[0]], choice.snr_db)
    if core.tables[VIA_RELAY] != NULL:
        via = table_for(core, attempt, True)
        relayed.snr_db = discount(core, report.sr_snr_db, report.age)
        relayed.segment = find_segment(core.tables[via], relayed.snr_db)
        if relayed.snr_db > -INFINITY and relayed.segment.mode and prefers_relay(
            core, attempt, choice.segment.mode, choice.segment.value, relayed.segment.value
        ):
            table[0] = via
            return relayed
    return choice


cdef inline Choice limited(
    const Core* core, Choice choice, int table, Segment* substitute
) noexcept nogil:
    if rarely(core.limit.in_force):
        choice.segment = within_limit(
            &core.limit, core.radio, core.tables[table], choice.segment, choice.snr_db, substitute
        )
    return choice


cdef inline Report as_taken(const Core* core, Report report) noexcept nogil:
    """A radio with no reports has one assumed, and a last try does not wait for ever."""
    if rarely(not isnan(core.settings.assumed_snr_db)):
        report.snr_db, report.age = core.settings.assumed_snr_db, 0
    if rarely(core.state.last_try_waited >= LAST_TRY_PATIENCE):
        if report.attempt >= core.settings.transmissions:
            report.attempt = core.settings.first_attempt
    return report


cdef inline Choice choose(
    Core* core, double snr_db, double age, double sr_snr_db, int attempt
) noexcept nogil:
    """One slot's decision. Every slot needs one, if only for an IDLE attempt."""
    cdef State* state = &core.state
    cdef Report given = Report(snr_db, age, sr_snr_db, attempt), report = as_taken(core, given)
    cdef Choice choice = Choice(NULL, 0)
    if rarely(state.decisions_left == 0):
        core.take_turn(core, TIME)
    state.decisions_left -= 1
    state.last_offset_db = state.offset_db
    core.substituted = False
    cdef int action = core.learner_decide(core, &report) if state.watched else -1
    if action >= 0:
        core.last = choice.segment = core.actions + action
    elif attempt == IDLE:
        state.last_report_db = NAN
        core.last = choice.segment = core.table.idle
    else:
        choice = choose_from_tables(core, &report)
    cdef bint last_try = attempt >= core.settings.transmissions
    state.last_try_waited = (state.last_try_waited + 1) * (last_try & (choice.segment.mode == 0))
    if state.closed:
        state.sums.energy += energy_in(choice.segment, choice.snr_db)
        state.sums.sending += choice.segment.mode != 0
    else:
        # What was noted here would go stale under `choose_plainly`, which notes less.
        state.decisions_left = INT64_MAX
    if rarely(core.listener != NULL):
        core.listener.decided(core, &given, choice)
    return choice


cdef inline Choice choose_from_tables(Core* core, const Report* report) noexcept nogil:
    cdef State* state = &core.state
    cdef Choice choice = look_up(core, report, &state.last_table)
    state.last_report_db = discount(core, report.snr_db, report.age)
    core.last = choice.segment
    choice = limited(core, choice, state.last_table, &core.substitute)
    core.substituted = choice.segment != core.last
    # A learner that watches has numbered the decision already.
    state.last_frame -= state.watched
    number_decision(state, choice.segment)
    return choice


cdef inline double power_of(Choice choice) noexcept nogil:
    return power_in(choice.segment, choice.snr_db)


cdef inline void add_to_sums(Sums* sums, const Feedback* feedback) noexcept nogil:
    sums.sent += feedback.sent
    sums.failed += feedback.failed
    sums.relay_airtime += feedback.relay_airtime
    sums.relay_energy += feedback.relay_energy
    if feedback.lost >= 0:
        sums.counted += feedback.sent
        sums.lost += feedback.lost


cdef inline double expected_failures(const Core* core, const Feedback* feedback) noexcept nogil:
    """For the outer loop, which moves its offset by what fails beyond this."""
    if rarely(feedback.mode != UNKNOWN) and feedback.mode != last_action(core).mode:
        # The host's own mode says nothing of the table's.
        return feedback.failed
    # Under a limit, success does not show that the table could be bolder.
    return 0 if core.substituted else feedback.sent * core.last.per


cdef inline void take_feedback(Core* core, const Feedback* feedback) noexcept nogil:
    core.state.frames_left -= 1
    if core.learner != NULL:
        core.learner_feedback(core, <Feedback*>feedback)
    else:
        add_to_sums(&core.state.sums, feedback)
        core.state.sums.expected += expected_failures(core, feedback)
        # In one comparison: something was sent, and all of it failed.
        if max(feedback.sent, 1) == feedback.failed:
            core.take_turn(core, DEAD_FRAME)
    if rarely(core.listener != NULL):
        core.listener.answered(core, feedback)
    if rarely(core.state.frames_left <= 0):
        core.take_turn(core, LIVE_FRAME if feedback.sent else TIME)
