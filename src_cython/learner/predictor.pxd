# A linear forecast of the SNR from the last ORDER reports and their running mean.
#
# It is fitted by least squares to the amplitude and to the power. Power is band-limited, so it
# predicts best from clean reports; amplitude suffers less from noisy ones. Whichever has lately
# done best is used, and neither unless it beat the latest report.

from libc.math cimport log, sqrt
from libc.stdint cimport int64_t

from kernel.table cimport clip, to_linear
from learner.state cimport AMPLITUDE, LATEST, ORDER, POWER, TERMS, Predictor


cdef enum:
    MASK = 63
    MAX_HORIZON = 48
    # Up to this many missing reports in a row are interpolated.
    LONGEST_GAP = 3
    MEAN_SLOTS = 256
    # The fit takes every slot at first, and then one in this many.
    STRIDE = 4
    MEMORY_SAMPLES = 512
    REFIT_SAMPLES = 64


cdef inline void record(
    Predictor* predictor, int64_t slot, int64_t gap, double snr_db, int horizon
) noexcept nogil:
    """Take the report measured in `slot`, `gap` slots after the one before."""
    cdef double power = to_linear(snr_db), value, earlier
    cdef int domain, step
    # A report far above the mean would outweigh all others. It only moves the mean.
    cdef bint outlier = power > 100 * predictor.mean[POWER] > 0
    if outlier or gap > LONGEST_GAP + 1 or predictor.unbroken == 0:
        predictor.unbroken, gap = 0, 1
    power = 100 * predictor.mean[POWER] if outlier else power
    predictor.unbroken += 0 if outlier else gap
    predictor.measured = predictor.measured << gap | 1
    # The mean starts as a plain average, so that the first report does not stand for the link.
    predictor.averaged = min(predictor.averaged + 1, <int>MEAN_SLOTS)
    cdef double weight = 1.0 / predictor.averaged
    for domain in range(LATEST):
        value = power if domain == POWER else sqrt(power)
        earlier = predictor.values[domain][(slot - gap) & MASK]
        for step in range(gap):
            predictor.values[domain][(slot - step) & MASK] = value + (earlier - value) * step / gap
        predictor.mean[domain] += (value - predictor.mean[domain]) * weight
    # An interpolated report would give away the one after it, so the newest must be a real one.
    if predictor.unbroken >= ORDER + horizon and predictor.measured >> horizon & 1:
        if predictor.samples < MEMORY_SAMPLES or slot - predictor.scored_slot >= STRIDE:
            train(predictor, slot, horizon)


cdef inline double combine(const Predictor* predictor, int domain, int64_t slot) noexcept nogil:
    """The forecast from the reports up to `slot`, kept within reach of them."""
    cdef double total = predictor.weights[domain][ORDER] * predictor.mean[domain]
    cdef double highest = predictor.mean[domain], value
    cdef int lag
    for lag in range(ORDER):
        value = predictor.values[domain][(slot - lag) & MASK]
        total += predictor.weights[domain][lag] * value
        highest = max(highest, value)
    return clip(total, predictor.mean[domain] * (1e-3 if domain == POWER else 0.03), 3 * highest)


cdef inline double forecast_db(
    const Predictor* predictor, int64_t slot, double latest_db
) noexcept nogil:
    if predictor.chosen == LATEST or predictor.unbroken < ORDER:
        return latest_db
    # Weights that cannot be checked against later reports are not trusted.
    if slot - predictor.scored_slot > MEAN_SLOTS:
        return latest_db
    return log(combine(predictor, predictor.chosen, slot)) * (
        4.342944819032518 if predictor.chosen == POWER else 8.685889638065036
    )


cdef inline void train(Predictor* predictor, int64_t slot, int horizon) noexcept nogil:
    cdef double terms[TERMS + 1]
    cdef double actual = predictor.values[AMPLITUDE][slot & MASK], guess, scale
    cdef int domain, row, column
    for domain in range(LATEST + 1):
        guess = predictor.values[AMPLITUDE][(slot - horizon) & MASK]
        if domain != LATEST:
            guess = combine(predictor, domain, slot - horizon)
        guess = ((sqrt(guess) if domain == POWER else guess) - actual) / predictor.mean[AMPLITUDE]
        predictor.error[domain] += (guess * guess - predictor.error[domain]) * (1.0 / 128)
    for domain in range(LATEST):
        scale = 1 / predictor.mean[domain]
        for row in range(ORDER):
            terms[row] = predictor.values[domain][(slot - horizon - row) & MASK] * scale
        terms[ORDER], terms[TERMS] = 1, predictor.values[domain][slot & MASK] * scale
        for row in range(TERMS):
            for column in range(TERMS + 1):
                predictor.moments[domain][row][column] += terms[row] * terms[column]
    predictor.scored_slot = slot
    predictor.samples += 1
    if predictor.samples % (REFIT_SAMPLES // 2) == 0:
        if predictor.samples >= 2 * REFIT_SAMPLES:
            refit(predictor, predictor.samples // (REFIT_SAMPLES // 2) % 2)
        choose_domain(predictor)


cdef inline void choose_domain(Predictor* predictor) noexcept nogil:
    """The margins keep chance from flipping the choice, which would blur the forecast errors."""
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
            factor = system[row][pivot] / system[pivot][pivot]
            for column in range(pivot, TERMS + 1):
                system[row][column] -= factor * system[pivot][column]
    for row in range(TERMS - 1, -1, -1):
        factor = system[row][TERMS]
        for column in range(row + 1, TERMS):
            factor -= system[row][column] * predictor.weights[domain][column]
        predictor.weights[domain][row] = clip(factor / system[row][row], -1e9, 1e9)
