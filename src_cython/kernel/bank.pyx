"""Many links' controllers in one array."""

from libc.math cimport INFINITY, NAN
from libc.stdint cimport INT32_MAX, int8_t, int64_t, uint64_t

from carq_rt.controller._controller cimport Controller
from carq_rt.controller._loaded_node cimport LoadedNode
from kernel.arrays cimport items_of
from kernel.calls cimport choose_for, feedback_fault, give_feedback, known_attempt, let_elapse
from kernel.calls cimport set_limit, without_power_db
from kernel.core cimport IDLE, UNKNOWN, Choice, Core, Feedback, Report, plain_feedback, power_of
from kernel.limits cimport Limit, all_modes, make_limit
from kernel.preview cimport Prediction, preview_of
from learner.predictor cimport back_from
from learner.state cimport DIRECT, HISTORY, RING, TERMS, Learner, Link, Predictor
from loader.cloning cimport aligned, clone, learned_size
from loader.tables cimport CACHE_LINE, padded

from collections.abc import Iterable

import numpy as np

from carq_rt.controller._loaded_node import node_of, unplanned_node
from carq_rt.controller.answers import Preview
from carq_rt.errors import InputError, require_integer

include "arguments.pxi"


cdef extern from *:
    void prefetch "__builtin_prefetch"(const void* address) noexcept nogil


cdef enum:
    # The most arguments that one call has.
    COLUMNS = 11


cdef class Batch:
    """One call's links and arguments. They are copies, so no other thread can change them."""

    cdef list arrays
    cdef Py_ssize_t count
    cdef const int64_t* links
    # By argument: its numbers, and 1 if it has one for each link, or 0 if one for all.
    cdef const double* numbers[COLUMNS]
    cdef Py_ssize_t steps[COLUMNS]
    cdef double single[COLUMNS]
    cdef int columns

    def __cinit__(self, links, Py_ssize_t size):
        self.arrays, self.count = [], size
        if links is None:
            return
        given = np.atleast_1d(links)
        if given.dtype == bool and given.shape == (size,):
            given = np.flatnonzero(given)
        if given.ndim != 1 or (given.size and given.dtype.kind not in "iu"):
            raise InputError(f"`links` must be a list of indices, or {size} booleans")
        self.arrays.append(indices := given.astype(np.int64))
        self.count = len(indices)
        self.links = <const int64_t*>items_of(indices, NULL, 8, self.count, False)
        for at in range(self.count):
            if not 0 <= self.links[at] < size:
                raise InputError(f"there is no link {given[at]}; they count from 0 to {size - 1}")

    cdef int add(self, str name, value, double default) except -1:
        cdef int column = self.columns
        self.columns += 1
        self.numbers[column] = &self.single[column]
        if value is None or type(value) is float or type(value) is int:
            self.single[column] = default if value is None else value
            return 0
        given = np.asarray(value)
        if given.dtype.kind not in "biuf" or given.shape not in ((), (self.count,)):
            raise InputError(
                f"`{name}` must be a number, or {self.count} of them, one for each link; "
                f"got {given.dtype} of shape {given.shape}"
            )
        self.arrays.append(numbers := given.astype(np.float64))
        self.numbers[column] = <const double*>items_of(numbers, "d", 8, given.size, False)
        self.steps[column] = given.ndim
        return 0

    cdef int add_count(self, str name, value, int default, int low, int64_t high) except -1:
        cdef Py_ssize_t at
        cdef double number
        self.add(name, value, default)
        for at in range(0 if value is None else self.count):
            number = number_at(self, self.columns - 1, at)
            if not (low <= number <= high and number == <int64_t>number):
                raise InputError(
                    f"`{name}` must be a whole number from {low} to {high}, "
                    f"not {number:g} as for link {link_at(self, at)}"
                )
        return 0


cdef inline double number_at(Batch batch, int column, Py_ssize_t at) noexcept nogil:
    return batch.numbers[column][at * batch.steps[column]]


cdef inline Py_ssize_t link_at(Batch batch, Py_ssize_t at) noexcept nogil:
    return batch.links[at] if batch.links else at


