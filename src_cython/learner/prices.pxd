# Two integrators set the source's prices, from the energy it spends and the packets it loses.
# A relay keeps its plan's prices: it does not know the totals, and the source holds both limits.

from libc.math cimport exp, log, pow, sqrt
from libc.stdint cimport int64_t

from kernel.core cimport LAST_TRY, TURN_SLOTS, Core, Sums, airtime_of
from kernel.table cimport clip
from learner.outage cimport LONG_OUTAGE_SLOTS, OUTAGE_SLOTS
from learner.state cimport DIRECT, Budget, Learner, Model, Prices, prices_first_tries


cdef enum:
    MEMORY_LOSSES = 200
    ARREARS_SLOTS = 60
    # The plan's relay costs count as this many measured bits per symbol. The memory is twice that.
    RELAY_BITS = 200

cdef extern from *:
    # The integrator acts on log(price + this), so that it can leave a price of zero.
    const double POWER_PRICE_SHIFT "0.05"
    const double MIN_POWER_PRICE "1e-3"
    const double MAX_POWER_PRICE "1e3"
    # What the log prices rise by for each slot's energy overspent, and each packet lost too many.
    # More settles sooner; less keeps the prices, and so the tables, steadier.
    const double POWER_GAIN "4e-3"
    const double LOSS_GAIN "0.024"
    # Under a BLER target, a slot whose BLER is twice the target adds this to the log price.
    const double BLER_GAIN "0.002"
    const double FIRST_BLER_GAIN "10.0"
    # The gain on power halves where the link's level wanders with the first variance, in dB
    # squared, or its reports fade with the second.
    const double STEADY_LEVEL_VARIANCE "0.75"
    const double STEADY_REPORT_VARIANCE "10.0"
    # A run may be over its budget by this share and ARREARS_SLOTS before it must pay back.
    const double ARREARS_SHARE "0.004"
    # The least and the most goodput, in bits per symbol, that is paid for dividing the loss by e.
    # The least costs almost nothing, and lets the price rise sooner when it must.
    const double LOWEST_ELASTICITY "0.002"
    const double HIGHEST_ELASTICITY "0.2"
    # Where no interference is seen, caution does avoid losses, and this many times more is paid.
    const double CLEAN_FACTOR "20.0"
    # Less is paid once the loss is this many times the target, which is then out of reach.
    const double FAR_OFF "3.0"
    # The usual share of a frame's packets that are on their last try, when some are.
    const double LAST_TRY_SHARE "0.33"
    # The probability that a repeat fails too, as it meets much the same channel.
    const double REPEAT_FAILS "0.3"
    # The goodput that a last try's caution costs grows about as this times the root of its price.
    const double CAUTION_COST "0.3"
    # What a failed copy is worth to a destination that combines: its repeat then gets through where
    # a new packet might not. Goodput is flat from 0.15 to 0.3 on a quickly fading link.
    const double COMBINING_CREDIT "0.25"


cdef inline void steer_prices(const Core* core, Learner* learner, int64_t slots) noexcept nogil:
    """Act on the sums of the last `slots`."""
    cdef Budget* budget = &learner.budget
    cdef const Sums* sums = &core.state.sums
    if not learner.model.is_relay:
        count_packets(learner.model, budget, sums)
        track_level(budget, learner.links[DIRECT].channel.overall.bias_db, slots)
        steer_power_price(learner, sums, slots)
        if learner.outage_slots <= OUTAGE_SLOTS:
            steer_loss_price(core, learner)
        else:
            budget.target_is_held = False
        count_relay_costs(learner, sums, slots)
    budget.counted = budget.first_failed = budget.unrelayed = 0
    budget.hosts_packets = budget.hosts_energy = 0
    learner.prices = current_prices(learner)


cdef inline void count_packets(const Model* model, Budget* budget, const Sums* sums) noexcept nogil:
    """Only packets that the source is done with count as offered, so none is counted twice."""
    budget.handed = (sums.failed - budget.unrelayed) * model.has_relays
    budget.offered = sums.sent - (sums.failed - budget.handed) * model.source_repeats
    if not model.bler_target:
        budget.counted = budget.offered * sums.counted / max(sums.sent, 1)


cdef inline void steer_power_price(
    Learner* learner, const Sums* sums, int64_t slots
) noexcept nogil:
    cdef Budget* budget = &learner.budget
    cdef double airtime = airtime_of(sums, slots)
    cdef double overspent = sums.energy + sums.relay_energy - airtime
    budget.airtime += airtime
    budget.overspent += overspent
    # Quick at first. Later slow where the link's level wanders, so that the link saves in a bad
    # spell and spends in a good one.
    cdef double unsteady = (
        budget.level_variance / STEADY_LEVEL_VARIANCE
        + learner.links[DIRECT].channel.overall.variance / STEADY_REPORT_VARIANCE
    )
    cdef double gain = max(POWER_GAIN / (1 + unsteady), 2 / (budget.airtime + 200))
    # Power is still priced early in an outage, or what a slow fade saves would go unspent.
    if learner.outage_slots > LONG_OUTAGE_SLOTS and overspent < 0:
        gain = 0
    # The price follows what was decided, so that it is right when a host begins to obey. What the
    # host really overspends is paid back as arrears.
    cdef double step = gain * (overspent - budget.hosts_energy)
    step += slots * arrears(budget) * (POWER_GAIN / 4)
    budget.log_power_price = clip(
        budget.log_power_price + clip(step, -1, 1),
        log(MIN_POWER_PRICE + POWER_PRICE_SHIFT),
        log(MAX_POWER_PRICE),
    )


