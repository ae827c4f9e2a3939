# A linear forecast of the SNR from the last ORDER reports and their running mean.
#
# It is fitted by least squares to the amplitude and to the power. Power is band-limited, so it
# predicts best from clean reports; amplitude suffers less from noisy ones. Whichever has lately
# done best is used, and neither unless it beat the latest report.

from libc.math cimport sqrt
from libc.stdint cimport INT64_MAX, int64_t

from kernel.table cimport clip
from learner.decibels cimport amplitude_of, db_of
from learner.state cimport AMPLITUDE, LATEST, ORDER, POWER, RING, TERMS, Predictor


cdef enum:
    MAX_HORIZON = 48
    # Up to this many missing reports in a row are interpolated.
    LONGEST_GAP = 3
    MEAN_SLOTS = 256
    # The fit takes this many slots one by one. Then it takes one in its caller's spacing.
    MEMORY_SAMPLES = 512
    REFIT_SAMPLES = 64
    # Released open-loop decisions depend on the first spacing. The second is cheaper, and as good.
    OPEN_SPACING = 4
    CLOSED_SPACING = 16


cdef inline void start_predictor(Predictor* predictor) noexcept nogil:
    """From zeros."""
    forget_reports(predictor)
    predictor.chosen = LATEST
    predictor.weights[AMPLITUDE][0] = predictor.weights[POWER][0] = 1


cdef inline void forget_reports(Predictor* predictor) noexcept nogil:
    """Empty the ring and reset its mean, but keep the fit."""
    predictor.mean_weight, predictor.first_slot = 1, INT64_MAX
    predictor.mean[AMPLITUDE] = predictor.mean[POWER] = 0


cdef inline const double* back_from(const Predictor* predictor, int64_t slot) noexcept nogil:
    """The amplitudes of `slot` and the slots before it."""
    return predictor.amplitudes + (-slot & (RING - 1))


cdef inline void remember(Predictor* predictor, int64_t slot, double amplitude) noexcept nogil:
    cdef double* place = <double*>back_from(predictor, slot)
    place[0] = place[RING] = amplitude


cdef inline bint is_outlier(const Predictor* predictor, double amplitude) noexcept nogil:
    return amplitude * amplitude > 100 * predictor.mean[POWER] > 0


cdef inline void take_report(
    Predictor* predictor, int64_t slot, int64_t gap, double snr_db, int horizon, int spacing
) noexcept nogil:
    """Take the report measured in `slot`, `gap` slots after the one before."""
    cdef double amplitude = amplitude_of(snr_db), weight = predictor.mean_weight
    cdef double* mean = predictor.mean
    if is_outlier(predictor, amplitude):
        # A report far above the mean would outweigh all others. It only moves the mean.
        amplitude, predictor.first_slot = 10 * sqrt(mean[POWER]), slot + 1
    elif gap > LONGEST_GAP + 1 or predictor.first_slot > slot - gap:
        predictor.first_slot = slot
    else:
        interpolate(predictor, slot, gap, amplitude)
    remember(predictor, slot, amplitude)
    if weight > 1.0 / MEAN_SLOTS:
        # The mean starts as a plain average, so that the first report does not stand for the link.
        predictor.mean_weight = weight / (1 + weight)
    mean[AMPLITUDE] += (amplitude - mean[AMPLITUDE]) * weight
    mean[POWER] += (amplitude * amplitude - mean[POWER]) * weight
    # An interpolated report contains the next one, so the newest input must be a real report.
    if (
        (predictor.samples < MEMORY_SAMPLES or slot >= predictor.trained_slot + spacing)
        and slot - horizon - ORDER >= predictor.first_slot - 1
        and predictor.interpolated[(slot - horizon) & (RING - 1)] != <int>(slot - horizon)
    ):
        train(predictor, slot, horizon)


cdef inline void interpolate(
    Predictor* predictor, int64_t slot, int64_t gap, double amplitude
) noexcept nogil:
    cdef double earlier = back_from(predictor, slot - gap)[0]
    cdef int step
    for step in range(1, gap):
        remember(predictor, slot - step, amplitude + (earlier - amplitude) * step / gap)
        predictor.interpolated[(slot - step) & (RING - 1)] = <int>(slot - step)


cdef inline double combine(const Predictor* predictor, int domain, int64_t slot) noexcept nogil:
    """The forecast from the reports up to `slot`."""
    cdef const double* past = back_from(predictor, slot)
    return weighted(predictor.weights[domain], domain, past[0], past, predictor.mean[domain])


