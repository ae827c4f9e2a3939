"""The learner as Python sees it: its parts that the planner shares, and a running one's state."""

cimport cython
from libc.math cimport fabs, sqrt
from libc.string cimport memcpy, memset

from kernel.arrays cimport items_of
from kernel.core cimport LAST_TRY, TABLES
from kernel.table cimport Segment, clip
from learner.channel cimport ABSURD_DB
from learner.predictor cimport MAX_HORIZON, can_predict, predicted_db, record, start_predictor
from learner.state cimport BINS, BINS_PER_DB, EXTRA_VARIANCE, FLOOR, HISTORY, LATEST, LEVEL_DB
from learner.state cimport LEVELS, LOSS_DB, LOWEST_LEVEL_DB, TERMS, TILT
from learner.state cimport Bin, Learner, Link, Memory, Model, Predictor, Prices
from learner.tables cimport aim_of, current_bin, error_rate, link_of, offset_db, price_failures

from typing import get_args

from carq_rt.errors import InputError
from carq_rt.plan import learning, policy


def failure_prices(double loss_price, int tries, double interference, bint combines):
    """What a failed bit costs beyond itself, with tries left and on the last of `tries`."""
    cdef Prices prices
    price_failures(&prices, loss_price, tries, interference, combines)
    return prices.failure[0], prices.failure[LAST_TRY]


def forecast_series(reports_db, int delay):
    """Replace each report by the forecast made from it. Gives the last predictor, if it helps."""
    cdef Predictor predictor
    cdef Py_ssize_t slot, previous = -1, predicted = 0, count = len(reports_db)
    cdef double* snr_db = <double*>items_of(reports_db, "d", sizeof(double), count, True)
    cdef int last_chosen = LATEST
    if not 0 < delay <= MAX_HORIZON:
        return None
    memset(&predictor, 0, sizeof(Predictor))
    start_predictor(&predictor)
    for slot in range(count):
        if fabs(snr_db[slot]) < ABSURD_DB:
            record(&predictor, slot, slot - previous, snr_db[slot], delay, 1)
            previous = slot
            if can_predict(&predictor, slot):
                snr_db[slot] = predicted_db(&predictor, slot)
        if predictor.chosen != LATEST:
            predicted, last_chosen = predicted + 1, predictor.chosen
    if predicted < count // 20 + 1:
        return None
    weights = [float(f"{predictor.weights[last_chosen][term]:.9g}") for term in range(TERMS)]
    return learning.Predictor(get_args(learning.Domain)[last_chosen], tuple(weights))


@cython.auto_pickle(False)
cdef class LinkLearner:
    """A view of a Learner, whose memory its Controller owns."""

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
            previous = found.action
            mode, power_db = model.actions[previous].mode, model.actions[previous].max_power_db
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

    def learned(self, start):
        """A `Learning` from which a new learner would go on. This one began at `start`."""
        cdef const Learner* learner = <Learner*>self.learner
        cdef const Memory* memory = &learner.memory
        budget = &memory.budget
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
            tracker_quantile=start.tracker_quantile,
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
