# A sampler that assumes nothing about the radio, and an account that gives the slots to it or to
# the filter, whichever is measured to do better. docs/learner.md has the equations.
#
# An arm is a mode at one of a few powers. The sampler counts only its own frames. The filter's
# would bias the counts, as they depend on the reports.

from libc.math cimport sqrtf
from libc.stdint cimport uint32_t

from kernel.core cimport LAST_TRY
from kernel.lanes cimport LANES, Lanes, lane, larger, load, place_of_largest, rough_exp, rough_log
from kernel.lanes cimport clip_float, smaller, spread, store
from kernel.limits cimport allows
from kernel.table cimport likely, rarely
from learner.actions cimport action_of, if_allowed
from learner.state cimport BY_FILTER, BY_FILTER_ALONE, BY_FILTER_IN_TRIAL, BY_SAMPLER, DIRECT, TINY
from learner.state cimport ARM_GOOD, ARM_SENT, FRAMES_ANSWERED, Backstop, Learner, Model, mode_row
from learner.state cimport prices_first_tries


cdef extern from *:
    # The arms' powers are this far apart, from the budget's down.
    const float ARM_SPACING_DB "4.0f"
    # The arms' counts fade over this many slots. Fewer follow a change sooner, and spend more
    # frames on arms that stay dead.
    const float ARM_MEMORY_SLOTS "16000.0f"
    # While the sampler leads, this share of the slots goes to the filter, and as many to new arms.
    const float CHALLENGE_SHARE "0.03f"
    # The running means are over this many slots. The baseline is over the square root of that, so
    # that the end of a fade is not credited to the sampler.
    const float MEAN_SLOTS "256.0f"
    # The share of the goodput that trials may cost, and what is added if the filter always fails.
    const float ALLOWANCE "0.003f"
    const float FAILURE_ALLOWANCE "0.2f"
    # What they may cost while the loss target is measured to hold.
    const float HELD_ALLOWANCE "0.0005f"
    # A sampler's frame is charged this share of the slowest rate, so that failures are never free.
    const float TOLL "0.003f"
    # The sampler leads while the account is above this many slots' goodput.
    const float LEAD_SLOTS "40.0f"
    # The filter's failures are priced at no more than this share of its goodput.
    const float RISK_SHARE "0.3f"
    # Under a BLER target, failures have their full price, or the sampler would win by missing the
    # target. The cap returns if the filter delivers less than this share of the sampler's goodput.
    const float STARVED "0.2f"
    # An arm that fails less often than this has nothing more to teach the filter.
    const float PROVEN_PER "0.2f"
    # A trial is charged this many slots' goodput for a frame that the host does not send.
    const float OVERRIDE_TOLL "0.1f"


cdef inline void start_backstop(Backstop* backstop) noexcept nogil:
    """From zeros. The first trial waits until the filter has a few results."""
    backstop.airtime, backstop.account = 1, -3 * ALLOWANCE


cdef inline float draw(Backstop* backstop) noexcept nogil:
    """From 0 up to 1, from the top bits of a linear congruential generator."""
    backstop.generator = backstop.generator * <uint32_t>1664525 + <uint32_t>1013904223
    return (backstop.generator >> 8) * <float>(1.0 / (1 << 24))


cdef inline Lanes values_of(
    const Learner* learner, Lanes rate, float energy, Lanes delivered, Lanes failed
) noexcept nogil:
    """Of frames with these shares of their packets delivered and failed, at the learner's prices.

    The prices are capped by what the filter delivers. Without that, very high prices would let a
    filter that delivers nothing beat any frame that can fail.
    """
    cdef const Backstop* backstop = &learner.backstop
    cdef float risk = learner.prices.failure[0], price = learner.prices.power
    cdef Lanes most_risk = spread(RISK_SHARE * backstop.goodput / (backstop.failures + TINY))
    if learner.model.is_relay:
        # As for its filter, a relay's value is for each bit and not for each slot.
        price = backstop.goodput * (price * (energy - 1) + learner.prices.airtime)
        return delivered - smaller(spread(risk), most_risk) * failed - spread(price) / rate
    if prices_first_tries(learner.model) and backstop.goodput > STARVED * backstop.sampler_goodput:
        most_risk = spread(risk) * rate
    price = min(price, backstop.goodput) * (energy - 1)
    return rate * delivered - smaller(spread(risk) * rate, most_risk) * failed - spread(price)


