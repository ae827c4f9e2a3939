# Outcomes teach the receiver. A frame's share of failed packets is modelled as
#
#     floor + (1 - floor) * curve(forecast + power - loss - the mode's own loss)
#
# with the curve blurred by the forecast's spread. An extended Kalman filter tracks the parameters.
# It is fitted to the forecast, not to a later report of what the frame met, because radios often
# have no report of a frame that failed.

from libc.math cimport log, sqrt
from libc.stdint cimport int64_t

from kernel.table cimport Segment, clip
from learner.channel cimport ABSURD_DB, at_level, level_of
from learner.curves cimport Expected, expected, row_of
from learner.state cimport EXTRA_VARIANCE, FLOOR, LOSS_DB, PARAMETERS, TILT
from learner.state cimport Link, Model, Receiver


cdef enum:
    # From this many dead frames in a row, the node backs off and the filter is not fed: the
    # frames of one burst of interference are not independent evidence.
    BURST_FRAMES = 2
    LOSS_LIMIT_DB = 40
    # The suspicion that convicts a mode: odds of about a million to one.
    CONVICTION = 14
    SURPRISE_FRAMES = 150
    SETTLING_SLOTS = 3000
    BURST_MEMORY_FRAMES = 2048
    WARINESS = 6

cdef extern from *:
    const double MAX_FLOOR "0.7"
    # Added to the floor wherever a variance is proportional to it, as it may be 0.
    const double FLOOR_SCALE "0.015"
    # The variances that the filter starts with, in the squares of the parameters' units.
    const double LOSS_PRIOR "0.15"
    const double MODE_PRIOR "0.1"
    const double EXTRA_VARIANCE_PRIOR "0.01"
    const double TILT_PRIOR "0.002"
    # How much each grows in a slot. More follows a drifting radio; less is steadier on a still one.
    const double LOSS_DRIFT "1e-5"
    const double MODE_DRIFT "2e-6"
    const double FLOOR_DRIFT "3.5e-7"
    const double EXTRA_VARIANCE_DRIFT "1e-7"
    const double TILT_DRIFT "1e-8"
    # The floor's variance, over the floor, that calls for a probe. Tighter costs more probes, and
    # looser lets the floor pass for receiver loss.
    const double FLOOR_TOLERANCE "4.5e-3"
    # A squared surprise of this many variances means that the link has changed. Lower finds a
    # change sooner, and raises false alarms, each of which costs a spell of probes.
    const double CHANGE_THRESHOLD "18.0"
    const double CHANGED_LOSS_VARIANCE "1.0"
    const double CHANGED_FLOOR_VARIANCE "0.004"
    # Packets of a frame tend to fail together, so its share varies nearly as one trial's does.
    const double FRAME_VARIANCE "0.7"
    # A settled filter takes one frame for each this much of a frame that failed, or was expected
    # to. Less costs time, and more makes its estimates wander.
    const double SAMPLE_SIZE "0.4"
    # Added to what is expected, so that even a faultless link is sampled.
    const double LEAST_SAMPLED "0.006"


# How many frames' failures, and how many frames' expected failures, one frame stands for.
cdef struct Weights:
    double failures
    double frames


cdef inline void doubt(
    Receiver* receiver, double loss_variance, double floor_variance
) noexcept nogil:
    """Forget how sure the filter was, but not its estimates."""
    cdef int row, column
    for row in range(PARAMETERS):
        for column in range(PARAMETERS):
            receiver.covariance[row][column] = 0
    receiver.covariance[LOSS_DB][LOSS_DB] = loss_variance
    receiver.covariance[FLOOR][FLOOR] = floor_variance
    receiver.covariance[EXTRA_VARIANCE][EXTRA_VARIANCE] = EXTRA_VARIANCE_PRIOR
    receiver.covariance[TILT][TILT] = TILT_PRIOR
    receiver.surprise = 0


cdef inline void hold_floor(Receiver* receiver) noexcept nogil:
    """Keep the next outcome from moving the floor."""
    cdef int other
    for other in range(PARAMETERS):
        receiver.covariance[FLOOR][other] = receiver.covariance[other][FLOOR] = 0


cdef inline double tolerated_floor_variance(const Receiver* receiver) noexcept nogil:
    return FLOOR_TOLERANCE * (receiver.value[FLOOR] + FLOOR_SCALE)


cdef inline bint needs_probe(const Receiver* receiver) noexcept nogil:
    return receiver.covariance[FLOOR][FLOOR] > tolerated_floor_variance(receiver)


