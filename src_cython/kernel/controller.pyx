"""Controller: its interface and its per-frame calls. Slower jobs are in the .pxi files."""

from cpython.float cimport PyFloat_AS_DOUBLE
from cpython.object cimport PyObject
from libc.math cimport INFINITY, NAN
from libc.stdint cimport INT32_MAX, INT64_MAX, int64_t, uint64_t

from carq_rt.controller._batch cimport CompiledTable, Lookup, decide_array
from carq_rt.controller._learner cimport learned_table, learning_of
from carq_rt.controller._loaded_node cimport LoadedNode
from kernel.calls cimport choose_for, feedback_fault, give_feedback, known_attempt, let_elapse
from kernel.calls cimport put_limit, set_limit, skip_slots, stay_in_slot, without_power_db
from kernel.core cimport IDLE, TABLES, UNKNOWN, Choice, Core, Feedback, Report
from kernel.core cimport choose_plainly, first_report, plain_feedback, power_of, table_for
from kernel.explanation cimport explanation_of
from kernel.limits cimport Limit, all_modes, make_limit, mode_bits
from kernel.method_fronts cimport Method, put_in_front
from kernel.preview cimport Prediction, preview_of
from kernel.recorder cimport MOST_RECORDED, Recorder, recorder_size, start_recording, write_frames
from kernel.table cimport likely
from learner.state cimport Learner
from learner.statistics cimport ModeCounts, counts_of
from loader.cloning cimport aligned, clone, keep_hosts_settings, keep_numbering, learned_size
from loader.saved_state cimport load_state, save_state
from loader.tables cimport CACHE_LINE

from collections.abc import Iterable

from carq_rt.controller._loaded_node import node_of, unplanned_node
from carq_rt.controller.answers import ModeStatistics, Preview
from carq_rt.controller.learned_plan import with_policy
from carq_rt.controller.starting_point import starting_point
from carq_rt.controller.status import status_of
from carq_rt.errors import InputError, require_choice, require_integer
from carq_rt.files.disk import atomic_write
from carq_rt.plan.policy import TABLES as TABLE_NAMES
from carq_rt.plan.policy import Policy

include "arguments.pxi"
include "conversions.pxi"
include "inspection.pxi"
include "learned_tables.pxi"
include "lifecycle.pxi"


cdef Choice choose_in_full(Core* core, double snr_db) noexcept nogil:
    return choose_for(core, first_report(core, snr_db, 0))


# Called through a pointer, so that it is not inlined. The plain decision then needs no stack frame.
cdef Choice (*choose_slowly)(Core*, double) noexcept nogil
choose_slowly = choose_in_full


