# What one gap cannot explain: modes that differ from their table, and reports whose scale is
# off. Each correction climbs the outcomes' likelihood in small steps.

from libc.stdint cimport int64_t

from kernel.lanes cimport LANES, lane, load, spread, store, total
from kernel.table cimport Segment, clip
from learner.belief cimport Evidence, find_evidence, products_of, weigh
from learner.channel cimport errors_at
from learner.curves cimport curve_places, row_of
from learner.state cimport POINTS_PER_DB, Corrections, Errors, Link, Model, Outlook


cdef extern from *:
    # The step of each correction, for a unit slope of the log likelihood. Larger learns sooner,
    # and wanders more.
    const float MODE_LOSS_GAIN "0.035f"
    const float REPORT_TILT_GAIN "3e-4f"
    # Outcomes show only a mode's loss less the gap, so the two could sink together without end, and
    # leave the unused modes looking hopeless. A mode learns no better than this; the gap does.
    const float LEAST_MODE_LOSS_DB "(-1.0f)"
    # Added to an outcome's variance, so that one surprise cannot throw a correction far.
    const float LEAST_OUTCOME_VARIANCE "0.01f"
    # A mode's floor is the running share of its frames that it was to blame for. Blame is in
    # proportion to the floor, so FLOOR_SEED is added to let it grow from 0.
    const float FLOOR_GAIN "0.07f"
    const float FLOOR_SEED "0.002f"
    # What a frame that gets through leaves of it. Else a floor could excuse a gap that is too high.
    const float FLOOR_KEPT "0.8f"
    # The share of a mode's loss, and of its floor, that is forgotten with each frame. More tries a
    # mode that was written off sooner, and loses more frames to one that stays dead.
    const float MODE_LOSS_LEAK "3e-5f"
    const float FLOOR_LEAK "3e-4f"
    # The chances, with each frame, that a group of modes dies, and that a dead one returns.
    const float GROUP_DEATH "1e-4f"
    const float GROUP_RETURN "2e-3f"
    # The share of a mode's step that the rest of its group takes too.
    const float GROUP_SHARE "0.5f"
    # Less tries the easier modes of a dead group sooner, and loses more frames to them.
    const float EASIER_SHARE "0.15f"
    # Where a safer mode could tell a low gap from collisions, a dead frame fits those less by this
    # share, so that it is tried. Else collisions could excuse any action.
    const float COLLISION_DOUBT "0.1f"
    # It fades as collisions near this share, where so few frames tell that doubt would prevail.
    const double SURE_SHARE "0.77"
    # The weight of a frame in the running means that `explain` reports, and in `partial_share`.
    const double MEAN_GAIN "(1.0 / 1024)"
    const float PARTIAL_GAIN "0.02f"
    # Added to what decays, to keep it clear of subnormal numbers, which are slow.
    const float TINY "1e-12f"


cdef inline double rounded(double snr_db) noexcept nogil:
    """The middle of the bin that holds `snr_db`, which is above -1000. A bin has one decision."""
    cdef int point = <int>(snr_db * POINTS_PER_DB + 4000)
    point -= point - 4000 > snr_db * POINTS_PER_DB
    return (point - 3999.5) * (1.0 / POINTS_PER_DB)


cdef inline Outlook outlook_of(const Link* link, double forecast_db) noexcept nogil:
    cdef float middle_db = rounded(forecast_db)
    cdef Errors errors = errors_at(&link.channel, middle_db)
    return Outlook(
        link,
        middle_db + errors.bias_db + link.corrections.report_tilt * lever_db(link, middle_db),
        row_of(errors.variance + link.corrections.extra_variance),
    )


cdef inline float lever_db(const Link* link, float forecast_db) noexcept nogil:
    """The reports' scale is taken to turn about their mean."""
    return forecast_db - link.channel.overall.bias_db