cdef inline float worth_of_frame(const Model* model, int mode) noexcept nogil:
    return 1 if model.is_relay else model.rate[mode]


cdef inline float toll_of(const Model* model) noexcept nogil:
    return TOLL * worth_of_frame(model, model.robust_mode)


cdef inline bint sampler_leads(const Backstop* backstop) noexcept nogil:
    return backstop.account > LEAD_SLOTS


cdef inline int next_chooser(Learner* learner, bint last_try) noexcept nogil:
    cdef Backstop* backstop = &learner.backstop
    # The sampler risks no costly last try, unless the filter loses most frames anyway.
    cdef bint is_costly = learner.model.tries > 1 and learner.prices.failure[LAST_TRY] > 1
    if last_try and is_costly and not filter_mostly_fails(backstop):
        return BY_FILTER_ALONE
    if likely(backstop.account <= 0):
        return BY_FILTER
    if sampler_leads(backstop):
        return BY_FILTER if backstop.filter_won or draw(backstop) < CHALLENGE_SHARE else BY_SAMPLER
    if learner.links[DIRECT].channel.stepped:
        # The arms' counts are of the link before the step.
        backstop.account = 0
        return BY_FILTER
    return BY_FILTER_IN_TRIAL if draw(backstop) < 0.5 else BY_SAMPLER


cdef inline Lanes arm_values(
    const Learner* learner, int power, int mode, float more_good, float more_sent
) noexcept nogil:
    """Of LANES modes from `mode`, one standard deviation up, with these added to their counts."""
    cdef const Model* model = learner.model
    cdef Lanes sent = load(mode_row(learner, ARM_SENT + power) + mode)
    cdef Lanes good = load(mode_row(learner, ARM_GOOD + power) + mode)
    cdef Lanes variance = larger(good * (sent - good) / (sent + spread(1)), spread(TINY))
    # An arm that has never failed has a weaker prior, so that it is soon tried again.
    cdef Lanes doubt = spread(more_good + 0.5) + spread(4) * (sent - good)
    good += rough_exp(spread(0.5) * rough_log(variance)) + spread(more_good)
    good = smaller(good / (sent + smaller(doubt, spread(more_sent))), spread(1))
    cdef float energy = model.energy[min(model.arm_steps[power], learner.limit.top_step)]
    return values_of(learner, load(model.rate + mode), energy, good, spread(1) - good)


cdef inline int arm_action(const Learner* learner, int power, int mode) noexcept nogil:
    return action_of(learner, mode, learner.model.arm_steps[power])


cdef inline int arm_power(const Model* model, int action) noexcept nogil:
    """Which of the arms' powers an action has."""
    return arm_power_at(model, (action - 1) % model.powers)


cdef inline int arm_power_at(const Model* model, int step) noexcept nogil:
    """The lowest that is not under this step. Under a limit, it is sent at the limit's power."""
    cdef int power = model.arm_powers - 1
    while power and model.arm_steps[power] < step:
        power -= 1
    return power


