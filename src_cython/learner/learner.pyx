"""A learner as a Python object: its memory, and the way in from a plan and back out to one."""

cimport cython
from cpython.mem cimport PyMem_Free
from libc.float cimport DBL_MAX
from libc.math cimport INFINITY, NAN, exp, floor, log, log2, sqrt
from libc.string cimport memcpy, memset

from kernel.core cimport LAST_TRY, TABLES, Core, Feedback
from kernel.memory cimport allocate
from kernel.table cimport Segment, clip, to_linear
from learner.curves cimport SPREADS, TAIL_ABOVE, TAIL_BELOW, blur
from learner.prices cimport MAX_POWER_PRICE, MIN_LOSS_PRICE, MIN_POWER_PRICE, OUTAGE_FRAMES
from learner.prices cimport POWER_PRICE_SHIFT, RELAY_BITS, highest_loss_price
from learner.receiver cimport LOSS_PRIOR, MODE_PRIOR, doubt, interference_of
from learner.receiver cimport tolerated_floor_variance
from learner.state cimport BINS, BINS_PER_DB, EXTRA_VARIANCE, FLOOR, HISTORY, LATEST, LEVEL_DB
from learner.state cimport LEVELS, LOSS_DB, LOWEST_LEVEL_DB, MODES, POWERS, TERMS, TILT
from learner.state cimport Bin, Errors, Frame, Learner, Link, Memory, Model, Prices
from learner.steps cimport BLOCKED_SLOTS, decide, start_epoch, take_outcome, turn
from learner.tables cimport aim_of, current_bin, error_rate, link_of, offset_db, price_failures

from functools import lru_cache
from typing import get_args

from carq_rt.controller.starting_point import error_at, sampled_curve
from carq_rt.errors import InputError
from carq_rt.plan import learning, policy
from carq_rt.plan.plan import protocol_of
from carq_rt.scenario.powers import nominal_power_db, power_levels

cdef enum:
    # What a plan says of the forecast errors at a level weighs as this many reports.
    PRIOR_REPORTS = 40


def failure_prices(double loss_price, int tries, double interference):
    """What a failed bit costs beyond itself, with tries left and on the last of `tries`."""
    cdef Prices prices
    prices.loss = loss_price
    price_failures(&prices, tries, interference)
    return prices.failure[0], prices.failure[LAST_TRY]


@lru_cache(maxsize=8)
def blurred_curves(table):
    """The first SNR and the number of points of every row of curves.pxd, and their floats."""
    cdef int row, at, points
    thresholds = [clip(mode.required_snr_db(0.5), -60, 60) for mode in table.modes]
    from_db = floor(min(thresholds)) - 24
    points = <int>(max(thresholds) + 48 - from_db) * BINS_PER_DB
    cdef bytearray sharp = bytearray(sizeof(float) * (TAIL_BELOW + points + TAIL_ABOVE))
    cdef bytearray rows = bytearray(sizeof(float) * points * SPREADS * len(thresholds))
    cdef float* padded = <float*><char*>sharp
    cdef float* out = <float*><char*>rows
    snrs_db = [from_db + <double>at / BINS_PER_DB for at in range(-TAIL_BELOW, points + TAIL_ABOVE)]
    for mode in table.modes:
        for at, per in enumerate(sampled_curve(mode, snrs_db)):
            padded[at] = per
        for row in range(SPREADS):
            blur(padded, points, row, out)
            out += points
    return from_db, points, bytes(rows)


cdef void take_first_outcome(Core* core, const Feedback* feedback) noexcept nogil:
    """The plan's table made the decision that the first feedback is about, so find its action."""
    cdef Learner* learner = <Learner*>core.learner
    cdef const Model* model = &learner.model
    cdef int action = 1 + (core.last.mode - 1) * model.powers
    if not core.state.closed:
        learner.memory.slot += 1
        while action < core.last.mode * model.powers and core.last.mode and (
            model.actions[action].max_power_db < core.last.max_power_db
        ):
            action += 1
        learner.memory.sent_slot = learner.memory.slot
        learner.memory.frames[learner.memory.slot & (HISTORY - 1)] = Frame(
            core.state.last_report_db, NAN, max(action, 0), False
        )
    core.learner_feedback = take_outcome
    take_outcome(core, feedback)