cdef inline double weighted(
    const double* weights, int domain, double newest, const double* past, double mean
) noexcept nogil:
    """A forecast from amplitudes, clipped to their range. `newest` stands for `past[0]`."""
    cdef double latest = newest, lowest = 0.03
    # Two sums, so that neither waits for the other.
    cdef double even = weights[ORDER] * mean, odd = 0
    cdef int pair
    if domain == POWER:
        latest, lowest = latest * latest, 1e-3
        even += weights[0] * newest * newest
        odd += weights[1] * past[1] * past[1]
        for pair in range(1, ORDER // 2):
            even += weights[2 * pair] * past[2 * pair] * past[2 * pair]
            odd += weights[2 * pair + 1] * past[2 * pair + 1] * past[2 * pair + 1]
    else:
        even += weights[0] * newest
        odd += weights[1] * past[1]
        for pair in range(1, ORDER // 2):
            even += weights[2 * pair] * past[2 * pair]
            odd += weights[2 * pair + 1] * past[2 * pair + 1]
    return clip(even + odd, mean * lowest, 4 * (mean + latest))


cdef inline bint can_predict(const Predictor* predictor, int64_t slot) noexcept nogil:
    """Weights that cannot be checked against later reports are not trusted."""
    return (
        predictor.chosen != LATEST
        and slot - ORDER >= predictor.first_slot - 1
        and slot - predictor.trained_slot <= MEAN_SLOTS
    )


cdef inline double predicted_db(const Predictor* predictor, int64_t slot) noexcept nogil:
    if predictor.chosen == POWER:
        return 0.5 * db_of(combine(predictor, POWER, slot))
    return db_of(combine(predictor, AMPLITUDE, slot))


cdef inline double predicted_with(
    const Predictor* predictor, int64_t slot, double snr_db
) noexcept nogil:
    """What `predicted_db` would give if the next report, of `slot`, were taken."""
    cdef int domain = predictor.chosen
    cdef double amplitude = amplitude_of(snr_db), mean = predictor.mean[domain]
    if is_outlier(predictor, amplitude):
        return snr_db
    cdef double term = amplitude * amplitude if domain == POWER else amplitude
    mean += (term - mean) * predictor.mean_weight
    cdef double forecast = weighted(
        predictor.weights[domain], domain, amplitude, back_from(predictor, slot), mean
    )
    return db_of(forecast) * (0.5 if domain == POWER else 1)


cdef inline void train(Predictor* predictor, int64_t slot, int horizon) noexcept nogil:
    cdef const double* past = back_from(predictor, slot - horizon)
    cdef double actual = back_from(predictor, slot)[0], scale = 1 / predictor.mean[AMPLITUDE]
    cdef double terms[LATEST][TERMS + 1]
    cdef double misses[LATEST + 1]
    cdef int domain, row, column
    misses[AMPLITUDE] = combine(predictor, AMPLITUDE, slot - horizon) - actual
    misses[POWER] = sqrt(combine(predictor, POWER, slot - horizon)) - actual
    misses[LATEST] = past[0] - actual
    for domain in range(LATEST + 1):
        misses[domain] *= scale
        predictor.error[domain] += (misses[domain] ** 2 - predictor.error[domain]) * (1.0 / 128)
    cdef double power_scale = 1 / predictor.mean[POWER]
    for row in range(ORDER):
        terms[AMPLITUDE][row] = past[row] * scale
        terms[POWER][row] = past[row] * past[row] * power_scale
    terms[AMPLITUDE][ORDER], terms[AMPLITUDE][TERMS] = 1, actual * scale
    terms[POWER][ORDER], terms[POWER][TERMS] = 1, actual * actual * power_scale
    # The moments are symmetric, so little more than their upper triangle is kept.
    for domain in range(LATEST):
        for row in range(TERMS):
            for column in range(row & ~1, TERMS + 1):
                predictor.moments[domain][row][column] += terms[domain][row] * terms[domain][column]
    predictor.samples += 1
    predictor.trained_slot = slot
    if predictor.samples % (REFIT_SAMPLES // 2) == 0:
        if predictor.samples >= 2 * REFIT_SAMPLES:
            refit(predictor, predictor.samples // (REFIT_SAMPLES // 2) % 2)
        choose_domain(predictor)


cdef inline void choose_domain(Predictor* predictor) noexcept nogil:
    """With hysteresis, as a choice that flipped with noise would widen the forecast errors."""
    cdef int domain
    for domain in range(LATEST):
        if predictor.error[domain] < 0.85 * predictor.error[predictor.chosen]:
            predictor.chosen = domain
    if predictor.error[LATEST] <= predictor.error[predictor.chosen]:
        predictor.chosen = LATEST


cdef inline void refit(Predictor* predictor, int domain) noexcept nogil:
    """Solve the normal equations by elimination, which needs no pivoting as they are definite."""
    cdef double system[TERMS][TERMS + 1]
    cdef double factor
    cdef int row, column, pivot
    for row in range(TERMS):
        for column in range(TERMS + 1):
            system[row][column] = predictor.moments[domain][row][column]
            predictor.moments[domain][row][column] *= 1 - <double>REFIT_SAMPLES / MEMORY_SAMPLES
        # A small ridge, as clean reports of a slow channel are nearly dependent.
        system[row][row] *= 1 + 1e-10
        system[row][row] += 1e-8 * predictor.moments[domain][ORDER][ORDER]
    for pivot in range(TERMS):
        for row in range(pivot + 1, TERMS):
            factor = system[pivot][row] / system[pivot][pivot]
            for column in range(row, TERMS + 1):
                system[row][column] -= factor * system[pivot][column]
    for row in range(TERMS - 1, -1, -1):
        factor = system[row][TERMS]
        for column in range(row + 1, TERMS):
            factor -= system[row][column] * predictor.weights[domain][column]
        predictor.weights[domain][row] = clip(factor / system[row][row], -1e9, 1e9)