cdef inline void track_level(Budget* budget, double level_db, int64_t slots) noexcept nogil:
    """How far the reports' recent mean wanders from a slower one, over some 100,000 slots.

    The cap keeps one sudden change from looking like a link that wanders.
    """
    cdef double excess_db = level_db - budget.level_db
    cdef double weight = min(slots / min(budget.airtime + 20000, 100000.0), 1.0)
    budget.level_db += excess_db * min(slots / min(budget.airtime + 2 * slots + 1, 4000.0), 1.0)
    budget.level_variance += weight * (min(excess_db * excess_db, 16.0) - budget.level_variance)


cdef inline double arrears(const Budget* budget) noexcept nogil:
    """What is added to the log price of power while the whole run so far is over its budget."""
    cdef double allowed = ARREARS_SLOTS + ARREARS_SHARE * budget.airtime
    return clip((budget.overspent - allowed) * (1.0 / ARREARS_SLOTS), 0, 3)


cdef inline double error_target(const Core* core, const Learner* learner) noexcept nogil:
    return learner.model.bler_target or core.settings.target_plr


cdef inline double highest_loss_price(const Core* core, const Learner* learner) noexcept nogil:
    """Losses that no action avoids raise the loss rate, and so lower this cap on their price."""
    cdef const Budget* budget = &learner.budget
    cdef double target = error_target(core, learner)
    cdef double plr = budget.recent_lost / (budget.recent_counted + 20 / target)
    cdef double jammed = learner.links[DIRECT].interference / max(learner.model.bler_target, 0.006)
    cdef double elasticity = HIGHEST_ELASTICITY * (1 + (CLEAN_FACTOR - 1) * exp(-jammed * jammed))
    # With a relay, a low price would cause more loss, and so a still lower price: the source would
    # go on sending to a relay that loses the packets.
    if not learner.model.has_relays:
        elasticity *= FAR_OFF * target / max(plr, FAR_OFF * target)
    return max(elasticity, 3 * learner.model.planned_loss_price * target) / max(plr, target)


cdef inline double packet_worth(const Model* model) noexcept nogil:
    """In bits per symbol. With no plan a packet's size is unknown, and it counts as 1."""
    return model.bits_per_packet or 1


cdef inline void steer_loss_price(const Core* core, Learner* learner) noexcept nogil:
    cdef Budget* budget = &learner.budget
    cdef double lost = core.state.sums.lost, target = error_target(core, learner)
    cdef double slots_gain, packets
    # Without the clip, long frames would leave a memory of only a few frames.
    cdef double keep = clip(1 - budget.counted * target / MEMORY_LOSSES, 1 - 1.0 / TURN_SLOTS, 1)
    # Packets of one frame fail together, so those of longer frames count for less each.
    cdef double gain = LOSS_GAIN * min(4 * packet_worth(learner.model), 4.0)
    if learner.model.bler_target:
        lost = budget.first_failed
        # Quick at first, as the price of power is.
        slots_gain = max(BLER_GAIN, FIRST_BLER_GAIN / (budget.airtime + 200))
        packets = max(learner.prices.airtime, 0.1) / packet_worth(learner.model)
        gain = min(gain * slots_gain / BLER_GAIN, slots_gain / (target * packets))
    # No price could have saved what the host's own choices lost.
    cdef double obeyed = clip(1 - budget.hosts_packets / max(core.state.sums.sent, 1), 0, 1)
    gain *= obeyed * obeyed
    if not (budget.counted or lost):
        # A host that has stopped reporting its losses no longer shows that the target holds.
        budget.target_is_held &= core.state.sums.sent == 0
        return
    budget.recent_counted = budget.recent_counted * keep + budget.counted
    budget.relay_lost = budget.relay_lost * keep + lost
    budget.recent_handed = budget.recent_handed * keep + budget.handed
    budget.recent_lost = budget.recent_lost * keep + lost
    cdef double allowed = target * budget.recent_counted
    budget.target_is_held = not learner.model.bler_target and (
        allowed > MEMORY_LOSSES / 2 and budget.recent_lost < FAR_OFF * allowed
    )
    budget.log_loss_price = clip(
        budget.log_loss_price + clip(gain * (lost - target * budget.counted), -2, 2),
        log(LOWEST_ELASTICITY / target),
        log(max(highest_loss_price(core, learner), LOWEST_ELASTICITY / target)),
    )


