# What one gap cannot explain: modes that differ from their table, and packets that are lost at any
# margin. Each correction climbs the outcomes' likelihood in small steps.

from libc.stdint cimport int64_t

from kernel.lanes cimport LANES, Lanes, clip_float, load, spread, store, total
from kernel.table cimport rarely
from learner.belief cimport products_of
from learner.channel cimport errors_at
from learner.curves cimport curve_place, row_of
from learner.evidence cimport Verdict, add_ends, add_floor, add_outcome, is_due, is_settled, update
from learner.overdrive cimport find_stresses, weigh_overdrive
from learner.state cimport LIMITS, POINTS_PER_DB, TINY, Belief, Corrections, Errors, Link, Model
from learner.state cimport Outlook


cdef extern from *:
    # The step of a mode's loss, for a unit slope of the log likelihood. Larger learns sooner, and
    # wanders more.
    const float MODE_LOSS_GAIN "0.035f"
    # Above this risk few frames fail, so a mode's loss is learned slowly. It is then forgotten more
    # slowly too, or it would never be learned.
    const float STRICT_RISK "12.0f"
    # Above STRICT_RISK, steps toward a loss of 0 are larger by up to this share. Without that, the
    # loss of a mode that fits its curve would drift.
    const float RETURN_SHARE "0.75f"
    # Added to an outcome's variance, so that one surprise cannot throw a correction far.
    const float LEAST_OUTCOME_VARIANCE "0.01f"
    # A mode's floor is the running share of its frames that it was to blame for. Blame is in
    # proportion to the floor, so FLOOR_SEED is added to let it grow from 0.
    const float FLOOR_GAIN "0.08f"
    const float FLOOR_SEED "0.002f"
    # The same for the floor under single packets.
    const float PACKET_SEED "0.015f"
    # The weight of a frame in the floor under packets, and in `partial_share`. A frame that gets
    # through also takes this share off its mode's floor, as a floor could hide too high a gap.
    const float SHARE_GAIN "0.02f"
    # The probability, with each frame, that a mode changes. So much of its loss and floor is
    # forgotten, and its group dies with this probability. A higher one tries a dead mode again
    # sooner, and loses more frames to a mode that stays dead.
    const float MODE_CHANGE "1e-4f"
    # The probability, with each frame, that a dead group returns.
    const float GROUP_RETURN "2e-3f"
    # The weight of a frame in the running means that `explain` reports.
    const double MEAN_GAIN "(1.0 / 1024)"
    # Higher gaps are favoured until the gap is this far over the plan's.
    const float MOST_OPTIMISM_DB "6.0f"


cdef inline int point_of(double snr_db) noexcept nogil:
    """The number of the bin that holds `snr_db`, which is above -1000. Bin 0 starts at 0 dB."""
    cdef int point = <int>(snr_db * POINTS_PER_DB + 4000) - 4000
    return point - (point > snr_db * POINTS_PER_DB)


cdef inline double rounded(double snr_db) noexcept nogil:
    """The middle of the bin that holds `snr_db`. A bin has one decision."""
    return (point_of(snr_db) + 0.5) * (1.0 / POINTS_PER_DB)


cdef inline Outlook outlook_of(const Link* link, double forecast_db) noexcept nogil:
    return outlook_in_bin(link, rounded(forecast_db))


cdef inline Outlook outlook_in_bin(const Link* link, float middle_db) noexcept nogil:
    cdef Errors errors = errors_at(&link.channel, middle_db)
    # The tilt is around the reports' mean.
    cdef float tilt_db = link.corrections.report_tilt * (middle_db - link.channel.overall.bias_db)
    return Outlook(
        link,
        &link.belief,
        middle_db,
        middle_db + errors.bias_db + tilt_db,
        row_of(errors.variance + link.corrections.extra_variance),
    )


# What can make a frame fail in one mode and at one power, apart from collisions.
cdef struct Hazards:
    # The PER at each of the belief's gaps, and its mean.
    const float* curve
    float per
    # The shares of whole frames, and of single packets, that fail at any gap.
    float floor
    float packet_floor
    int stresses[LIMITS]


