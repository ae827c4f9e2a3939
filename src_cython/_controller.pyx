"""The per-frame controller."""

cimport cython
from cpython.mem cimport PyMem_Calloc, PyMem_Free
from libc.float cimport DBL_MAX
from libc.math cimport INFINITY, NAN, ceil, fabs, floor
from libc.stdint cimport UINT64_MAX, int8_t, int32_t, uint16_t
from libc.string cimport memset

from steering cimport (
    LOG_SIZE,
    MIN_ALLOWANCE,
    OFFSET_LIMIT_DB,
    OUTAGE_FRAMES,
    PROBE_AFTER_SLOTS,
    Choice,
    Core,
    State,
    choose,
    discount,
    power_of,
    steer,
)
from table cimport Segment, Table, find_cell, find_segment, gated, power_in, to_linear
from vector cimport (
    CARQ_CELLS,
    CARQ_FEW,
    CARQ_FEW_SEGMENTS,
    CARQ_GRID,
    CARQ_GRID_CELLS,
    CARQ_MODE_BITS,
    carq_best_path,
    carq_job,
    carq_vector_decide,
    carq_vector_table,
)

from carq_rt.model.errors import InputError, require_choice
from carq_rt.model.plan import Plan
from carq_rt.runtime.status import Status

include "compiled_table.pxi"
include "vector_layout.pxi"
include "batch.pxi"


cdef inline Decision decision_of(Choice choice) noexcept nogil:
    return Decision(choice.segment.mode, power_of(choice))