@cython.auto_pickle(False)
cdef class LinkLearner:
    """LinkLearner(plan, is_relay, start, silence_threshold_db), where `start` is a `Learning`."""

    def __cinit__(self, plan, bint is_relay, start, double silence_threshold_db):
        cdef Learner* learner = <Learner*>allocate(1, sizeof(Learner))
        cdef Model* model = &learner.model
        cdef Memory* memory = &learner.memory
        self.learner, self.start = learner, start
        scenario, protocol = plan.scenario, protocol_of(plan)
        self.describe_radio(scenario, is_relay)
        model.is_relay = is_relay
        model.has_relays = bool(protocol.relays and start.relay_costs and not is_relay)
        model.sr_can_fail = start.sr_link is not None
        model.source_repeats = protocol.source_repeats and not is_relay
        model.tries = max(protocol.transmissions - 1, 1) if is_relay else (
            protocol.transmissions if protocol.source_repeats else 1
        )
        model.may_be_silent, model.predicts = scenario.silence, scenario.predict
        model.delay, model.planned_loss_db = scenario.feedback_delay, start.link.receiver_loss_db
        model.planned_power_price, model.planned_loss_price = start.power_price, start.loss_price
        model.duty_cycle = start.duty_cycle
        model.step_up_db, model.step_down_db = start.step_up_db, start.step_down_db
        load_link(model, &memory.link, start.link, scenario.csi != "none")
        load_link(
            model,
            &memory.sr_link,
            start.sr_link or start.link,
            model.has_relays and model.sr_can_fail and protocol.sr_reports,
        )
        memory.estimate_db = start.link.mean_db
        memory.silence_threshold_db = silence_threshold_db if start.duty_cycle < 1 else -DBL_MAX
        memory.last_bin = -1
        budget, costs = &memory.budget, start.relay_costs or learning.RelayCosts(0, 0, 0)
        budget.log_power_price = log(
            clip(start.power_price, MIN_POWER_PRICE, MAX_POWER_PRICE) + POWER_PRICE_SHIFT
        )
        budget.log_loss_price = log(max(<double>start.loss_price, MIN_LOSS_PRICE))
        budget.level_db, budget.outage_slot = memory.link.channel.overall.bias_db, -HISTORY
        budget.recent_airtime, budget.recent_delivered = 1000, 1000 * start.airtime_price
        budget.relay_share, budget.relay_bits = 1, RELAY_BITS
        budget.relay_airtime = RELAY_BITS * costs.airtime
        budget.relay_energy = RELAY_BITS * costs.energy
        model.planned_relay_loss = costs.loss
        start_epoch(learner)

    cdef int describe_radio(self, scenario, bint is_relay) except -1:
        cdef Model* model = &(<Learner*>self.learner).model
        cdef Segment* action
        table, nominal_db = scenario.modes, nominal_power_db(scenario)
        powers_db = sorted({*power_levels(scenario), nominal_db})
        if not (len(table.modes) < MODES and len(powers_db) <= POWERS):
            raise InputError("the plan's radio is damaged; load or make the plan again")
        model.modes, model.powers = len(table.modes), len(powers_db)
        model.bits_per_packet = <double>table.packet_bits / table.slot_symbols
        model.curves_from_db, model.points, self.curves = blurred_curves(table)
        model.curves = <const float*><const char*>self.curves
        self.answers = [(0, -INFINITY)]
        for number, mode in enumerate(table.modes, start=1):
            packets = table.frame_packets()[number]
            model.rate[number] = mode.rate if is_relay else packets * model.bits_per_packet
            model.threshold_db[number] = clip(mode.required_snr_db(0.5), -60, 60)
            self.answers += [(number, power_db) for power_db in powers_db]
        ranked = sorted([(-model.rate[number], number) for number in range(1, model.modes + 1)])
        for rank, (_, number) in enumerate(ranked):
            model.by_rate[rank] = number
        model.actions = action = <Segment*>allocate(len(self.answers), sizeof(Segment))
        for answer in self.answers:
            action.mode, action.max_power_db = answer
            action.min_power_db = action.max_power_db
            action.energy, action.answer = to_linear(action.max_power_db), <void*>answer
            action += 1
        model.robust_mode = table.most_robust()
        model.fallback = self.answers.index((model.robust_mode, nominal_db))
        # Far enough down for a forecast that says little, and up for the lowest power.
        model.bins_from_db = floor(model.curves_from_db - powers_db[len(powers_db) - 1])
        model.bins_from_db += scenario.phy_loss_db // 1
        model.bins = min(model.points + BINS_PER_DB * 20, BINS)
        return 0

    def __dealloc__(self):
        if self.learner != NULL:
            PyMem_Free(<void*>(<Learner*>self.learner).model.actions)
            PyMem_Free(self.learner)

    cdef void attach(self, Core* core) noexcept:
        core.learner = self.learner
        core.learner_decide, core.learner_turn = decide, turn
        core.learner_feedback = take_outcome if core.state.closed else take_first_outcome

    cdef dict explain(self, const Core* core):
        """What is known, and once the learner decides, the reasons for its last decision."""
        cdef const Learner* learner = <Learner*>self.learner
        cdef const Model* model = &learner.model
        cdef const Memory* memory = &learner.memory
        cdef const Link* link = &memory.link
        cdef double from_db = model.bins_from_db + <double>memory.last_bin / BINS_PER_DB
        cdef double lever_db = link.channel.overall.bias_db - link.pivot_db
        cdef double price_ratio = (memory.prices.power + POWER_PRICE_SHIFT) / (
            model.planned_power_price + POWER_PRICE_SHIFT
        )
        if memory.last_bin < 0:
            waits = model.duty_cycle < 1
            segment_db = -INFINITY, memory.silence_threshold_db if waits else INFINITY
        else:
            segment_db = (
                from_db if memory.last_bin else -INFINITY,
                from_db + 1.0 / BINS_PER_DB if memory.last_bin < model.bins - 1 else INFINITY,
            )
        return {
            "segment_db": segment_db,
            "rung": round(log2(price_ratio)),
            "interference": interference_of(&link.receiver),
            "receiver_loss_db": link.receiver.value[LOSS_DB] + link.receiver.value[TILT] * lever_db,
            "dead": link.receiver.dead_run >= OUTAGE_FRAMES or (
                memory.blocked_slots > BLOCKED_SLOTS and offset_db(model, link) < -3
            ),
            "loss_at_limit": (
                exp(memory.budget.log_loss_price) > 0.7 * highest_loss_price(core, learner)
            ),
            "power_at_limit": memory.prices.power > 0.5 * MAX_POWER_PRICE,
        }

    cdef double table_offset_db(self) noexcept:
        cdef Learner* learner = <Learner*>self.learner
        return offset_db(&learner.model, &learner.memory.link)

    cdef tuple version(self):
        """Changes whenever a table may have, apart from its offset."""
        cdef const Memory* memory = &(<Learner*>self.learner).memory
        waits = (<Learner*>self.learner).model.duty_cycle < 1
        return memory.epoch, waits and memory.silence_threshold_db + self.table_offset_db()

    def estimate_db(self):
        return (<Learner*>self.learner).memory.estimate_db

    def table(self, int table, bint shifted):
        """One of the TABLES as segments: by forecast if `shifted`, else by that plus the offset."""
        cdef Learner* learner = <Learner*>self.learner
        cdef const Model* model = &learner.model
        cdef const Link* link = link_of(learner, table)
        cdef double shift_db = offset_db(model, link) * shifted, from_db, per
        cdef double lowest_db = learner.memory.silence_threshold_db + offset_db(model, link)
        cdef const Bin* found
        cdef int index, previous = 0
        if not 0 <= table < TABLES:
            raise ValueError(f"there is no table {table}")
        segments = []
        for index in range(model.bins):
            found = current_bin(learner, table, index)
            from_db = model.bins_from_db + <double>index / BINS_PER_DB
            if found.action == previous or (
                model.may_be_silent and from_db + 1.0 / BINS_PER_DB <= lowest_db
            ):
                continue
            previous, (mode, power_db) = found.action, self.answers[found.action]
            from_db = -999 if index == 0 else from_db
            from_db = (max(from_db, lowest_db) if model.may_be_silent else from_db) - shift_db
            if not mode:
                segments.append(policy.Segment(max(from_db, -1000), 0))
                continue
            per = error_rate(model, aim_of(learner, table, index), model.actions + previous)
            segments.append(
                policy.Segment(
                    max(from_db, -1000),
                    mode,
                    power_db=power_db,
                    per=float(f"{min(per, 1):.3g}"),
                    value=round(found.value, 4) if model.has_relays else None,
                )
            )
        return tuple(segments)

    def learned(self):
        """A `Learning` from which a new learner would go on."""
        cdef const Learner* learner = <Learner*>self.learner
        cdef const Memory* memory = &learner.memory
        budget, start = &memory.budget, self.start
        return learning.Learning(
            power_price=memory.prices.power,
            loss_price=memory.prices.loss,
            airtime_price=min(memory.prices.airtime, 100),
            link=saved_link(&learner.model, &memory.link),
            sr_link=start.sr_link and saved_link(&learner.model, &memory.sr_link),
            relay_costs=start.relay_costs and learning.RelayCosts(
                start.relay_costs.loss,
                min(budget.relay_airtime / budget.relay_bits, 1e5),
                min(budget.relay_energy / budget.relay_bits, 1e16),
            ),
            duty_cycle=start.duty_cycle,
            step_up_db=start.step_up_db,
            step_down_db=start.step_down_db,
        )

    cdef const Segment* last_action(self) noexcept:
        cdef const Learner* learner = <Learner*>self.learner
        return learner.model.actions + learner.memory.frames[learner.memory.slot % HISTORY].action

    cdef bytes memory(self):
        """All that has been learned. The bins follow from it, so they are left out."""
        return (<char*>&(<Learner*>self.learner).memory)[:sizeof(Memory)]

    cdef int restore(self, bytes memory) except -1:
        if len(memory) != sizeof(Memory):
            raise InputError("this controller state comes from another release of carq-rt")
        memcpy(&(<Learner*>self.learner).memory, <char*>memory, sizeof(Memory))
        memset((<Learner*>self.learner).bins, 0, sizeof(Bin) * TABLES * BINS)
        return 0


