# What one gap cannot explain: modes that differ from their table, and packets that are lost at any
# margin. Each correction climbs the outcomes' likelihood in small steps.

from kernel.lanes cimport LANES, lane, load, spread, store, total
from kernel.table cimport clip
from learner.belief cimport Evidence, find_evidence, lossy_mass, products_of, weigh
from learner.channel cimport errors_at
from learner.curves cimport curve_places, row_of
from learner.overdrive cimport find_places, not_overdriven, weigh_overdrive
from learner.state cimport LIMITS, POINTS_PER_DB, TINY, Corrections, Errors, Link, Model, Outlook


cdef extern from *:
    # The step of a mode's loss, for a unit slope of the log likelihood. Larger learns sooner, and
    # wanders more.
    const float MODE_LOSS_GAIN "0.035f"
    # Added to an outcome's variance, so that one surprise cannot throw a correction far.
    const float LEAST_OUTCOME_VARIANCE "0.01f"
    # A mode's floor is the running share of its frames that it was to blame for. Blame is in
    # proportion to the floor, so FLOOR_SEED is added to let it grow from 0.
    const float FLOOR_GAIN "0.08f"
    const float FLOOR_SEED "0.002f"
    # The same for the floor under single packets.
    const float PACKET_SEED "0.015f"
    # The weight of a frame in the floor under packets, and in `partial_share`. A frame that gets
    # through also takes this share off its mode's floor, which could else excuse too high a gap.
    const float SHARE_GAIN "0.02f"
    # The probability, with each frame, that a mode changes. So much of its loss and floor is
    # forgotten, and so likely is its group's death. More tries a mode that was written off sooner,
    # and loses more frames to one that stays dead.
    const float MODE_CHANGE "1e-4f"
    # The probability, with each frame, that a dead group returns.
    const float GROUP_RETURN "2e-3f"
    # The weight of a frame in the running means that `explain` reports.
    const double MEAN_GAIN "(1.0 / 1024)"
    # Higher gaps are favoured until the gap is this far over the plan's.
    const float MOST_OPTIMISM_DB "6.0f"


cdef inline double rounded(double snr_db) noexcept nogil:
    """The middle of the bin that holds `snr_db`, which is above -1000. A bin has one decision."""
    cdef int point = <int>(snr_db * POINTS_PER_DB + 4000)
    point -= point - 4000 > snr_db * POINTS_PER_DB
    return (point - 3999.5) * (1.0 / POINTS_PER_DB)


cdef inline Outlook outlook_of(const Link* link, double forecast_db) noexcept nogil:
    cdef float middle_db = rounded(forecast_db)
    cdef Errors errors = errors_at(&link.channel, middle_db)
    # The reports' scale turns about their mean.
    cdef float tilt_db = link.corrections.report_tilt * (middle_db - link.channel.overall.bias_db)
    return Outlook(
        link,
        &link.belief,
        middle_db,
        middle_db + errors.bias_db + tilt_db,
        row_of(errors.variance + link.corrections.extra_variance),
    )


# What threatens a frame in one mode and at one power, beside collisions.
cdef struct Hazards:
    # The PER at each of the belief's gaps, and its mean.
    const float* curve
    float per
    # The shares of whole frames, and of single packets, that fail at any gap.
    float floor
    float packet_floor
    int stresses[LIMITS * LANES]


cdef inline void find_hazards(
    Hazards* hazards, const Model* model, const Outlook* outlook, int mode, float power_db
) noexcept nogil:
    cdef const Corrections* corrections = &outlook.link.corrections
    cdef float threshold_db = model.threshold_db[mode]
    find_places(hazards.stresses, spread(threshold_db), spread(power_db), outlook.forecast_db)
    hazards.floor = 1 - (
        (1 - (corrections.mode_floor[mode] + FLOOR_SEED))
        * (1 - corrections.group_dead[mode])
        * lane(not_overdriven(&outlook.link.overdrive, hazards.stresses), 0)
    )
    hazards.packet_floor = corrections.packet_floor * lossy_mass(outlook.belief)
    cdef float margin_db = (
        outlook.snr_db + outlook.belief.lowest_db + power_db
        - threshold_db - corrections.mode_loss_db[mode]
    )
    hazards.curve = model.curves + <int>lane(
        curve_places(spread(mode), outlook.row, spread(margin_db)), 0
    )
    hazards.per = total(products_of(outlook.belief.now.chance, hazards.curve))


cdef inline float spared(const Hazards* hazards, float clear) noexcept nogil:
    """The share of packets that only too low an SINR could take."""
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
    float daring
    # Nothing is learned if the belief expected less PER than this.
    float least_per
    # Whether it can tell of a limit to the power. Not where nothing gets through at any power, nor
    # from a host that may keep to one power, at which a limit looks like a low gap.
    bint tests_power