cdef inline int best_arm(const Learner* learner, float* most) noexcept nogil:
    """The action of the arm that has done best, and its value, if that is over `most`; else 0."""
    cdef const Model* model = learner.model
    cdef Lanes values
    cdef int power, part, mode, at, best = 0
    for power in range(arm_power_at(model, learner.limit.top_step), model.arm_powers):
        for part in range((model.modes - 1) // LANES + 1):
            mode = 1 + part * LANES
            values = if_allowed(learner, mode, arm_values(learner, power, mode, 0, 2))
            at = place_of_largest(values)
            if lane(values, at) > most[0]:
                most[0], best = lane(values, at), arm_action(learner, power, mode + at)
    return best


cdef inline int hopeful_arm(Learner* learner, float least) noexcept nogil:
    """The action of a random arm that would be worth over `least` after one more success, or 0."""
    cdef const Model* model = learner.model
    cdef int power, mode, highest = arm_power_at(model, learner.limit.top_step)
    for _ in range(model.modes):
        # Lower powers help less often, so they are drawn less often.
        power = max(<int>(draw(&learner.backstop) ** 2 * model.arm_powers), highest)
        mode = 1 + <int>(draw(&learner.backstop) * model.modes)
        if allows(&learner.limit, mode) and lane(arm_values(learner, power, mode, 1, 1), 0) > least:
            return arm_action(learner, power, mode)
    return 0


cdef inline int sampled_action(Learner* learner) noexcept nogil:
    """0 if no arm could beat the filter. That ends the sampler's trial or its lead for a while."""
    cdef Backstop* backstop = &learner.backstop
    cdef float most = backstop.value + toll_of(learner.model)
    cdef int action = best_arm(learner, &most)
    cdef float exploring = 0.5
    if action and sampler_leads(backstop):
        exploring = min(CHALLENGE_SHARE / sqrtf(delivery_of(learner, action) + TINY), exploring)
    if not action or draw(backstop) < exploring:
        action = hopeful_arm(learner, most) or action
    if not action:
        backstop.account = -MEAN_SLOTS / 2 * ALLOWANCE
    return action


# The result of one slot. Action 0 is silence.
cdef struct Settled:
    int chooser
    int action
    # Shares of its packets. One that a relay took is delivered in part, by its worth.
    float delivered
    float failed
    # The share that neither the destination nor a relay is known to have.
    float missed
    float airtime


cdef inline float allowance_of(const Learner* learner) noexcept nogil:
    """A filter that keeps its loss target works, and trials would use up the losses allowed."""
    if learner.budget.target_is_held and not filter_mostly_fails(&learner.backstop):
        return HELD_ALLOWANCE
    return ALLOWANCE + FAILURE_ALLOWANCE * learner.backstop.failures


cdef inline void settle_slot(Learner* learner, Settled slot, float pace) noexcept nogil:
    """`pace` is the share of the allowance that the slot earns.

    A frame that the host chose counts as one of the filter's outside any trial.
    """
    cdef const Model* model = learner.model
    cdef Backstop* backstop = &learner.backstop
    cdef int mode = model.actions[slot.action].mode
    cdef float goodput = worth_of_frame(model, mode) * clip_float(slot.delivered, 0, 1)
    cdef Lanes rate = spread(model.rate[mode]), delivered = spread(slot.delivered)
    cdef float energy = model.actions[slot.action].energy
    cdef float value = lane(values_of(learner, rate, energy, delivered, spread(slot.failed)), 0)
    backstop.airtime += (slot.airtime - backstop.airtime) * (1 / MEAN_SLOTS)
    cdef float length = slot.airtime / backstop.airtime
    cdef float gain = clip_float(length * (1 / MEAN_SLOTS), 0, 1)
    if rarely(slot.chooser == BY_SAMPLER):
        count_arm(learner, slot)
        value -= backstop.baseline + toll_of(model)
        backstop.account += min(length * in_slots(learner, value), LEAD_SLOTS)
        backstop.account = min(backstop.account, MEAN_SLOTS)
        backstop.sampler_goodput += gain * (goodput - backstop.sampler_goodput) + TINY
        return
    cdef bint is_challenge = slot.chooser == BY_FILTER and sampler_leads(backstop)
    if rarely(is_challenge and backstop.filter_won):
        # The sampler is not measured meanwhile, so its mean is used.
        backstop.account -= length * in_slots(learner, goodput - backstop.sampler_goodput)
    elif rarely(is_challenge or slot.chooser == BY_FILTER_IN_TRIAL):
        backstop.account -= min(length * in_slots(learner, value - backstop.baseline), LEAD_SLOTS)
    elif backstop.account <= 0:
        # If it were also paid above 0, a worse sampler could keep the lead.
        backstop.account += length * pace * allowance_of(learner)
    if not sampler_leads(backstop):
        backstop.sampler_goodput = backstop.sampler_goodput * (1 - gain) + TINY
    backstop.filter_won = goodput > backstop.sampler_goodput
    if rarely(backstop.filter_slots < MEAN_SLOTS):
        # The means start as plain averages.
        backstop.filter_slots += length
        gain = max(gain, length / backstop.filter_slots)
    backstop.goodput += gain * (goodput - backstop.goodput) + TINY
    if slot.action or slot.missed:
        backstop.failures += gain * (slot.missed - backstop.failures) + TINY
    if slot.chooser == BY_FILTER_ALONE:
        return
    backstop.value += gain * (value - backstop.value) + TINY
    gain = clip_float(length * (1 / sqrtf(MEAN_SLOTS)), gain, 1)
    backstop.baseline += gain * (value - backstop.baseline) + TINY


cdef inline float in_slots(const Learner* learner, float value) noexcept nogil:
    """In the account's unit, which is a slot's goodput."""
    cdef const Backstop* backstop = &learner.backstop
    return value / (max(backstop.goodput, backstop.sampler_goodput) + toll_of(learner.model))


cdef inline bint filter_mostly_fails(const Backstop* backstop) noexcept nogil:
    return backstop.failures >= 0.5


cdef inline void settle_silence(
    Learner* learner, int chooser, bint explained, float pace
) noexcept nogil:
    """A slot in which the filter sent nothing. If the reports explain that, it earns no trial.

    Otherwise it counts as a failure while the sampler leads, or the filter could win by silence.
    """
    cdef Backstop* backstop = &learner.backstop
    cdef bint failed = chooser == BY_FILTER and sampler_leads(backstop) and not explained
    cdef Settled slot = Settled(chooser, 0, 0, failed, failed, backstop.airtime)
    settle_slot(learner, slot, 0 if explained else pace)


cdef inline void settle_override(Backstop* backstop, int chooser) noexcept nogil:
    """A sampler that the host does not obey is not measured, and must not keep the slots."""
    if chooser == BY_SAMPLER:
        backstop.account -= OVERRIDE_TOLL


cdef inline void put_off_trials(Backstop* backstop) noexcept nogil:
    """Ends a trial or a lead. The filter keeps the slots until the allowance has paid this off."""
    backstop.account = -LEAD_SLOTS


cdef inline void write_off_filter(Backstop* backstop) noexcept nogil:
    """On a dead link, the filter's past goodput is out of date. Its means start again."""
    if not filter_mostly_fails(backstop):
        # The link has just died. What the sampler gained on it is no reason to go on sending.
        backstop.account = min(backstop.account, <float>0)
    backstop.goodput = backstop.value = backstop.baseline = backstop.filter_slots = 0
    backstop.failures = 1


cdef inline float* arm_count(const Learner* learner, int row, int action) noexcept nogil:
    """`row` is ARM_SENT or ARM_GOOD."""
    cdef const Model* model = learner.model
    return mode_row(learner, row + arm_power(model, action)) + model.actions[action].mode


cdef inline void count_arm(Learner* learner, Settled slot) noexcept nogil:
    arm_count(learner, ARM_SENT, slot.action)[0] += 1
    arm_count(learner, ARM_GOOD, slot.action)[0] += max(slot.delivered, <float>0)


cdef inline float delivery_of(const Learner* learner, int action) noexcept nogil:
    cdef float sent = arm_count(learner, ARM_SENT, action)[0]
    return arm_count(learner, ARM_GOOD, action)[0] / (sent + TINY)


cdef inline void doubt_arm(Learner* learner, int action) noexcept nogil:
    """In a long outage, the more an arm promises, the more its counts are out of date.

    They lose weight, or an arm that once was good would take every trial from those that work now.
    """
    cdef float kept = 1 - delivery_of(learner, action) / 2
    arm_count(learner, ARM_SENT, action)[0] *= kept
    arm_count(learner, ARM_GOOD, action)[0] *= kept


cdef inline float most_delivery_of(const Learner* learner, int action) noexcept nogil:
    """An upper bound on the delivery ratio: one standard deviation and one success higher."""
    cdef float good = arm_count(learner, ARM_GOOD, action)[0]
    return (good + sqrtf(good) + 1) / (arm_count(learner, ARM_SENT, action)[0] + 1)


cdef inline float known_per(const Learner* learner, int action) noexcept nogil:
    """If the filter expects less than this PER of the arm, its frames teach the filter nothing.

    Those of an arm that nearly always gets through could only raise the gap, and are so many that
    the filter's own few failures would not bring it back.
    """
    cdef float sent = arm_count(learner, ARM_SENT, action)[0]
    cdef float good = arm_count(learner, ARM_GOOD, action)[0]
    return 1 - PROVEN_PER if good > (1 - PROVEN_PER) * (sent + 2) else 0


cdef inline void fade_arms(Learner* learner, float slots) noexcept nogil:
    """The arms' rows follow one another, and there are LANES of them, so they are whole vectors."""
    cdef Lanes kept = spread(1 / (1 + slots * (1 / ARM_MEMORY_SLOTS)))
    cdef float* counts = mode_row(learner, ARM_SENT)
    while counts < mode_row(learner, FRAMES_ANSWERED):
        store(counts, load(counts) * kept + spread(TINY))
        counts += LANES