cdef inline void find_hazards(
    Hazards* hazards, const Model* model, const Outlook* outlook, int mode, float power_db
) noexcept nogil:
    cdef const Corrections* corrections = &outlook.link.corrections
    cdef float threshold_db = model.threshold_db[mode]
    cdef float not_overdriven = find_stresses(
        hazards.stresses, &outlook.link.overdrive, threshold_db, power_db, outlook.forecast_db
    )
    hazards.floor = 1 - (
        (1 - (corrections.mode_floor[mode] + FLOOR_SEED))
        * (1 - corrections.group_dead[mode])
        * not_overdriven
    )
    hazards.packet_floor = corrections.packet_floor * outlook.belief.lossy
    cdef float margin_db = (
        outlook.snr_db + outlook.belief.lowest_db + power_db
        - threshold_db - corrections.mode_loss_db[mode]
    )
    hazards.curve = model.curves + curve_place(mode, outlook.row, margin_db)
    hazards.per = total(products_of(outlook.belief.now.probability, hazards.curve))


cdef inline float spared(const Hazards* hazards, float clear) noexcept nogil:
    """The share of packets that can fail only through a low SINR."""
    return clear * (1 - hazards.floor) * (1 - hazards.packet_floor)


cdef inline float expected_per(
    const Model* model, const Outlook* outlook, int mode, float power_db
) noexcept nogil:
    """From all causes."""
    cdef Hazards hazards
    find_hazards(&hazards, model, outlook, mode, power_db)
    return 1 - spared(&hazards, outlook.belief.clear) * (1 - hazards.per)


cdef struct Lesson:
    int mode
    float power_db
    float sent
    float failed
    # Up to 1. It scales the optimism.
    float exploration
    # What a failed bit costs beyond itself.
    float risk
    # Nothing is learned if the belief expected less PER than this.
    float least_per
    # Whether it is evidence about a limit to the power. It is not on a dead link, or from a host
    # that may always use one power, as a limit then looks like a low gap.
    bint tests_power
    # The slot in which the outcome came.
    int64_t slot


