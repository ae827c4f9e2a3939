# Asks the CPU for the memory that a link's next call will need. It changes no result.
#
# A link takes over 200 cache lines, and a usual call touches about 30. In a large bank none of them
# is in the cache. So the bank asks for them a few links ahead, in two stages: first the lines at
# fixed places, and then those whose places depend on what the first ones hold.
#
# The ranges here follow the order of the fields in state.pxd and kernel/core.pxd.

from libc.stdint cimport int64_t

from kernel.core cimport Core
from kernel.table cimport clip, rarely
from learner.answers cimport key_of
from learner.channel cimport ABSURD_DB, level_of
from learner.evidence cimport is_due
from learner.overdrive cimport LOWEST_STRESS_DB
from learner.predictor cimport CLOSED_SPACING, back_from
from learner.records cimport record_of
from learner.state cimport ANSWERS, ARM_SENT, DIRECT, FRAMES_ANSWERED, LATEST, MODE_ROWS, ORDER
from learner.state cimport POINTS_PER_DB, RING, STRESSES
from learner.state cimport Belief, Channel, Errors, Learner, Link, Predictor, mode_row
from loader.tables cimport CACHE_LINE


cdef extern from *:
    """
    /* GCC drops the calls of a function that only prefetches. The empty asm prevents that. */
    #define carq_fetch(address) do { __builtin_prefetch(address); __asm__ volatile(""); } while (0)
    """
    void fetch "carq_fetch"(const void* address) noexcept nogil


cdef inline void fetch_range(const void* start, const void* end) noexcept nogil:
    cdef const char* line = <const char*>start
    while line < <const char*>end:
        fetch(line)
        line += CACHE_LINE
    fetch(<const char*>end - 1)


cdef inline void first_for_decision(const Core* core, const Learner* learner) noexcept nogil:
    """`learner` is the core's. Reading that pointer from the core would wait for memory."""
    cdef const Link* link = &learner.links[DIRECT]
    fetch_range(&core.last, &core.state.sums.overtime)
    fetch_range(&core.settings.planned_age, &core.substitute)
    fetch_range(learner, &learner.ack_delay)
    fetch_range(&link.belief.batch.frames, link.channel.predictor.weights)


cdef inline void second_for_decision(
    const Core* core, const Learner* learner, double snr_db
) noexcept nogil:
    cdef const Link* link = &learner.links[DIRECT]
    # The forecast that will be made from the report is usually within 2 dB of it.
    cdef int key = key_of(learner, &link.belief, clip(snr_db, -ABSURD_DB, ABSURD_DB), 0, False)
    fetch(&learner.answers.kept[(key - 2 * POINTS_PER_DB) & (ANSWERS - 1)])
    fetch(&learner.answers.kept[(key + 2 * POINTS_PER_DB) & (ANSWERS - 1)])
    fetch(record_of(learner, DIRECT, learner.frame + 1))
    fetch_errors(&link.channel)
    fetch(&link.corrections.mode_loss_db[core.last.mode])
    if learner.model.horizon:
        fetch_predictor(&link.channel.predictor, learner.slot + 1 - learner.model.delay)
    if rarely(is_due(&link.belief, learner.slot + 1)):
        fetch_range(&link.belief, &link.belief.batch.frames)
    if rarely(core.state.decisions_left == 0):
        fetch_turn(core, learner)


cdef inline void fetch_errors(const Channel* channel) noexcept nogil:
    """Those of the levels on both sides of the latest forecast."""
    cdef const Errors* below = &channel.by_level[<int>level_of(channel.forecast_db)]
    fetch(below)
    fetch(&below[1].variance)


cdef inline void fetch_predictor(const Predictor* predictor, int64_t slot) noexcept nogil:
    """For the report that was measured in `slot`."""
    cdef const double* reports = back_from(predictor, slot)
    cdef const double* weights = predictor.weights[predictor.chosen % LATEST]
    fetch(reports)
    fetch(reports + ORDER - 1)
    fetch(reports + RING)
    fetch(weights)
    fetch(weights + ORDER)
    if rarely(slot >= predictor.trained_slot + CLOSED_SPACING):
        fetch_range(predictor.weights, predictor.amplitudes)
        fetch(&predictor.interpolated[slot & (RING - 1)])


cdef inline void fetch_turn(const Core* core, const Learner* learner) noexcept nogil:
    cdef const Link* link = &learner.links[DIRECT]
    fetch_range(&core.state.running, &core.state.outer)
    fetch_range(&learner.ack_delay, learner.answers.kept)
    fetch_range(&link.overdrive, &link.overdrive + 1)
    fetch_range(mode_row(learner, ARM_SENT), mode_row(learner, FRAMES_ANSWERED))


cdef inline void first_for_feedback(const Core* core, const Learner* learner) noexcept nogil:
    cdef const Link* link = &learner.links[DIRECT]
    fetch_range(&core.last, &core.state.running)
    fetch_range(&core.take_feedback, &core.radio)
    fetch_range(learner, &learner.budget.log_power_price)
    fetch_range(&link.belief.batch.frames, &link.channel.predictor)


cdef inline void second_for_feedback(
    const Core* core, const Learner* learner, bint all_failed
) noexcept nogil:
    """Most feedback is about the latest decision."""
    cdef const Link* link = &learner.links[DIRECT]
    cdef const Belief* belief = &link.belief
    cdef int row, mode = core.last.mode
    if not mode:
        return
    cdef double forecast_db = link.channel.forecast_db
    cdef double stress = (
        learner.model.threshold_db[mode] + 2 * core.last.max_power_db - LOWEST_STRESS_DB + 0.5
    )
    fetch(record_of(learner, DIRECT, learner.sent_frame))
    fetch_errors(&link.channel)
    fetch(&link.corrections)
    fetch(&link.corrections.mode_loss_db[mode])
    fetch(&link.corrections.mode_floor[mode])
    fetch(&link.corrections.group_dead[mode])
    fetch(&link.overdrive.under[0][<int>clip(stress, 0, STRESSES - 1)])
    fetch(&link.overdrive.under[1][<int>clip(stress + 2 * forecast_db, 0, STRESSES - 1)])
    fetch_range(&belief.now, &belief.batch.frames)
    for row in range(FRAMES_ANSWERED, MODE_ROWS):
        fetch(mode_row(learner, row) + mode)
    if rarely(all_failed or is_due(belief, learner.slot + 1)):
        fetch_range(belief, &belief.now)
    if rarely(all_failed):
        fetch_range(&link.overdrive, &link.overdrive + 1)