cdef inline double interference_of(const Receiver* receiver) noexcept nogil:
    return receiver.burst_share + (1 - receiver.burst_share) * receiver.value[FLOOR]


cdef inline double expected_failures(const Receiver* receiver, double per) noexcept nogil:
    """Near enough to choose samples by."""
    return per + receiver.value[FLOOR] + LEAST_SAMPLED


cdef inline Weights sample(
    Receiver* receiver, int64_t slot, double failed_share, double per
) noexcept nogil:
    """Both are 0 for a frame that the filter can do without.

    The filter moves by failures less expected failures. Each of the two is sampled in proportion to
    its size and weighted by the inverse, which keeps its sum. A dead frame is always taken.
    """
    if slot < receiver.settled_slot:
        return Weights(1, 1)
    return Weights(
        1 if receiver.wary and failed_share
        else weight_of(failed_share, &receiver.unsampled_failures),
        weight_of(expected_failures(receiver, per), &receiver.unsampled_expected),
    )


cdef inline double weight_of(double amount, double* unsampled) noexcept nogil:
    if amount == 0 or amount >= SAMPLE_SIZE:
        return amount > 0
    unsampled[0] += amount
    if unsampled[0] < SAMPLE_SIZE:
        return 0
    unsampled[0] -= SAMPLE_SIZE
    return SAMPLE_SIZE / amount


cdef inline void note_live_frame(Receiver* receiver, int mode) noexcept nogil:
    receiver.suspicion[mode] = receiver.dead_run = 0


cdef inline void learn_outcome(
    const Model* model,
    Link* link,
    int64_t slot,
    double forecast_db,
    const Segment* action,
    double failed_share,
    bint backed_off,
    Weights weights,
) noexcept nogil:
    forecast_db = clip(forecast_db, -ABSURD_DB, ABSURD_DB)
    cdef Receiver* receiver = &link.receiver
    cdef int mode = action.mode
    cdef double level = level_of(forecast_db), lever_db = forecast_db - link.pivot_db
    cdef double snr_db = (
        forecast_db + at_level(link.belief.bias_db, level) + action.max_power_db
        - receiver.value[LOSS_DB] - receiver.mode_loss_db[mode] - receiver.value[TILT] * lever_db
    )
    cdef double variance = at_level(link.belief.variance, level) + receiver.value[EXTRA_VARIANCE]
    cdef Expected curve = expected(model, mode, row_of(variance), snr_db)
    cdef bint dead = failed_share == 1, in_burst = receiver.dead_run >= BURST_FRAMES
    # A frame that was sure to fail, as one meant for a relay is, tells nothing by failing.
    if dead and curve.per > 0.9:
        return
    if not (in_burst or backed_off or (dead and receiver.suspicion[mode] > CONVICTION / 2)):
        update(receiver, slot, mode, curve, lever_db, variance > 0, failed_share, weights)
    if not dead:
        note_live_frame(receiver, mode)
        return
    receiver.burst_share = min(receiver.burst_share + in_burst * (1.0 / BURST_MEMORY_FRAMES), 1.0)
    if receiver.dead_run == 0:
        suspect(receiver, mode, curve.per, snr_db - model.threshold_db[mode])
    receiver.dead_run += 1


cdef inline void suspect(Receiver* receiver, int mode, double per, double margin_db) noexcept nogil:
    """Convict a mode whose frames keep dying although the frame before each got through.

    No gradient leads there when the margin seems wide, so its loss jumps to take that margin.
    """
    receiver.suspicion[mode] -= log(clip(per + receiver.value[FLOOR] + 0.05, 0, 1))
    if receiver.suspicion[mode] > CONVICTION:
        receiver.suspicion[mode] = 0.75 * CONVICTION
        receiver.mode_loss_db[mode] = min(
            receiver.mode_loss_db[mode] + max(margin_db, 0.0) + 1.5, 2.0 * LOSS_LIMIT_DB
        )
        receiver.mode_variance[mode] = 2
        receiver.convicted = True