cdef inline float learn(
    const Model* model, Link* link, const Outlook* outlook, Lesson lesson
) noexcept nogil:
    """From one frame, which was sent on this outlook. Returns the PER that was expected of it."""
    cdef Corrections* corrections = &link.corrections
    cdef float* mode_loss_db = &corrections.mode_loss_db[lesson.mode]
    cdef float* mode_floor = &corrections.mode_floor[lesson.mode]
    cdef const float* now = link.belief.now.chance
    cdef float own_floor = mode_floor[0] + FLOOR_SEED, share = lesson.failed / lesson.sent
    cdef float dead = corrections.group_dead[lesson.mode], clear = link.belief.clear
    cdef Hazards hazards
    find_hazards(&hazards, model, outlook, lesson.mode, lesson.power_db)
    cdef const float* curve = hazards.curve
    cdef float per = hazards.per, exposed = spared(&hazards, clear)
    cdef float expected = 1 - exposed * (1 - per)
    if per < lesson.least_per:
        return expected
    cdef Evidence evidence
    # Packets that fail together are one trial, and those that fail singly count as two at most.
    cdef float trials = min(lesson.sent, <float>1 + corrections.partial_share)
    find_evidence(
        &evidence, &link.belief, curve, hazards.floor, trials, share, corrections.packet_floor
    )
    if lesson.tests_power:
        weigh_overdrive(&link.overdrive, hazards.stresses, share == 1, evidence.overall)
    # The PER that would have been expected with 1 dB more and 1 dB less.
    cdef float more = total(products_of(now - 1, curve)), less = total(products_of(now + 1, curve))
    # A frame that was bound to fail gets no exploration bonus.
    cdef bint explores = link.belief.mean_db + model.planned_loss_db < MOST_OPTIMISM_DB
    cdef float optimism = explores * lesson.daring * link.belief.gain * (1 - per)
    cdef float collided = weigh(&link.belief, &evidence, optimism)

    # The log likelihood's slopes: by the PER, and then by the SNR.
    cdef float by_per = (
        (share - expected) * exposed / (expected * (1 - expected) + LEAST_OUTCOME_VARIANCE)
    )
    # What a dead group explains is no fault of the mode's.
    dead *= (share == 1) / evidence.overall
    cdef float by_snr = by_per * (more - less) / 2 * (1 - dead)
    mode_loss_db[0] = clip(mode_loss_db[0] - MODE_LOSS_GAIN * by_snr, -100, 100)
    if model.group[lesson.mode]:
        teach_group(model, corrections, model.group[lesson.mode], dead)
    cdef float blame = own_floor * (clear * (share == 1) / evidence.overall - (1 - collided))
    mode_floor[0] = clip(mode_floor[0] + FLOOR_GAIN * blame * (1 - dead), 0, 0.99)
    mode_floor[0] *= 1 if share == 1 else 1 - SHARE_GAIN
    if share:
        corrections.partial_share += SHARE_GAIN * (1 - share - corrections.partial_share) + TINY
    if lesson.sent > 1 and share < 1:
        teach_packet_floor(corrections, share, per)
    collided += (1 - collided) * hazards.packet_floor
    link.interference += MEAN_GAIN * (collided - link.interference) + TINY
    link.loss_db += MEAN_GAIN * (mode_loss_db[0] - link.belief.mean_db - link.loss_db)
    return expected


cdef inline void teach_packet_floor(
    Corrections* corrections, float failed_share, float per
) noexcept nogil:
    """The floor and the expected `per` share the blame for the failed packets, by their sizes."""
    cdef float seeded = corrections.packet_floor + PACKET_SEED
    cdef float blamed = failed_share * seeded / (seeded + per)
    corrections.packet_floor += SHARE_GAIN / 2 * (blamed - seeded)
    corrections.packet_floor = max(corrections.packet_floor, <float>0)


cdef inline void teach_group(
    const Model* model, Corrections* corrections, int group, float dead
) noexcept nogil:
    cdef int mode
    for mode in range(1, model.modes + 1):
        if model.group[mode] == group:
            corrections.group_dead[mode] = min(dead + MODE_CHANGE, <float>0.99)


cdef inline void leak(const Model* model, Corrections* corrections, float frames) noexcept nogil:
    cdef float* values
    cdef int part
    for part in range(model.modes // LANES + 1):
        values = corrections.mode_loss_db + part * LANES
        store(values, load(values) * spread(1 - frames * MODE_CHANGE) + spread(TINY))
        values = corrections.mode_floor + part * LANES
        store(values, load(values) * spread(1 - frames * MODE_CHANGE) + spread(TINY))
        values = corrections.group_dead + part * LANES
        store(values, load(values) * spread(1 - frames * GROUP_RETURN) + spread(TINY))
