"""The per-frame controller."""

from cpython.mem cimport PyMem_Free
from libc.float cimport DBL_MAX
from libc.math cimport INFINITY, NAN
from libc.stdint cimport INT32_MAX, INT64_MAX
from libc.string cimport memset

from carq_rt.controller._batch cimport decide_array
from carq_rt.controller._compiled_table cimport CompiledTable
from kernel.loops cimport TURN_SLOTS, is_out_of_reach, pending_slots, run_loops, running_with_sums
from kernel.memory cimport allocate
from kernel.steering cimport (
    Choice,
    Core,
    Running,
    State,
    choose,
    choose_now,
    choose_plainly,
    discount,
    power_of,
    steer,
)
from kernel.table cimport Segment, Table, is_top_segment, likely

from carq_rt.errors import InputError, require_choice
from carq_rt.plan.plan import Plan
from carq_rt.controller.status import Status


cdef inline Decision decision_of(Choice choice) noexcept nogil:
    return Decision(choice.segment.mode, power_of(choice))


cdef Decision decide_in_turn(Core* core, double snr_db) noexcept nogil:
    return decision_of(choose(core, snr_db))


# Through a pointer, so that the rare turn of the loops costs the usual decision no stack frame.
cdef Decision (*decide_rarely)(Core*, double) noexcept nogil
decide_rarely = decide_in_turn


cdef inline int last_rung(const Core* core) noexcept nogil:
    return core.state.rung if pending_slots(core) else core.state.earlier_rung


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
        fresh.settings.interval = TURN_SLOTS
        if steering is not None:
            rungs = list(steering.ladder)
            fresh.state.rung = min(max(steering.home_rung, 0), len(rungs))
            rungs.insert(fresh.state.rung, steering.below_gate + policy.segments)
            fresh.settings.offset_gain_db = steering.offset_gain_db
            fresh.settings.interval = steering.interval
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
        fresh.state.now.rung = fresh.state.earlier_rung = fresh.state.rung
        fresh.state.now.allowance = 1
        fresh.state.last_report_db = NAN
        fresh.state.earlier_gate_db = fresh.state.gate_db
        fresh.settings.inverts = any([segment.level_db is not None for segment in policy.segments])
        fresh.run_loops = run_loops
        tables = tuple([CompiledTable(tuple(rung), plan.scenario) for rung in rungs])
        fresh.ladder = ladder = <Table*>allocate(len(tables), sizeof(Table))
        for index in range(fresh.settings.rungs):
            ladder[index] = (<CompiledTable>tables[index]).table
        fresh.table = ladder[fresh.state.rung]
        fresh.last = fresh.table.segments
        plain = fresh.state.gate_db == -DBL_MAX and not fresh.table.crowded
        fresh.state.decisions_left = -1 if plain else INT64_MAX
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
            answers = (<CompiledTable>self._tables[core.state.rung]).answers
            return answers[choice.segment - core.table.segments]
        return choice.segment.mode, power_of(choice)

    cdef Decision decide_nogil(self, double snr_db) noexcept nogil:
        cdef Core* core = <Core*>self._core
        if likely(core.state.decisions_left < 0):
            return decision_of(choose_plainly(core, snr_db))
        if core.state.decisions_left == 0:
            return decide_rarely(core, snr_db)
        return decision_of(choose_now(core, snr_db))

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
        # As unsigned numbers, the negative ones are too large.
        if <unsigned long>failed > <unsigned long>sent or <unsigned long>sent > INT32_MAX:
            return -1
        if lost > INT32_MAX:
            return -1
        if not (relay_airtime >= 0 and relay_energy >= 0 and relay_airtime + relay_energy < 1e30):
            return -1
        steer(<Core*>self._core, sent, failed, lost, relay_airtime, relay_energy)
        return 0

    def explain(self):
        """explain() -> Status

        The segment, offset and rung behind the last decision, and how the loops are doing.
        """
        cdef Core* core = <Core*>self._core
        cdef State* state = &core.state
        cdef bint current = pending_slots(core)
        cdef const Segment* first = core.ladder[last_rung(core)].segments
        cdef double gate_db = state.gate_db if current else state.earlier_gate_db
        cdef Running running = running_with_sums(core, pending_slots(core) * state.closed)
        segment_db = (
            -INFINITY if core.last == first else (core.last - 1).until_db,
            INFINITY if is_top_segment(core.last) else core.last.until_db,
        )
        if state.last_report_db < gate_db and gate_db > -DBL_MAX:
            segment_db = (-INFINITY, gate_db)
        steering = getattr(self._plan, self._role).steering
        return Status(
            segment_db=segment_db,
            offset_db=state.applied_offset_db if current else state.earlier_offset_db,
            rung=last_rung(core) - (steering.home_rung if steering else 0),
            per=running.failed / running.sent if running.sent else None,
            plr=running.lost / running.counted if running.counted else None,
            mean_power=running.energy / running.airtime if running.airtime else None,
            out_of_reach=is_out_of_reach(core, &running),
        )

    def __reduce__(self):
        cdef Core* core = <Core*>self._core
        last = core.last - core.ladder[last_rung(core)].segments
        return type(self), (self._plan, self._role), (core.state, last)

    def __setstate__(self, tuple saved):
        cdef Core* core = <Core*>self._core
        cdef Core restored = core[0]
        cdef int last
        restored.state, last = saved
        state = restored.state
        rungs = [state.rung, state.earlier_rung, state.now.rung]
        rungs += [state.before_outage.rung, state.after_outage.rung]
        if not (
            all([0 <= rung <= core.settings.rungs - 1 for rung in rungs])
            and 0 <= last < core.ladder[last_rung(&restored)].count
        ):
            raise InputError("this controller state does not belong to its plan")
        restored.table = core.ladder[state.rung]
        restored.last = core.ladder[last_rung(&restored)].segments + last
        core[0] = restored

    def __repr__(self):
        return f"<Controller for the {self._role} of a {self._plan.scheme} plan>"