cdef inline float learn(
    const Model* model, Link* link, const Outlook* outlook, Lesson lesson
) noexcept nogil:
    """From one frame, which was sent on this outlook. Returns the PER that was expected of it."""
    cdef Belief* belief = &link.belief
    cdef Corrections* corrections = &link.corrections
    cdef float* mode_loss_db = &corrections.mode_loss_db[lesson.mode]
    cdef float* mode_floor = &corrections.mode_floor[lesson.mode]
    cdef float share = lesson.failed / lesson.sent
    cdef bint died = lesson.failed == lesson.sent
    if rarely(died) and belief.batch.frames:
        # A frame that may have collided is weighed alone.
        update(belief, lesson.slot, False)
    cdef Hazards hazards
    find_hazards(&hazards, model, outlook, lesson.mode, lesson.power_db)
    cdef float per = hazards.per, clear = belief.clear, exposed = spared(&hazards, clear)
    cdef float expected = 1 - exposed * (1 - per)
    if per < lesson.least_per:
        return expected
    # The log likelihood's slopes: by the PER, and then by the SNR.
    cdef const float* now = belief.now.probability
    cdef float by_per = (
        (share - expected) * exposed / (expected * (1 - expected) + LEAST_OUTCOME_VARIANCE)
    )
    cdef float by_snr = by_per / 2 * total(
        products_of(now - 1, hazards.curve) - products_of(now + 1, hazards.curve)
    )
    # Packets that fail together are one trial, and those that fail singly count as two at most.
    cdef float trials = clip_float(lesson.sent, 1, 1 + corrections.partial_share)
    add_outcome(&belief.batch, hazards.curve, trials, share, corrections.packet_floor)
    if belief.mean_db + model.planned_loss_db < MOST_OPTIMISM_DB:
        # A frame that was bound to fail gets no exploration bonus.
        belief.batch.optimism += lesson.exploration * belief.gain * (1 - per)
    belief.batch.slope += by_snr
    link.loss_db += MEAN_GAIN * (mode_loss_db[0] - belief.mean_db - link.loss_db)

    cdef Verdict verdict = Verdict(1, 0)
    if rarely(died):
        add_floor(&belief.batch, hazards.floor)
    if rarely(died or not is_settled(belief)):
        add_ends(&belief.batch, share)
    if rarely(died or is_due(belief, lesson.slot + 1)):
        verdict = update(belief, lesson.slot + 1, died)
    if lesson.tests_power:
        weigh_overdrive(&link.overdrive, hazards.stresses, died, verdict.expected)
    # The mode is not blamed for what a dead group explains.
    cdef float dead = 0, blame = -1
    if rarely(died):
        dead = corrections.group_dead[lesson.mode] / verdict.expected
        blame = clear / verdict.expected - (1 - verdict.collided)
    teach_mode_loss(mode_loss_db, MODE_LOSS_GAIN * by_snr * (1 - dead), lesson.risk)
    if model.group[lesson.mode]:
        teach_group(model, corrections, model.group[lesson.mode], dead)
    blame *= (mode_floor[0] + FLOOR_SEED) * (1 - dead)
    mode_floor[0] = clip_float(mode_floor[0] + FLOOR_GAIN * blame, 0, 0.99)
    mode_floor[0] *= 1 if died else 1 - SHARE_GAIN
    corrections.partial_share += (
        SHARE_GAIN * (share > 0) * (1 - share - corrections.partial_share) + TINY
    )
    if lesson.sent > 1 and not died:
        teach_packet_floor(corrections, share, per)
    cdef float collided = verdict.collided + (1 - verdict.collided) * hazards.packet_floor
    link.interference += MEAN_GAIN * (collided - link.interference) + TINY
    return expected


cdef inline float forgetting_at(float risk) noexcept nogil:
    """The share of its usual pace at which a mode's loss is forgotten."""
    return STRICT_RISK / risk if risk > STRICT_RISK else 1


cdef inline void teach_mode_loss(float* loss_db, float fall_db, float risk) noexcept nogil:
    fall_db *= 1 + RETURN_SHARE * (1 - forgetting_at(risk)) * (fall_db * loss_db[0] > 0)
    loss_db[0] = clip_float(loss_db[0] - fall_db, -100, 100)


cdef inline void teach_packet_floor(
    Corrections* corrections, float failed_share, float per
) noexcept nogil:
    """The floor and the expected `per` share the blame for the failed packets, by their sizes."""
    cdef float seeded = corrections.packet_floor + PACKET_SEED
    cdef float blamed = failed_share * seeded / (seeded + per)
    corrections.packet_floor += SHARE_GAIN / 2 * (blamed - seeded)
    corrections.packet_floor = clip_float(corrections.packet_floor, 0, 1)


cdef inline void teach_group(
    const Model* model, Corrections* corrections, int group, float dead
) noexcept nogil:
    cdef int mode
    for mode in range(1, model.modes + 1):
        if model.group[mode] == group:
            corrections.group_dead[mode] = min(dead + MODE_CHANGE, <float>0.99)


cdef inline void leak(
    const Model* model, Corrections* corrections, float frames, float risk
) noexcept nogil:
    cdef Lanes loss_kept = spread(1 - frames * MODE_CHANGE * forgetting_at(risk))
    cdef float* values
    cdef int part
    for part in range(model.modes // LANES + 1):
        values = corrections.mode_loss_db + part * LANES
        store(values, load(values) * loss_kept + spread(TINY))
        values = corrections.mode_floor + part * LANES
        store(values, load(values) * spread(1 - frames * MODE_CHANGE) + spread(TINY))
        values = corrections.group_dead + part * LANES
        store(values, load(values) * spread(1 - frames * GROUP_RETURN) + spread(TINY))