cdef inline void update(
    Receiver* receiver,
    int64_t slot,
    int mode,
    Expected curve,
    double lever_db,
    bint blurred,
    double failed_share,
    Weights weights,
) noexcept nogil:
    cdef double gradient[PARAMETERS]
    cdef double gain[PARAMETERS]
    cdef double* value = receiver.value
    cdef double passed = 1 - value[FLOOR], per = 1 - passed * (1 - curve.per)
    cdef double error = weights.failures * failed_share - weights.frames * per
    cdef double noise = FRAME_VARIANCE * (per * (1 - per) + 0.01), doubted, mode_gain
    cdef double scale = WARINESS if receiver.wary else 1
    cdef int row, column
    # At a small PER the curve's tangent is nearly flat, although a few dB would multiply that PER.
    # The floor would then take every new failure. So a wary filter takes the secant, to the PER
    # at which the curve alone would explain the floor and its doubt.
    cdef double steepening = 1, rival
    if receiver.wary:
        rival = value[FLOOR] + 2 * sqrt(max(receiver.covariance[FLOOR][FLOOR], 0.0))
        steepening = sqrt(1 + rival / (curve.per + 2e-3))
    gradient[LOSS_DB] = -passed * curve.per_db * steepening
    gradient[FLOOR] = 1 - curve.per
    gradient[EXTRA_VARIANCE] = passed * curve.per_variance * blurred
    gradient[TILT] = gradient[LOSS_DB] * lever_db
    mode_gain = receiver.mode_variance[mode] * gradient[LOSS_DB]
    doubted = mode_gain * gradient[LOSS_DB]
    for row in range(PARAMETERS):
        gain[row] = 0
        for column in range(PARAMETERS):
            gain[row] += receiver.covariance[row][column] * gradient[column]
        doubted += gain[row] * gradient[row]
    cdef double scaled = 1 / (noise + max(weights.frames, 1.0) * doubted)
    cdef double step = scaled * error, shrink = scaled * weights.frames
    for row in range(PARAMETERS):
        value[row] += gain[row] * step
        for column in range(PARAMETERS):
            receiver.covariance[row][column] -= gain[row] * gain[column] * shrink
    receiver.mode_loss_db[mode] += mode_gain * step
    receiver.mode_variance[mode] += MODE_DRIFT * weights.frames - mode_gain * mode_gain * shrink
    value[LOSS_DB] = clip(value[LOSS_DB], -LOSS_LIMIT_DB, LOSS_LIMIT_DB)
    value[FLOOR] = clip(value[FLOOR], 0, MAX_FLOOR)
    value[EXTRA_VARIANCE] = clip(value[EXTRA_VARIANCE], -200, 200)
    value[TILT] = clip(value[TILT], -0.5, 0.5)
    cdef double reach = 4 * max(weights.failures, weights.frames)
    receiver.surprise += (
        clip(error * sqrt(scaled), -reach, reach) - weights.frames * receiver.surprise
    ) * (1.0 / SURPRISE_FRAMES)
    # The surprise's standard deviation is about 1 / sqrt(2 * SURPRISE_FRAMES).
    if receiver.surprise * receiver.surprise * (2 * SURPRISE_FRAMES) > CHANGE_THRESHOLD:
        doubt(receiver, CHANGED_LOSS_VARIANCE * scale, CHANGED_FLOOR_VARIANCE / scale)
        receiver.settled_slot = slot + SETTLING_SLOTS


cdef inline void age_receiver(Receiver* receiver, double slots, double frames) noexcept nogil:
    """Let the parameters drift, so that old evidence fades, though not without limit."""
    cdef double floor_drift = FLOOR_DRIFT * (receiver.value[FLOOR] + FLOOR_SCALE)
    cdef double loss_drift = LOSS_DRIFT * (WARINESS if receiver.wary else 1)
    # Not down to denormal numbers, which are slow.
    if receiver.burst_share > 1e-12:
        receiver.burst_share *= 1 - frames * (1.0 / BURST_MEMORY_FRAMES)
    widen(receiver, LOSS_DB, slots * loss_drift, CHANGED_LOSS_VARIANCE)
    widen(receiver, FLOOR, slots * floor_drift, CHANGED_FLOOR_VARIANCE)
    widen(receiver, EXTRA_VARIANCE, slots * EXTRA_VARIANCE_DRIFT, EXTRA_VARIANCE_PRIOR)
    widen(receiver, TILT, slots * TILT_DRIFT, TILT_PRIOR)


cdef inline void widen(Receiver* receiver, int index, double step, double limit) noexcept nogil:
    receiver.covariance[index][index] += step * (receiver.covariance[index][index] < limit)


cdef inline void relax_modes(const Model* model, Receiver* receiver, double share) noexcept nogil:
    """Draw each mode toward the common loss, so that one that was written off is tried again."""
    cdef int mode
    for mode in range(1, model.modes + 1):
        receiver.mode_loss_db[mode] *= 1 - share
        receiver.mode_variance[mode] = min(receiver.mode_variance[mode], 2.0)