cdef inline Feedback feedback_at(Batch batch, Py_ssize_t at) noexcept nogil:
    return Feedback(
        <int64_t>number_at(batch, 0, at),
        <int64_t>number_at(batch, 1, at),
        <int64_t>number_at(batch, 2, at),
        <int64_t>number_at(batch, 3, at),
        <int64_t>number_at(batch, 4, at),
        number_at(batch, 5, at),
        number_at(batch, 6, at),
        number_at(batch, 7, at),
        <int64_t>number_at(batch, 8, at),
        <int>number_at(batch, 9, at),
        number_at(batch, 10, at),
    )


cdef inline Report report_at(Batch batch, Py_ssize_t at, int attempt) noexcept nogil:
    cdef double used_db = number_at(batch, 1, at)
    return Report(
        without_power_db(number_at(batch, 0, at), used_db),
        number_at(batch, 2, at),
        without_power_db(number_at(batch, 3, at), used_db),
        attempt,
    )


cdef inline void fetch(const void* start, const void* end) noexcept nogil:
    cdef const char* line = <const char*>start
    while line < <const char*>end:
        prefetch(line)
        line += CACHE_LINE


cdef class ControllerBank:
    """ControllerBank(plan, count, *, closed_loop=False)\n--\n
    A source's `Controller` for each of `count` links, which are called together on arrays.
    ``bank[link]`` is one of them, for `explain`, `save_state` or any other call but `set_plan`.

    Each argument is a number, or an array with one for each of `links`. Those are indices or a
    mask, and by default all. A link that is named twice is called twice. A call that is refused
    changes nothing. Calls release the GIL, and threads may share a bank if they share no link.

    Examples
    --------
    >>> import carq_rt
    >>> bank = carq_rt.ControllerBank(carq_rt.make_plan(scheme="direct"), 100)
    >>> bank.decide([12.3, 30.0], links=[7, 42])[0]
    array([4, 6], dtype=int8)
    >>> bank.feedback([9, 18], 0, links=[7, 42])
    """

    cdef LoadedNode node
    cdef object memory
    cdef char* start
    cdef Py_ssize_t count
    # The bytes from one link to the next. Each has a Core, and then its Learner.
    cdef size_t stride
    # The memory of the links' flight recorders, by the address of their core.
    cdef readonly dict _rings

    def __cinit__(self, plan, count, *, bint closed_loop=False):
        cdef Py_ssize_t link
        cdef Feedback nothing = plain_feedback(0, 0)
        self._rings = {}
        self.node = node_of(plan, "source", 0)
        self.count = require_integer("count", count, 1, 1 << 24)
        self.stride = padded(sizeof(Core)) + padded(learned_size(&self.node.core))
        # NumPy asks the system for huge pages, which a walk over many links needs.
        self.memory = np.empty(self.count * self.stride + CACHE_LINE, np.uint8)
        self.start = aligned(items_of(self.memory, "B", 1, 0, True))
        with nogil:
            for link in range(self.count):
                clone(self.core(link), self.learner(link), &self.node.core)
                if closed_loop:
                    give_feedback(self.core(link), &nothing)

    @classmethod
    def from_modes(
        cls, modes, count, *, min_power_db=0.0, max_power_db=0.0, power_step_db=0.5, bler=None
    ):
        """from_modes($type, modes, count, *, min_power_db=0.0, max_power_db=0.0,
        power_step_db=0.5, bler=None)\n--\n
        A bank with no plan, as `Controller.from_modes`.
        """
        return cls(unplanned_node(modes, min_power_db, max_power_db, power_step_db, bler), count)

    @property
    def plan(self):
        """The plan of every link, or None."""
        return self.node.plan

    @property
    def last_frame(self):
        """`Controller.last_frame` of every link, in a new array."""
        frames = np.empty(self.count, np.int64)
        cdef int64_t* frame = <int64_t*>items_of(frames, NULL, 8, self.count, True)
        cdef Py_ssize_t link
        for link in range(self.count):
            frame[link] = self.core(link).state.last_frame
        return frames

    cdef inline Core* core(self, Py_ssize_t link) noexcept nogil:
        return <Core*>(self.start + link * self.stride)

    cdef inline Learner* learner(self, Py_ssize_t link) noexcept nogil:
        return <Learner*>(<char*>self.core(link) + padded(sizeof(Core)))

    cdef inline Core* visit(self, Batch batch, Py_ssize_t at, bint decides) noexcept nogil:
        """This link's core. What the next two will need is fetched from memory meanwhile.

        A learner's slot says which of its records and reports are next, so it comes first.
        """
        cdef Py_ssize_t second = link_at(batch, min(at + 2, batch.count - 1))
        cdef Learner* learner = self.learner(link_at(batch, min(at + 1, batch.count - 1)))
        cdef Link* link = &learner.links[DIRECT]
        cdef Predictor* predictor = &link.channel.predictor
        cdef const double* reports
        if self.node.core.learner == NULL:
            return self.core(link_at(batch, at))
        fetch(self.core(second), self.learner(second).links)
        fetch(link, predictor)
        prefetch(&link.records[learner.frame % HISTORY])
        if decides and learner.model.horizon:
            reports = back_from(predictor, learner.slot)
            fetch(reports, reports + TERMS)
            prefetch(reports + RING)
            prefetch(predictor.mean)
            fetch(predictor.weights, predictor.interpolated)
        return self.core(link_at(batch, at))

    def decide(
        self,
        snr_db,
        *,
        links=None,
        tx_power_db=None,
        age=None,
        attempt=None,
        sr_snr_db=None,
        elapsed=None,
    ):
        """decide($self, snr_db, *, links=None, tx_power_db=None, age=None, attempt=None,
        sr_snr_db=None, elapsed=None)\n--\n
        `Controller.decide` for each of `links`. The results are int8 and float64 arrays.
        """
        cdef Batch batch = self.reports(links, snr_db, tx_power_db, age, sr_snr_db, elapsed)
        batch.add_count("attempt", attempt, 0, 1, 255)
        modes, powers_db = np.empty(batch.count, np.int8), np.empty(batch.count)
        cdef int8_t* mode = <int8_t*>items_of(modes, "b", 1, batch.count, True)
        cdef double* power_db = <double*>items_of(powers_db, "d", 8, batch.count, True)
        cdef Choice choice
        cdef Py_ssize_t at
        with nogil:
            for at in range(batch.count):
                choice = self.choose(
                    batch, at, known_attempt(&self.node.core, <int>number_at(batch, 5, at))
                )
                mode[at], power_db[at] = choice.segment.mode, power_of(choice)
        return modes, powers_db

    def idle(
        self, snr_db=NAN, *, links=None, tx_power_db=None, age=None, sr_snr_db=None, elapsed=None
    ):
        """idle($self, snr_db=math.nan, *, links=None, tx_power_db=None, age=None, sr_snr_db=None,
        elapsed=None)\n--\n
        `Controller.idle` for each of `links`.
        """
        cdef Batch batch = self.reports(links, snr_db, tx_power_db, age, sr_snr_db, elapsed)
        cdef Py_ssize_t at
        with nogil:
            for at in range(batch.count):
                self.choose(batch, at, IDLE)

    def preview(
        self,
        snr_db,
        *,
        links=None,
        tx_power_db=None,
        age=None,
        attempt=None,
        sr_snr_db=None,
        elapsed=None,
    ):
        """preview($self, snr_db, *, links=None, tx_power_db=None, age=None, attempt=None,
        sr_snr_db=None, elapsed=None)\n--\n
        `Controller.preview` for each of `links`, as one `Preview` of arrays.
        """
        cdef Batch batch = self.reports(links, snr_db, tx_power_db, age, sr_snr_db, elapsed)
        batch.add_count("attempt", attempt, 0, 1, 255)
        modes, numbers = np.empty(batch.count, np.int8), np.empty(3 * batch.count)
        cdef int8_t* mode = <int8_t*>items_of(modes, "b", 1, batch.count, True)
        cdef double* power_db = <double*>items_of(numbers, "d", 8, 3 * batch.count, True)
        cdef double* per = power_db + batch.count
        cdef double* goodput = per + batch.count
        cdef Prediction found
        cdef Report report
        cdef Py_ssize_t at
        with nogil:
            for at in range(batch.count):
                report = report_at(
                    batch, at, known_attempt(&self.node.core, <int>number_at(batch, 5, at))
                )
                found = preview_of(
                    self.visit(batch, at, True), report, <int64_t>number_at(batch, 4, at)
                )
                mode[at], power_db[at] = found.mode, found.power_db
                per[at], goodput[at] = found.per, found.goodput
        return Preview(modes, *numbers.reshape(3, batch.count))

    def limit(self, modes=None, max_power_db=None, *, links=None):
        """limit($self, modes=None, max_power_db=None, *, links=None)\n--\n
        `Controller.limit` for each of `links`. They all get the same `modes`.
        """
        cdef Batch batch = Batch(links, self.count)
        cdef uint64_t bits = limit_for(&self.node.core, modes, INFINITY).modes
        cdef Py_ssize_t at
        batch.add("max_power_db", max_power_db, INFINITY)
        for at in range(batch.count):
            limit_for(&self.node.core, None, number_at(batch, 0, at))
        for at in range(batch.count):
            set_limit(self.core(link_at(batch, at)), bits, number_at(batch, 0, at))

    cdef Batch reports(self, links, snr_db, tx_power_db, age, sr_snr_db, elapsed):
        cdef Batch batch = Batch(links, self.count)
        batch.add("snr_db", np.asarray(snr_db), NAN)
        batch.add("tx_power_db", tx_power_db, 0)
        batch.add("age", age, 0)
        batch.add("sr_snr_db", sr_snr_db, NAN)
        batch.add_count("elapsed", elapsed, 1, 0, INT32_MAX)
        return batch

    cdef inline Choice choose(self, Batch batch, Py_ssize_t at, int attempt) noexcept nogil:
        cdef Core* core = self.visit(batch, at, True)
        let_elapse(core, <int64_t>number_at(batch, 4, at))
        return choose_for(core, report_at(batch, at, attempt))

    def feedback(
        self,
        sent,
        failed,
        *,
        links=None,
        lost=None,
        relay_airtime=0.0,
        relay_energy=0.0,
        relayed=None,
        slots_ago=None,
        airtime=1.0,
        frame=None,
        mode=None,
        power_db=None,
    ):
        """feedback($self, sent, failed, *, links=None, lost=None, relay_airtime=0.0,
        relay_energy=0.0, relayed=None, slots_ago=None, airtime=1.0, frame=None, mode=None,
        power_db=None)\n--\n
        `Controller.feedback` for each of `links`.
        """
        cdef Batch batch = Batch(links, self.count)
        cdef Feedback feedback
        cdef Py_ssize_t at
        batch.add_count("sent", np.asarray(sent), 0, 0, INT32_MAX)
        batch.add_count("failed", np.asarray(failed), 0, 0, INT32_MAX)
        batch.add_count("lost", lost, UNKNOWN, 0, INT32_MAX)
        batch.add_count("relayed", relayed, UNKNOWN, 0, INT32_MAX)
        batch.add_count("slots_ago", slots_ago, UNKNOWN, 0, INT32_MAX)
        batch.add("relay_airtime", relay_airtime, 0)
        batch.add("relay_energy", relay_energy, 0)
        batch.add("airtime", airtime, 1)
        batch.add_count("frame", frame, UNKNOWN, 0, <int64_t>1 << 53)
        batch.add_count("mode", mode, UNKNOWN, 0, self.node.core.radio.modes)
        batch.add("power_db", power_db, NAN)
        cdef const char* fault
        for at in range(batch.count):
            feedback = feedback_at(batch, at)
            # Only a frame's number needs the link's own memory, which is slow to reach.
            fault = feedback_fault(
                &self.node.core if frame is None else self.core(link_at(batch, at)), &feedback
            )
            if fault != NULL:
                fields = <dict><object>feedback
                told = {name: value for name, value in fields.items() if value != UNKNOWN}
                raise InputError(f"for link {link_at(batch, at)}, {refusal(fault, told)}")
        with nogil:
            for at in range(batch.count):
                feedback = feedback_at(batch, at)
                give_feedback(self.visit(batch, at, False), &feedback)

    def __len__(self):
        return self.count

    def __getitem__(self, Py_ssize_t link):
        if not -self.count <= link < self.count:
            raise IndexError(f"there is no link {link}; they count from 0 to {self.count - 1}")
        cdef Controller view = Controller(self.node, "source")
        view._core, view._home = self.core(link + self.count * (link < 0)), self
        return view

    def __iter__(self):
        return map(self.__getitem__, range(self.count))

    def __reduce__(self):
        return type(self), (self.node, self.count), [link.save_state() for link in self]

    def __setstate__(self, states):
        for link, state in zip(self, states, strict=True):
            link.load_state(state)

    def __repr__(self):
        return f"<ControllerBank of {self.count} links>"