cdef inline void count_relay_costs(
    Learner* learner, const Sums* sums, int64_t slots
) noexcept nogil:
    """Track the goodput, which is the price of airtime, and what the relays spend on a bit."""
    cdef const Model* model = learner.model
    cdef Budget* budget = &learner.budget
    cdef double airtime = airtime_of(sums, slots), bits = budget.handed * model.bits_per_packet
    cdef double keep = clip(1 - airtime / 4096, 0, 1)
    budget.recent_airtime = budget.recent_airtime * keep + airtime
    budget.recent_delivered *= keep
    budget.recent_delivered += budget.offered * packet_worth(model)
    # The costs of a relay that has faded say nothing of the next one. So while no relay is
    # reported, the costs return to the plan's.
    keep = clip(1 - slots * (learner.relay_share < 0.1) / 256.0, 0, 1)
    budget.relay_lost *= keep
    budget.relay_airtime *= keep
    budget.relay_airtime += (1 - keep) * budget.relay_bits * model.planned_relay_airtime
    budget.relay_energy *= keep
    budget.relay_energy += (1 - keep) * budget.relay_bits * model.planned_relay_energy
    # If the host never reports the relay's airtime, the plan's costs stay.
    if sums.relay_airtime or budget.relay_airtime_known:
        keep = clip(1 - max(bits, sums.relay_airtime) / (2 * RELAY_BITS), 0.01, 1)
        budget.relay_airtime_known = True
        budget.relay_bits = max(budget.relay_bits * keep + bits, 1.0)
        budget.relay_airtime = budget.relay_airtime * keep + sums.relay_airtime
        budget.relay_energy = budget.relay_energy * keep + sums.relay_energy


cdef inline void set_power_price(Learner* learner, double price) noexcept nogil:
    learner.prices.power = clip(price, MIN_POWER_PRICE, MAX_POWER_PRICE)
    learner.budget.log_power_price = log(learner.prices.power + POWER_PRICE_SHIFT)


cdef inline double power_price(const Budget* budget) noexcept nogil:
    cdef double price = exp(budget.log_power_price + arrears(budget)) - POWER_PRICE_SHIFT
    return clip(price, MIN_POWER_PRICE, MAX_POWER_PRICE)


cdef inline Prices current_prices(const Learner* learner) noexcept nogil:
    cdef const Model* model = learner.model
    cdef const Budget* budget = &learner.budget
    cdef Prices prices
    cdef double airtime = budget.relay_airtime / budget.relay_bits
    cdef double energy = budget.relay_energy / budget.relay_bits
    # The source cannot see interference on a relay's links, and takes it to be as on its own.
    cdef double interference = learner.links[DIRECT].interference
    cdef double unplanned = max(interference - model.planned_interference, 0.0)
    cdef double relay_loss = model.planned_relay_loss + pow(unplanned, model.relay_tries)
    if model.source_repeats:
        # The source's own repeats seldom run out, so what is lost was most likely a relay's.
        relay_loss = max(relay_loss, budget.relay_lost / (budget.recent_handed + 10 * RELAY_BITS))
    prices.power = power_price(budget)
    prices.loss = exp(budget.log_loss_price)
    prices.airtime = budget.recent_delivered / budget.recent_airtime
    cdef double loss_price = 0 if model.bler_target else prices.loss
    prices.relay_worth = clip(
        1 - (1 + loss_price) * relay_loss
        - prices.airtime * airtime - prices.power * (energy - airtime),
        -loss_price,
        1,
    )
    price_failures(&prices, loss_price, model.tries, interference, model.combines)
    if prices_first_tries(model):
        prices.relay_worth -= prices.loss
        prices.failure[0] += prices.loss
        prices.failure[LAST_TRY] += prices.loss
    return prices


cdef inline void price_failures(
    Prices* prices, double loss_price, int tries, double interference, bint combines
) noexcept nogil:
    """What a failure costs at a node that can send a packet `tries` times.

    A last try loses the packet, but it shares its frame with newer ones. An earlier try costs what
    the last one will, times the probability of getting there. That is the goodput that its margin
    costs, plus the loss that interference causes at any margin.
    """
    prices.failure[LAST_TRY] = loss_price if tries == 1 else loss_price * LAST_TRY_SHARE
    prices.failure[0] = prices.failure[LAST_TRY] if tries == 1 else (
        pow(REPEAT_FAILS + interference * (1 - REPEAT_FAILS), tries - 2)
        * (CAUTION_COST * sqrt(prices.failure[LAST_TRY]) + loss_price * interference)
    )
    # A last try far more cautious than the others would stall the queue on a slow channel.
    prices.failure[0] = max(prices.failure[0], prices.failure[LAST_TRY] / 50)
    if combines and tries > 1:
        prices.failure[0] -= COMBINING_CREDIT