cdef class Controller:
    """Controller(plan, role="source", index=0, *, closed_loop=False)\n--\n
    Turns each reported SNR into a mode and a transmit power, for the "source" or the "relay".
    Where there are several relays, `index` says which, counting from 0.

    The plan's tables decide until the first `feedback`. A host that has ACKs should pass
    `closed_loop`, so that it learns from the start, even where the tables would never send.

    A controller belongs to one thread at a time, except that any thread may call `decide_many`.
    Copying or pickling it keeps what it has learned. Controllers of one `Plan` object share all
    that is constant, so a further one is small and quick to make.

    Examples
    --------
    >>> import carq_rt
    >>> source = carq_rt.Controller(carq_rt.make_plan(scheme="direct"), "source")
    >>> source.decide(12.3)
    (4, 0.0)
    >>> source.decide(float("nan"))
    (0, -inf)
    """

    def __cinit__(self, plan=None, role="source", index=0, *, closed_loop=False):
        require_choice("role", role, ("source", "relay"))
        self._role = str(role)
        self._index = require_integer("index", index, 0, 0 if role == "source" else INT32_MAX)
        self._home = bytearray(sizeof(Core))
        self._core = <char*>self._home
        self._closed_loop = closed_loop
        follow_plan(self, plan)

    @classmethod
    def from_modes(cls, modes, *, min_power_db=0.0, max_power_db=0.0, power_step_db=0.5, bler=None):
        """from_modes($type, modes, *, min_power_db=0.0, max_power_db=0.0, power_step_db=0.5,
        bler=None)\n--\n
        A source with no plan, for a `ModeTable` whose rates have any unit. It aims at the most
        throughput, always sends, and learns from its first frame on. Given a range of powers, it
        keeps their mean to 0 dB. Given `bler`, it lets at most that share of packets fail.

        Examples
        --------
        >>> import carq_rt
        >>> carq_rt.Controller.from_modes(carq_rt.load_modes("80211a")).decide(40.0)
        (8, 0.0)
        """
        return cls(unplanned_node(modes, min_power_db, max_power_db, power_step_db, bler), "source")

    @property
    def plan(self):
        """The plan in force, or None after `from_modes`."""
        return self._plan

    @property
    def role(self):
        """Either "source" or "relay"."""
        return self._role

    @property
    def index(self):
        """Which relay this is; 0 for the source."""
        return self._index

    @property
    def last_frame(self):
        """The number of the latest `decide`, by which `feedback` can name that frame later."""
        return (<Core*>self._core).state.last_frame

    def mode_name(self, mode):
        """mode_name($self, mode)\n--\n
        The name of a mode that `decide` gave. Those count from 1, and 0 is "silence".
        """
        return mode_at(self, mode).name if mode else "silence"

    def mode_rate(self, mode):
        """mode_rate($self, mode)\n--\n
        The rate of a mode that `decide` gave, as in its mode table.
        """
        return mode_at(self, mode).rate if mode else 0.0

    def set_plan(self, plan):
        """set_plan($self, plan)\n--\n
        Follow `plan` from the next decision on. Learning starts again from it. To keep what
        was learned, start from `learned_plan`. A `limit`, a recording and `closed_loop` stay. If
        `plan` is refused, nothing changes.
        """
        follow_plan(self, plan)

    def decide(
        self,
        double snr_db,
        *,
        tx_power_db=None,
        age=None,
        attempt=None,
        sr_snr_db=None,
        elapsed=None,
    ):
        """decide($self, snr_db, *, tx_power_db=None, age=None, attempt=None, sr_snr_db=None,
        elapsed=None)\n--\n
        ``(mode, power_db)`` for one slot. Call it or `idle` once in every slot, silent or not,
        or pass `elapsed`: that is how the controller counts time and energy.

        Parameters
        ----------
        snr_db
            The reported SNR. NaN and ``-inf`` are no report. A plan's table then gives silence,
            which is ``(0, -inf)``, and a controller that is learning uses the last report.
        tx_power_db
            The power at which the SNRs were measured, if not 0 dB. Nothing is measured at ``-inf``.
        age
            Slots since the measurement, if not the plan's feedback delay. For an older report a
            plan's table gives a safer choice, and past the plan's `max_report_age` silence.
        attempt
            The number of the next transmission of the waiting packet that has been sent most often,
            by any node. By default it is 1 for the source, and 2 for a relay.
        sr_snr_db
            For the source, with `sr_reports`: the report of S-R. With several relays, the best.
        elapsed
            Slots since the last call of `decide` or `idle`, if not 1. The slots between were idle.
            With 0, this is a further frame in the same slot.
        """
        cdef Core* core = <Core*>self._core
        if core.state.decisions_left < 0 and age is None and attempt is None and sr_snr_db is None:
            snr_db = at_budget_db(snr_db, tx_power_db)
            let_pass(core, elapsed)
            return answer_of(choose_plainly(core, snr_db))
        cdef Report report = report_of(core, snr_db, tx_power_db, age, attempt, sr_snr_db)
        let_pass(core, elapsed)
        return answer_of(choose_for(core, report))

    def idle(self, double snr_db=NAN, *, tx_power_db=None, age=None, sr_snr_db=None, elapsed=None):
        """idle($self, snr_db=math.nan, *, tx_power_db=None, age=None, sr_snr_db=None,
        elapsed=None)\n--\n
        In place of `decide`, for a slot with nothing to send. It costs no energy, and the
        controller still learns the channel from its report.
        """
        cdef Core* core = <Core*>self._core
        cdef Report report = report_of(core, snr_db, tx_power_db, age, None, sr_snr_db)
        report.attempt = IDLE
        let_pass(core, elapsed)
        choose_for(core, report)

    def preview(
        self,
        double snr_db,
        *,
        tx_power_db=None,
        age=None,
        attempt=None,
        sr_snr_db=None,
        elapsed=None,
    ):
        """preview($self, snr_db, *, tx_power_db=None, age=None, attempt=None, sr_snr_db=None,
        elapsed=None)\n--\n
        What `decide` would answer, and the expected PER and goodput, as a `Preview`. It
        changes nothing. `decide` differs in the few slots that it uses to test the link.

        Examples
        --------
        >>> import carq_rt
        >>> ahead = carq_rt.Controller.from_modes(carq_rt.load_modes("hiperlan2")).preview(40.0)
        >>> ahead.mode, ahead.power_db
        (6, 0.0)
        """
        cdef Core* core = <Core*>self._core
        cdef Prediction found = preview_of(
            core,
            report_of(core, snr_db, tx_power_db, age, attempt, sr_snr_db),
            1 if elapsed is None else checked("elapsed", elapsed, 0, INT32_MAX),
        )
        return Preview(found.mode, found.power_db, found.per, found.goodput)

    def limit(self, modes=None, max_power_db=None):
        """limit($self, modes=None, max_power_db=None)\n--\n
        Until the next call, decide only these mode numbers or silence, and no power over
        `max_power_db`. ``limit()`` lifts both. A limit that leaves nothing to send raises
        `InputError`, and changes nothing.

        Examples
        --------
        >>> import carq_rt
        >>> link = carq_rt.Controller.from_modes(carq_rt.load_modes("hiperlan2"))
        >>> link.limit(modes=[1, 2, 4])
        >>> link.decide(40.0)
        (4, 0.0)
        """
        cdef Core* core = <Core*>self._core
        cdef double cap_db = INFINITY if max_power_db is None else max_power_db
        cdef Limit limit = limit_for(core, modes, cap_db)
        put_limit(core, &limit)

    cdef Decision decide_nogil(self, double snr_db) noexcept nogil:
        cdef Core* core = <Core*>self._core
        if likely(core.state.decisions_left < 0):
            return decision_of(choose_plainly(core, snr_db))
        return decision_of(choose_slowly(core, snr_db))

    cdef Decision decide_aged_nogil(self, double snr_db, double age) noexcept nogil:
        return self.decide_full_nogil(snr_db, age, 0, NAN)

    cdef Decision decide_full_nogil(
        self, double snr_db, double age, int attempt, double sr_snr_db
    ) noexcept nogil:
        cdef Core* core = <Core*>self._core
        attempt = known_attempt(core, attempt)
        return decision_of(choose_for(core, Report(snr_db, age, sr_snr_db, attempt)))

    cdef void idle_nogil(self, double snr_db, double age, double sr_snr_db) noexcept nogil:
        choose_for(<Core*>self._core, Report(snr_db, age, sr_snr_db, IDLE))

    cdef void skip_nogil(self, long slots) noexcept nogil:
        skip_slots(<Core*>self._core, slots)

    cdef Decision decide_same_slot_nogil(
        self, double snr_db, double age, int attempt, double sr_snr_db
    ) noexcept nogil:
        stay_in_slot(<Core*>self._core)
        return self.decide_full_nogil(snr_db, age, attempt, sr_snr_db)

    cdef long long last_frame_nogil(self) noexcept nogil:
        return (<Core*>self._core).state.last_frame

    cdef Expectation preview_nogil(
        self, double snr_db, double age, int attempt, double sr_snr_db, long elapsed
    ) noexcept nogil:
        cdef Core* core = <Core*>self._core
        cdef Report report = Report(snr_db, age, sr_snr_db, known_attempt(core, attempt))
        cdef Prediction found = preview_of(core, report, elapsed)
        return Expectation(found.mode, found.power_db, found.per, found.goodput)

    cdef int limit_nogil(self, const int* modes, int count, double max_power_db) noexcept nogil:
        cdef Core* core = <Core*>self._core
        cdef uint64_t bits = mode_bits(core.radio, modes, count)
        return 0 if set_limit(core, bits, max_power_db) == NULL else -1

    cdef ModeRow mode_statistics_nogil(self, int mode) noexcept nogil:
        cdef ModeCounts counts = counts_of(<Learner*>(<Core*>self._core).learner, mode)
        return ModeRow(counts.frames, counts.measured_per, counts.expected_per)

    def decide_many(self, snr_db, out=None):
        """decide_many($self, snr_db, out=None)\n--\n
        The controller's present decision for each SNR of an array, on a first attempt. It uses
        that SNR alone, with no prediction, earlier report or S-R report. It changes no state and
        releases the GIL.

        The results are int8 and float64 arrays of the input's shape. `out` is a pair of arrays to
        fill instead.
        """
        return decide_each(self, snr_db, out)

    def feedback(
        self,
        sent,
        failed,
        *,
        lost=None,
        double relay_airtime=0.0,
        double relay_energy=0.0,
        relayed=None,
        slots_ago=None,
        double airtime=1.0,
        frame=None,
        mode=None,
        power_db=None,
    ):
        """feedback($self, sent, failed, *, lost=None, relay_airtime=0.0, relay_energy=0.0,
        relayed=None, slots_ago=None, airtime=1.0, frame=None, mode=None, power_db=None)\n--\n
        Report a frame's ACK/NACK. It may come late, out of order or never. Until the first call
        the plan's tables decide; those of the paper's schemes always do. ``feedback(0, 0)``
        closes the loop before the first frame.

        Parameters
        ----------
        sent, failed
            Packets in the frame, and how many of them the destination missed.
        lost
            For the source: packets finally lost since the last call. With it the loop holds the
            loss target. Without it, the loop keeps the plan's price of loss.
        relay_airtime, relay_energy
            For the source: what the relays spent since the last call, in slots and in slots times
            linear power. With them the budget covers all nodes.
        relayed
            For the source: how many of the failed packets a relay took. With it S-R is learned.
        slots_ago
            How many slots before the latest the frame was decided. By default it is the latest
            that was not silent. With it, the controller learns more from a late ACK.
        airtime
            Where frames differ in length: how long this one took, with the shortest as 1. The
            power budget is then held over time and not over frames.
        frame
            In place of `slots_ago`: `last_frame`, as it was after that frame's `decide`.
        mode, power_db
            What was really sent, if it was not the decision. Either may be left out. Mode 0 says
            that nothing was sent. For a chain of retries, call once for each try.
        """
        cdef Feedback feedback = Feedback(
            whole(sent),
            whole(failed),
            if_known(lost),
            if_known(relayed),
            if_known(slots_ago),
            relay_airtime,
            relay_energy,
            airtime,
            if_known(frame),
            min(if_known(mode), INT32_MAX),
            NAN if power_db is None else power_db,
        )
        if not give_feedback(<Core*>self._core, &feedback):
            given = dict(
                sent=sent,
                failed=failed,
                lost=lost,
                relay_airtime=relay_airtime,
                relay_energy=relay_energy,
                relayed=relayed,
                slots_ago=slots_ago,
                airtime=airtime,
                frame=frame,
                mode=mode,
                power_db=power_db,
            )
            raise refusal(feedback_fault(<Core*>self._core, &feedback), given)

    cdef int feedback_nogil(
        self, long sent, long failed, long lost, double relay_airtime, double relay_energy
    ) noexcept nogil:
        return Controller.feedback_full_nogil(
            self, sent, failed, max(lost, UNKNOWN), relay_airtime, relay_energy, UNKNOWN, UNKNOWN
        )

    cdef int feedback_full_nogil(
        self,
        long sent,
        long failed,
        long lost,
        double relay_airtime,
        double relay_energy,
        long relayed,
        long slots_ago,
    ) noexcept nogil:
        cdef Feedback feedback = plain_feedback(sent, failed)
        feedback.lost = lost
        feedback.relayed = relayed
        feedback.slots_ago = slots_ago
        feedback.relay_airtime = relay_airtime
        feedback.relay_energy = relay_energy
        return 0 if give_feedback(<Core*>self._core, &feedback) else -1

    cdef int feedback_frame_nogil(
        self, long sent, long failed, long lost, long long frame, int mode, double power_db
    ) noexcept nogil:
        cdef Feedback feedback = plain_feedback(sent, failed)
        feedback.lost = lost
        feedback.frame = frame
        feedback.mode = mode
        feedback.power_db = power_db
        return 0 if give_feedback(<Core*>self._core, &feedback) else -1

    def mode_statistics(self):
        """mode_statistics($self)\n--\n
        A `ModeStatistics` for each mode, from mode 1. Only a controller that learns counts frames.
        """
        return statistics_of(self)

    def record(self, frames):
        """record($self, frames)\n--\n
        Keep the latest `frames` decisions and their outcomes for `save_frames`, in 48 bytes each.
        This allocates once, and changes no decision. A further call starts again, and 0 stops.
        """
        record_frames(self, require_integer("frames", frames, 0, MOST_RECORDED))

    def save_frames(self, path):
        """save_frames($self, path)\n--\n
        Write the frames that `record` has kept, as CSV for `carq-rt audit` and `modes fit`.
        """
        text = recorded_text(<Core*>self._core)
        with atomic_write(path) as file:
            file.write(text)

    def explain(self):
        """explain($self)\n--\n
        The reasons for the last decision, how the link is doing, and what has been learned of it.
        """
        return status_of(self._plan, **<dict><object>explanation_of(<Core*>self._core))

    def learned_plan(self, base=None):
        """learned_plan($self, base=None)\n--\n
        The plan with this node's tables as it has learned them, to start from or to export.
        To gather several nodes' learning, pass one's result as the next one's `base`.
        """
        return plan_as_learned(self, base)

    def save_state(self):
        """save_state($self)\n--\n
        All that the controller has learned and counted, for `load_state` or `carq_load_state`, on
        any machine and in any later release. Any thread may call it. It takes a snapshot, and
        then releases the GIL.
        """
        return state_of(self)

    def load_state(self, state):
        """load_state($self, state)\n--\n
        Continue from the bytes of `save_state`. The plan may be another of the same modes, powers
        and kind. A state that is damaged or does not fit raises `InputError`, and changes nothing.
        A `limit` in force stays. If there is none, the saved limit applies.
        """
        restore_state(self, state)

    def __reduce__(self):
        made_from = self._node if self._plan is None else self._plan
        saved = self._plan, self.save_state(), self._closed_loop
        return type(self), (made_from, self._role, self._index), saved

    def __setstate__(self, tuple saved):
        if len(saved) != 3:
            raise InputError("this controller was pickled by another release of carq-rt")
        plan, state, closed_loop = saved
        if plan != self._plan:
            raise InputError("this controller state does not belong to its plan")
        self.load_state(state)
        self._closed_loop = closed_loop

    def __repr__(self):
        if self._plan is None:
            return "<Controller for a source with no plan>"
        return f"<Controller for the {self._role} of a {self._plan.scheme} plan>"


include "fronts.pxi"