cdef inline void learn(
    const Model* model,
    Link* link,
    Outlook outlook,
    const Segment* action,
    float sent,
    float failed,
    float optimism,
) noexcept nogil:
    """From one frame, which was sent on this outlook."""
    cdef Corrections* corrections = &link.corrections
    cdef float* mode_loss_db = &corrections.mode_loss_db[action.mode]
    cdef float* mode_floor = &corrections.mode_floor[action.mode]
    cdef const float* now = link.belief.now.chance
    cdef float own_floor = mode_floor[0] + FLOOR_SEED, share = failed / sent
    cdef float dead = corrections.group_dead[action.mode], clear = link.belief.clear
    cdef float floor = own_floor + (1 - own_floor) * dead
    cdef float margin_db = (
        outlook.snr_db + link.belief.lowest_db + <float>action.max_power_db
        - model.threshold_db[action.mode] - mode_loss_db[0]
    )
    cdef const float* curve = model.curves + <int>lane(
        curve_places(spread(action.mode), outlook.row, spread(margin_db)), 0
    )
    cdef Evidence evidence
    # Packets that fail together are one trial, and those that fail singly count as two at most.
    cdef float trials = min(sent, <float>1 + corrections.partial_share)
    cdef float doubt = COLLISION_DOUBT * max(1 - link.interference * (1 / SURE_SHARE), 0.0)
    doubt *= action.mode != model.robust_mode
    find_evidence(&evidence, &link.belief, curve, floor, trials, share, 1 - doubt)
    # The PER that was expected, and what it would have been with 1 dB more and 1 dB less.
    cdef float per = total(products_of(now, curve)), exposed = clear * (1 - floor)
    cdef float more = total(products_of(now - 1, curve)), less = total(products_of(now + 1, curve))
    # A frame that was bound to fail, as one that is meant for a relay, gives no ground for hope.
    cdef float collided = weigh(&link.belief, &evidence, optimism * max(1 - per, 0.0))

    # The log likelihood's slopes: by the PER, and then by the SNR.
    cdef float expected = 1 - exposed * (1 - per)
    cdef float by_per = (
        (share - expected) * exposed / (expected * (1 - expected) + LEAST_OUTCOME_VARIANCE)
    )
    # What a dead group explains is no fault of the mode's.
    dead *= (share == 1) * (clear + (1 - clear) * evidence.collided) / evidence.overall
    cdef float by_snr = by_per * (more - less) / 2 * (1 - dead)
    add_loss(mode_loss_db, -MODE_LOSS_GAIN * by_snr)
    cdef float by_tilt = by_snr * lever_db(link, outlook.snr_db)
    corrections.report_tilt = clip(corrections.report_tilt + REPORT_TILT_GAIN * by_tilt, -0.6, 0.6)
    if model.group[action.mode]:
        teach_group(model, corrections, action.mode, -MODE_LOSS_GAIN * by_snr, dead)
    cdef float blame = own_floor * (clear * (share == 1) / evidence.overall - (1 - collided))
    mode_floor[0] = clip(mode_floor[0] + FLOOR_GAIN * blame * (1 - dead), 0, 0.99)
    mode_floor[0] *= 1 if share == 1 else FLOOR_KEPT
    if failed:
        corrections.partial_share += PARTIAL_GAIN * (1 - share - corrections.partial_share) + TINY
    link.interference += MEAN_GAIN * (collided - link.interference) + TINY
    link.loss_db += MEAN_GAIN * (mode_loss_db[0] - link.belief.mean_db - link.loss_db)


cdef inline void teach_group(
    const Model* model, Corrections* corrections, int taught, float step_db, float dead
) noexcept nogil:
    cdef int mode
    cdef float chance
    cdef bint is_easier
    for mode in range(1, model.modes + 1):
        if model.group[mode] == model.group[taught]:
            add_loss(&corrections.mode_loss_db[mode], GROUP_SHARE * step_db * (mode != taught))
            # The gap may be overrated, so a dead frame tells less of the group's easier modes.
            is_easier = model.threshold_db[mode] < model.threshold_db[taught]
            chance = corrections.group_dead[mode]
            chance = min(dead, chance + EASIER_SHARE * (dead - chance)) if is_easier else dead
            corrections.group_dead[mode] = min(chance + GROUP_DEATH, <float>0.99)


cdef inline void add_loss(float* loss_db, float step_db) noexcept nogil:
    """A loss that a plan has put under the least may stay there."""
    loss_db[0] = clip(loss_db[0] + step_db, min(loss_db[0], LEAST_MODE_LOSS_DB), 100)


cdef inline void leak(const Model* model, Corrections* corrections, int64_t frames) noexcept nogil:
    cdef float* values
    cdef int part
    for part in range(model.modes // LANES + 1):
        values = corrections.mode_loss_db + part * LANES
        store(values, load(values) * spread(1 - frames * MODE_LOSS_LEAK) + spread(TINY))
        values = corrections.mode_floor + part * LANES
        store(values, load(values) * spread(1 - frames * FLOOR_LEAK) + spread(TINY))
        values = corrections.group_dead + part * LANES
        store(values, load(values) * spread(1 - frames * GROUP_RETURN) + spread(TINY))