cdef int load_link(const Model* model, Link* link, saved, bint reported) except -1:
    cdef int index, domain
    link.reported, link.pivot_db = reported, saved.mean_db
    channel, receiver = &link.channel, &link.receiver
    for index in range(LEVELS):
        bias_db, spread_db = error_at(saved.forecast_errors, LOWEST_LEVEL_DB + LEVEL_DB * index)
        channel.by_level[index] = Errors(PRIOR_REPORTS, bias_db, spread_db * spread_db)
    # As Rayleigh fading, until the first reports say otherwise.
    channel.overall = Errors(4, saved.mean_db - 2.5, 31)
    channel.measured_slot, channel.measured_db = -HISTORY, NAN
    for index in range(HISTORY):
        channel.forecast_db[index] = NAN
    channel.predictor.chosen = LATEST
    for domain in range(LATEST):
        channel.predictor.weights[domain][0] = 1
    if saved.predictor:
        channel.predictor.chosen = domain = get_args(learning.Domain).index(saved.predictor.domain)
        for index in range(TERMS):
            channel.predictor.weights[domain][index] = saved.predictor.weights[index]
    receiver.value[LOSS_DB], receiver.value[FLOOR] = saved.receiver_loss_db, saved.interference
    receiver.value[EXTRA_VARIANCE] = saved.extra_variance
    receiver.value[TILT] = 1 - saved.report_slope
    for index in range(model.modes):
        receiver.mode_loss_db[index + 1] = saved.mode_loss_db[index] if saved.mode_loss_db else 0
        receiver.mode_variance[index + 1] = MODE_PRIOR
    doubt(receiver, LOSS_PRIOR, 0.9 * tolerated_floor_variance(receiver))
    return 0


cdef object saved_link(const Model* model, const Link* link):
    channel, receiver = &link.channel, &link.receiver
    cdef int index, domain = channel.predictor.chosen
    return learning.LinkModel(
        mean_db=link.pivot_db,
        forecast_errors=tuple([
            learning.ForecastError(
                LOWEST_LEVEL_DB + LEVEL_DB * index,
                round(clip(channel.by_level[index].bias_db, -100, 100), 2),
                round(clip(sqrt(channel.by_level[index].variance), 0, 100), 2),
            )
            for index in range(LEVELS)
        ]),
        extra_variance=round(receiver.value[EXTRA_VARIANCE], 3),
        predictor=None if domain == LATEST else learning.Predictor(
            get_args(learning.Domain)[domain],
            tuple([channel.predictor.weights[domain][index] for index in range(TERMS)]),
        ),
        receiver_loss_db=round(receiver.value[LOSS_DB], 2),
        mode_loss_db=tuple([
            round(clip(receiver.mode_loss_db[index + 1], -100, 100), 2)
            for index in range(model.modes)
        ]),
        report_slope=round(1 - receiver.value[TILT], 3),
        interference=round(receiver.value[FLOOR], 4),
    )