cdef class Controller:
    """Controller(plan, role)

    Turns each fed-back SNR into a mode and a transmit power, for the "source" or the "relay".

    A controller belongs to one thread at a time, except that any thread may call `decide_many`.
    Copying or pickling it keeps the state of its loops.

    Examples
    --------
    >>> import carq_rt
    >>> source = carq_rt.Controller(carq_rt.make_plan(scheme="direct"), "source")
    >>> source.decide(12.3)
    (4, 0.0)
    >>> source.decide(float("nan"))
    (0, -inf)
    """

    def __cinit__(self, plan, role):
        require_choice("role", role, ("source", "relay"))
        self._role = str(role)
        self._core = allocate(1, sizeof(Core))
        Controller.set_plan(self, plan)

    def __dealloc__(self):
        if self._core != NULL:
            PyMem_Free(<void*>(<Core*>self._core).ladder)
            PyMem_Free(self._core)

    @property
    def plan(self):
        """The plan in force."""
        return self._plan

    @property
    def role(self):
        """Either "source" or "relay"."""
        return self._role

    def set_plan(self, plan):
        """set_plan(plan)

        Follow `plan` from the next decision on. The loops start afresh, as their corrections
        belonged to the old plan. If `plan` is refused, nothing changes.
        """
        cdef Core* core = <Core*>self._core
        cdef Core fresh
        cdef Table* ladder
        if not isinstance(plan, Plan):
            raise InputError(
                f"expected a Plan, not {type(plan).__name__}; use Plan.load or make_plan"
            )
        policy = getattr(plan, self._role)
        steering = policy.steering
        memset(&fresh, 0, sizeof(Core))
        rungs = [policy.segments]
        fresh.state.gate_db = -DBL_MAX
        fresh.settings.max_allowance = 1
        if steering is not None:
            rungs = list(steering.ladder)
            fresh.state.rung = min(max(steering.home_rung, 0), len(rungs))
            rungs.insert(fresh.state.rung, steering.below_gate + policy.segments)
            fresh.settings.offset_gain_db = steering.offset_gain_db
            fresh.settings.loss_gain = steering.loss_gain
            fresh.settings.max_allowance = steering.max_allowance
            fresh.settings.power_gain = steering.power_gain
            fresh.settings.gate_gain_db = steering.gate_gain_db
            fresh.settings.willing_share = steering.willing_share
            if steering.below_gate or steering.gate_gain_db:
                fresh.state.gate_db = fresh.settings.home_gate_db = policy.segments[0].from_db
        fresh.settings.rungs = len(rungs)
        fresh.settings.target_plr = plan.scenario.plr
        fresh.settings.stale_backoff_db = plan.stale_backoff_db
        fresh.settings.planned_age = plan.scenario.feedback_delay
        fresh.settings.max_age = plan.max_report_age
        fresh.state.now.rung = fresh.state.settled_rung = fresh.state.rung
        fresh.state.now.allowance = 1
        fresh.state.settle_at = UINT64_MAX
        tables = tuple([CompiledTable(tuple(rung), plan.scenario) for rung in rungs])
        fresh.ladder = ladder = <Table*>allocate(len(tables), sizeof(Table))
        for index in range(fresh.settings.rungs):
            ladder[index] = (<CompiledTable>tables[index]).table
        fresh.table = ladder[fresh.state.rung]
        PyMem_Free(<void*>core.ladder)
        core[0] = fresh
        self._tables = tables
        self._plan = plan

    def decide(self, double snr_db, *, tx_power_db=None, age=None):
        """decide(snr_db, *, tx_power_db=None, age=None) -> (mode, power_db)

        The mode and power for one slot. Call it once in every slot, silent or not: that is how
        the controller counts time and energy.

        Parameters
        ----------
        snr_db
            The reported SNR. NaN and ``-inf`` give silence, which is ``(0, -inf)``.
        tx_power_db
            The power at which the SNR was measured, if not 0 dB. Nothing is measured at ``-inf``.
        age
            Slots since the measurement, if not the plan's feedback delay. An older report gives
            a safer choice, and past the plan's `max_report_age` silence.
        """
        cdef Core* core = <Core*>self._core
        cdef double used_db
        if tx_power_db is not None:
            used_db = tx_power_db
            snr_db = snr_db - used_db if -INFINITY < used_db < INFINITY else NAN
        if age is not None:
            snr_db = discount(core, snr_db, age)
        cdef Choice choice = choose(core, snr_db)
        if choice.segment.energy >= 0:
            return (<CompiledTable>self._tables[core.state.rung]).answers[choice.index]
        return choice.segment.mode, power_of(choice)

    cdef Decision decide_nogil(self, double snr_db) noexcept nogil:
        return decision_of(choose(<Core*>self._core, snr_db))

    cdef Decision decide_aged_nogil(self, double snr_db, double age) noexcept nogil:
        return decision_of(choose(<Core*>self._core, discount(<Core*>self._core, snr_db, age)))

    def decide_many(self, snr_db, out=None):
        """decide_many(snr_db, out=None) -> (modes, powers_db)

        What the controller, as it stands, answers for each SNR of an array. It changes no state
        and releases the GIL.

        The results are int8 and float64 arrays of the input's shape. `out` is a pair of arrays to
        fill instead.
        """
        cdef Core* core = <Core*>self._core
        return decide_array(
            self._tables[core.state.rung],
            core.state.gate_db,
            core.state.applied_offset_db,
            snr_db,
            out,
        )

    def feedback(
        self,
        long sent,
        long failed,
        *,
        lost=None,
        double relay_airtime=0.0,
        double relay_energy=0.0,
    ):
        """feedback(sent, failed, *, lost=None, relay_airtime=0.0, relay_energy=0.0)

        Report a frame's ACK/NACK. It may come late, out of order or never. Until the first call
        the plan's table rules, and a plan without steering stays that way.

        Parameters
        ----------
        sent, failed
            Packets in the frame, and how many of them the destination missed.
        lost
            For the source: packets lost for good since the last call. With it the loop holds the
            loss target; without it, the plan's rate of failures.
        relay_airtime, relay_energy
            For the source: what the relay spent since the last call, in slots and in slots times
            linear power. With them the budget covers both nodes.
        """
        cdef long known = -1 if lost is None else lost
        if (lost is not None and known < 0) or self.feedback_nogil(
            sent, failed, known, relay_airtime, relay_energy
        ):
            raise InputError(
                "feedback needs 0 <= failed <= sent, and finite amounts that are not negative; "
                f"got sent={sent}, failed={failed}, lost={lost}, "
                f"relay_airtime={relay_airtime}, relay_energy={relay_energy}"
            )

    cdef int feedback_nogil(
        self, long sent, long failed, long lost, double relay_airtime, double relay_energy
    ) noexcept nogil:
        if not (0 <= failed <= sent and 0 <= relay_airtime < 1e30 and 0 <= relay_energy < 1e30):
            return -1
        steer(<Core*>self._core, sent, failed, lost, relay_airtime, relay_energy)
        return 0

    def explain(self):
        """explain() -> Status

        The segment, offset and rung behind the last decision, and how the loops are doing.
        """
        cdef Core* core = <Core*>self._core
        cdef State* state = &core.state
        cdef bint settled = state.settled == state.decided
        cdef int rung = state.settled_rung if settled else state.rung
        cdef int index = state.log_segment[(state.decided - 1) % LOG_SIZE]
        cdef const Segment* segments = core.ladder[rung].segments
        segment_db = None
        if state.decided:
            segment_db = (
                segments[index - 1].until_db if index else -INFINITY,
                segments[index].until_db if index < core.ladder[rung].count - 1 else INFINITY,
            )
            if index == 0 and state.gate_db > segment_db[1]:
                segment_db = (-INFINITY, state.gate_db)
        steering = getattr(self._plan, self._role).steering
        plr = state.running_lost / state.running_counted if state.running_counted else None
        power = state.running_energy / state.running_airtime if state.running_airtime else None
        return Status(
            segment_db=segment_db,
            offset_db=state.settled_offset_db if settled else state.applied_offset_db,
            rung=rung - (steering.home_rung if steering else 0),
            per=state.running_failed / state.running_sent if state.running_sent else None,
            plr=plr,
            mean_power=power,
            out_of_reach=bool(
                state.dead_frames >= OUTAGE_FRAMES
                or state.blocked_slots > PROBE_AFTER_SLOTS and state.now.offset_db < 0
                or state.now.offset_db < 0.5 - OFFSET_LIMIT_DB
                or state.now.allowance < 2 * MIN_ALLOWANCE
                and (plr or 0) > core.settings.target_plr
                or core.settings.power_gain > 0
                and state.now.rung > core.settings.rungs - 1.25
                and (power or 0) > 1.02
            ),
        )

    def __reduce__(self):
        return type(self), (self._plan, self._role), (<Core*>self._core).state

    def __setstate__(self, State state):
        cdef Core* core = <Core*>self._core
        cdef int rungs = core.settings.rungs
        cdef int last = (state.decided - 1) % LOG_SIZE
        cdef bint fits = (
            0 <= state.rung < rungs
            and 0 <= state.settled_rung < rungs
            and 0 <= state.now.rung <= rungs - 1
            and 0 <= state.before_outage.rung <= rungs - 1
            and 0 <= state.after_outage.rung <= rungs - 1
        )
        if fits and state.settled == state.decided:
            fits = 0 <= state.log_segment[last] < core.ladder[state.settled_rung].count
        for back in range(<int>min(state.decided - state.settled, <size_t>LOG_SIZE) if fits else 0):
            last = (state.decided - 1 - back) % LOG_SIZE
            fits &= 0 <= state.log_segment[last] < core.ladder[state.rung].count
        if not fits:
            raise InputError("this controller state does not belong to its plan")
        core.state = state
        core.table = core.ladder[state.rung]

    def __repr__(self):
        return f"<Controller for the {self._role} of a {self._plan.scheme} plan>"
