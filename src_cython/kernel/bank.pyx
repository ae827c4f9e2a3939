"""Many links' controllers in one array."""

cimport cython
from libc.math cimport INFINITY, NAN
from libc.stdint cimport INT32_MAX, int8_t, int64_t, uint64_t

from carq_rt.controller._controller cimport Controller
from carq_rt.controller._loaded_node cimport LoadedNode
from kernel.arrays cimport doubles_of, items_of
from kernel.calls cimport choose_for, feedback_fault, give_feedback, known_attempt, let_elapse
from kernel.calls cimport set_limit, without_power_db
from kernel.core cimport IDLE, UNKNOWN, Choice, Core, Feedback, Report, plain_feedback, power_of
from kernel.limits cimport Limit, all_modes, make_limit
from kernel.preview cimport Prediction, preview_of
from learner.prefetch cimport first_for_decision, first_for_feedback
from learner.prefetch cimport second_for_decision, second_for_feedback
from learner.state cimport Learner
from loader.cloning cimport aligned, clone, learned_size
from loader.tables cimport CACHE_LINE, padded

from collections.abc import Iterable
from functools import partial

import numpy as np

from carq_rt.controller._loaded_node import node_of, unplanned_node
from carq_rt.controller.answers import Preview
from carq_rt.controller.workers import Workers
from carq_rt.errors import InputError, require_integer


cdef enum:
    MOST_LINKS = 1 << 24
    MOST_THREADS = 64
    # A thread gets at least this many rows of a call. With fewer, waking it costs more than it
    # saves. A link that only looks up a table is much quicker than one that learns.
    LEAST_LEARNING_ROWS = 1000
    LEAST_TABLE_ROWS = 4000


include "arguments.pxi"
include "bank_call.pxi"
include "bank_loop.pxi"


cdef class ControllerBank:
    """ControllerBank(plan, count, *, closed_loop=False, threads=1)\n--\n
    A source's `Controller` for each of `count` links, which are called together on arrays.
    ``bank[link]`` is one of them, for `explain`, `save_state` or any other call but `set_plan`.

    Each argument is a number, or an array with one for each of `links`. `links` holds indices or
    a mask, and by default names all links. A link that is named twice is called twice. A call that
    is refused changes nothing. Calls release the GIL, and your own threads may share a bank if they
    share no link.

    A large call is shared among up to `threads` threads, including the caller's. The decisions are
    the same for any number of them.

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
    cdef Links links
    cdef Py_ssize_t count
    cdef int thread_count
    # None if there is only the caller's thread.
    cdef object workers
    # The memory of the links' flight recorders, by the address of their core.
    cdef readonly dict _rings

    def __cinit__(self, plan, count, *, bint closed_loop=False, threads=1):
        cdef Py_ssize_t link
        cdef Feedback nothing = plain_feedback(0, 0)
        self._rings = {}
        self.node = node_of(plan, "source", 0)
        self.count = require_integer("count", count, 1, MOST_LINKS)
        self.set_threads(threads)
        self.links.stride = stride_for(&self.node.core)
        self.links.learn = self.node.core.learner != NULL
        # NumPy asks the system for huge pages, which a loop over many links needs.
        self.memory = np.empty(self.count * self.links.stride + CACHE_LINE, np.uint8)
        self.links.start = aligned(items_of(self.memory, "B", 1, 0, True))
        with nogil:
            for link in range(self.count):
                clone(self.core(link), learner_after(self.core(link)), &self.node.core)
                if closed_loop:
                    give_feedback(self.core(link), &nothing)

    @classmethod
    def from_modes(
        cls,
        modes,
        count,
        *,
        min_power_db=0.0,
        max_power_db=0.0,
        power_step_db=0.5,
        bler=None,
        threads=1,
    ):
        """from_modes($type, modes, count, *, min_power_db=0.0, max_power_db=0.0,
        power_step_db=0.5, bler=None, threads=1)\n--\n
        A bank with no plan, as `Controller.from_modes`.
        """
        node = unplanned_node(modes, min_power_db, max_power_db, power_step_db, bler)
        return cls(node, count, threads=threads)

    @property
    def plan(self):
        """The plan of every link, or None."""
        return self.node.plan

    @property
    def threads(self):
        """The most threads that share one call."""
        return self.thread_count

    @property
    def last_frame(self):
        """`Controller.last_frame` of every link, in a new array."""
        frames = np.empty(self.count, np.int64)
        cdef int64_t* frame = <int64_t*>items_of(frames, NULL, 8, self.count, True)
        cdef Py_ssize_t link
        for link in range(self.count):
            frame[link] = self.core(link).state.last_frame
        return frames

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
        cdef Call call = Call(links, self.count)
        call.add_reports(snr_db, tx_power_db, age, sr_snr_db, elapsed)
        call.add_whole(ATTEMPT, "attempt", attempt, 0, 1, 255)
        modes, powers_db = call.make_modes(), call.make_result(&call.power_db)
        self.run(call, DECIDE)
        return modes, powers_db

    def idle(
        self, snr_db=NAN, *, links=None, tx_power_db=None, age=None, sr_snr_db=None, elapsed=None
    ):
        """idle($self, snr_db=math.nan, *, links=None, tx_power_db=None, age=None, sr_snr_db=None,
        elapsed=None)\n--\n
        `Controller.idle` for each of `links`.
        """
        cdef Call call = Call(links, self.count)
        call.add_reports(snr_db, tx_power_db, age, sr_snr_db, elapsed)
        self.run(call, PASS_IDLE)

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
        cdef Call call = Call(links, self.count)
        call.add_reports(snr_db, tx_power_db, age, sr_snr_db, elapsed)
        call.add_whole(ATTEMPT, "attempt", attempt, 0, 1, 255)
        modes, powers_db = call.make_modes(), call.make_result(&call.power_db)
        pers, goodputs = call.make_result(&call.per), call.make_result(&call.goodput)
        self.run(call, PREVIEW)
        return Preview(modes, powers_db, pers, goodputs)

    def limit(self, modes=None, max_power_db=None, *, links=None):
        """limit($self, modes=None, max_power_db=None, *, links=None)\n--\n
        `Controller.limit` for each of `links`. They all get the same `modes`.
        """
        cdef Call call = Call(links, self.count)
        cdef uint64_t bits = limit_for(&self.node.core, modes, INFINITY).modes
        cdef Py_ssize_t row
        call.add(POWER_DB, "max_power_db", max_power_db, INFINITY)
        # Check every link's limit before any is set.
        for row in range(call.rows):
            limit_for(&self.node.core, None, call.number(POWER_DB, row))
        for row in range(call.rows):
            set_limit(self.core(call.link(row)), bits, call.number(POWER_DB, row))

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
        cdef Call call = Call(links, self.count)
        call.add_whole(SENT, "sent", np.asarray(sent), 0, 0, INT32_MAX)
        call.add_whole(FAILED, "failed", np.asarray(failed), 0, 0, INT32_MAX)
        call.add_whole(LOST, "lost", lost, UNKNOWN, 0, INT32_MAX)
        call.add_whole(RELAYED, "relayed", relayed, UNKNOWN, 0, INT32_MAX)
        call.add_whole(SLOTS_AGO, "slots_ago", slots_ago, UNKNOWN, 0, INT32_MAX)
        call.add(RELAY_AIRTIME, "relay_airtime", relay_airtime, 0)
        call.add(RELAY_ENERGY, "relay_energy", relay_energy, 0)
        call.add(AIRTIME, "airtime", airtime, 1)
        call.add_whole(FRAME, "frame", frame, UNKNOWN, 0, <int64_t>1 << 53)
        call.add_whole(MODE, "mode", mode, UNKNOWN, 0, self.node.core.radio.modes)
        call.add(POWER_DB, "power_db", power_db, NAN)
        self.check_feedback(call)
        self.run(call, GIVE_FEEDBACK)

    def __len__(self):
        return self.count

    def __getitem__(self, Py_ssize_t link):
        if not -self.count <= link < self.count:
            raise IndexError(no_such_link(link, self.count))
        cdef Controller view = Controller(self.node, "source")
        view._core, view._home = self.core(link + self.count * (link < 0)), self
        return view

    def __iter__(self):
        return map(self.__getitem__, range(self.count))

    def __reduce__(self):
        states = [link.save_state() for link in self]
        return type(self), (self.node, self.count), (self.thread_count, states)

    def __setstate__(self, saved):
        if type(saved) is not tuple:
            raise InputError("this bank was pickled by another release of carq-rt")
        threads, states = saved
        self.set_threads(threads)
        for link, state in zip(self, states, strict=True):
            link.load_state(state)

    def __repr__(self):
        return f"<ControllerBank of {self.count} links>"

    cdef inline Core* core(self, Py_ssize_t link) noexcept nogil:
        return core_of(self.links, link)

    cdef int set_threads(self, threads) except -1:
        self.thread_count = require_integer("threads", threads, 1, MOST_THREADS)
        self.workers = Workers(self.thread_count - 1) if self.thread_count > 1 else None
        return 0

    cdef int check_feedback(self, Call call) except -1:
        cdef const Core* core = &self.node.core
        cdef const char* fault
        cdef Feedback feedback
        cdef Py_ssize_t row
        for row in range(call.rows):
            feedback = call.feedback(row)
            if feedback.frame != UNKNOWN:
                # Only a frame's number needs the link's own memory, which is slow to reach.
                core = self.core(call.link(row))
            fault = feedback_fault(core, &feedback)
            if fault != NULL:
                fields = <dict><object>call.feedback(row)
                given = {name: value for name, value in fields.items() if value != UNKNOWN}
                raise InputError(f"for link {call.link(row)}, {refusal(fault, given)}")
        return 0

    cdef int run(self, Call call, Job job) except -1:
        cdef Py_ssize_t least_rows = LEAST_LEARNING_ROWS if self.links.learn else LEAST_TABLE_ROWS
        cdef int parts = max(min(call.rows // least_rows, self.thread_count), 1)
        call.split(parts)
        if parts > 1:
            self.workers.run(partial(_run_part, self, call, <int>job), parts)
        else:
            with nogil:
                run_part(self.links, call, job, 0)
        return 0


def _run_part(ControllerBank bank, Call call, int job, int part):
    with nogil:
        run_part(bank.links, call, <Job>job, part)
