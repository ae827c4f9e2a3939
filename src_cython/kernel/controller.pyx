"""The per-frame controller."""

from cpython.mem cimport PyMem_Free
from libc.math cimport INFINITY, NAN, isnan
from libc.stdint cimport INT32_MAX, INT64_MAX
from libc.string cimport memset

from carq_rt.controller._batch cimport decide_array
from carq_rt.controller._compiled_table cimport CompiledTable
from carq_rt.controller._learner cimport LinkLearner
from kernel.core cimport IDLE, LAST_TRY, TABLES, TURN_SLOTS, UNKNOWN, VIA_RELAY
from kernel.core cimport Choice, Core, Feedback, Report, Running, choose, choose_plainly
from kernel.core cimport power_of, table_for, take_feedback
from kernel.memory cimport allocate
from kernel.outer_loop cimport is_link_dead
from kernel.table cimport Table, find_segment, is_top_segment, likely
from kernel.turn cimport running_with_sums, slots_since_turn, take_turn

from carq_rt.controller.learned_plan import with_policy
from carq_rt.controller.starting_point import starting_point
from carq_rt.controller.status import status_of
from carq_rt.errors import InputError, require_choice, require_integer
from carq_rt.plan.plan import Plan, policy_of, protocol_of
from carq_rt.plan.policy import TABLES as TABLE_NAMES
from carq_rt.plan.policy import Policy, Segment
from carq_rt.scenario.scenario import links


cdef enum:
    # Frames between a learner's turns.
    LEARNER_INTERVAL = 16


cdef inline Decision decision_of(Choice choice) noexcept nogil:
    return Decision(choice.segment.mode, power_of(choice))


cdef Choice choose_in_full(
    Core* core, double snr_db, double age, int attempt, double sr_snr_db
) noexcept nogil:
    cdef Choice choice = choose(core, Report(snr_db, age, sr_snr_db, attempt))
    if not core.state.closed:
        # What `choose` noted would go stale under `choose_plainly`, which notes less.
        core.state.decisions_left = INT64_MAX
    return choice


cdef Decision decide_counting(Core* core, double snr_db) noexcept nogil:
    return decision_of(choose_in_full(core, snr_db, 0, core.settings.first_attempt, NAN))


# Through a pointer, so that the longer path costs the plain decision no stack frame.
cdef Decision (*decide_slowly)(Core*, double) noexcept nogil
decide_slowly = decide_counting


cdef inline double at_budget_db(double snr_db, tx_power_db) except? -1:
    cdef double used_db = 0 if tx_power_db is None else tx_power_db
    return snr_db - used_db if -INFINITY < used_db < INFINITY else NAN


cdef class Controller:
    """Controller(plan, role, index=0)

    Turns each fed-back SNR into a mode and a transmit power, for the "source" or the "relay".
    Where there are several relays, `index` says which, counting from 0.

    A controller belongs to one thread at a time, except that any thread may call `decide_many`.
    Copying or pickling it keeps what it has learned.

    Examples
    --------
    >>> import carq_rt
    >>> source = carq_rt.Controller(carq_rt.make_plan(scheme="direct"), "source")
    >>> source.decide(12.3)
    (4, 0.0)
    >>> source.decide(float("nan"))
    (0, -inf)
    """

    def __cinit__(self, plan, role, index=0):
        require_choice("role", role, ("source", "relay"))
        self._role = str(role)
        self._index = require_integer("index", index, 0, 0 if role == "source" else INT32_MAX)
        self._core = allocate(1, sizeof(Core))
        Controller.set_plan(self, plan)

    def __dealloc__(self):
        PyMem_Free(self._core)

    @property
    def plan(self):
        """The plan in force."""
        return self._plan

    @property
    def role(self):
        """Either "source" or "relay"."""
        return self._role

    @property
    def index(self):
        """Which relay this is; 0 for the source."""
        return self._index

    def set_plan(self, plan):
        """set_plan(plan)

        Follow `plan` from the next decision on. Learning starts afresh from it, so to keep what
        was learned, start from `learned_plan`. If `plan` is refused, nothing changes.
        """
        cdef Core* core = <Core*>self._core
        cdef Core fresh
        cdef LinkLearner learner = None
        cdef int table
        if not isinstance(plan, Plan):
            raise InputError(
                f"expected a Plan, not {type(plan).__name__}; use Plan.load or make_plan"
            )
        scenario, protocol, is_relay = plan.scenario, protocol_of(plan), self._role == "relay"
        if self._index >= max(scenario.relays, 1):
            raise InputError(
                f"the plan has {scenario.relays} relay(s), so there is no `index` {self._index}; "
                "relays count from 0"
            )
        policy = policy_of(plan, self._role, self._index)
        memset(&fresh, 0, sizeof(Core))
        settings = &fresh.settings
        settings.target_plr, settings.stale_backoff_db = scenario.plr, plan.stale_backoff_db
        settings.planned_age, settings.max_age = scenario.feedback_delay, plan.max_report_age
        settings.first_attempt, settings.transmissions = 1 + is_relay, protocol.transmissions
        settings.interval, settings.assumed_snr_db = TURN_SLOTS, NAN
        if scenario.csi == "none":
            settings.assumed_snr_db = links(scenario, self._index)[is_relay].mean_db
        tables = compiled_tables(policy, scenario, protocol.sr_reports)
        for table in range(len(tables)):
            fresh.tables[table] = &(<CompiledTable>tables[table]).table
        fresh.state.last_table = table_for(&fresh, settings.first_attempt, False)
        fresh.table = fresh.tables[fresh.state.last_table][0]
        fresh.last, fresh.take_turn, fresh.state.last_report_db = fresh.table.idle, take_turn, NAN
        if start := starting_point(plan, self._role, self._index):
            threshold_db = policy.segments[0].from_db if policy.segments else 0
            learner = LinkLearner(plan, is_relay, start, threshold_db)
            learner.attach(&fresh)
            settings.interval, fresh.state.watched = LEARNER_INTERVAL, scenario.predict
        elif policy.steering:
            settings.offset_gain_db = policy.steering.offset_gain_db
            settings.interval = policy.steering.interval
        plain = not (fresh.table.crowded or fresh.state.watched or scenario.csi == "none")
        fresh.state.decisions_left = -1 if plain else INT64_MAX
        core[0] = fresh
        self._plan, self._tables, self._learner, self._snapshot = plan, tables, learner, None

    def decide(self, double snr_db, *, tx_power_db=None, age=None, attempt=None, sr_snr_db=None):
        """decide(snr_db, *, tx_power_db=None, age=None, attempt=None, sr_snr_db=None)

        ``(mode, power_db)`` for one slot. Call it or `idle` once in every slot, silent or not:
        that is how the controller counts time and energy.

        Parameters
        ----------
        snr_db
            The reported SNR. NaN and ``-inf`` give silence, which is ``(0, -inf)``.
        tx_power_db
            The power at which the SNRs were measured, if not 0 dB. Nothing is measured at ``-inf``.
        age
            Slots since the measurement, if not the plan's feedback delay. An older report gives
            a safer choice, and past the plan's `max_report_age` silence.
        attempt
            Which transmission the most-tried packet waiting would go for, counting those of all
            nodes. By default it is the source's first, or a relay's second.
        sr_snr_db
            For the source, with `sr_reports`: the report of S-R. With several relays, the best.
        """
        cdef Core* core = <Core*>self._core
        cdef Choice choice
        if tx_power_db is not None:
            snr_db = at_budget_db(snr_db, tx_power_db)
        if core.state.decisions_left < 0 and age is None and attempt is None and sr_snr_db is None:
            choice = choose_plainly(core, snr_db)
        else:
            choice = choose_in_full(
                core,
                snr_db,
                0 if age is None else age,
                core.settings.first_attempt if attempt is None else checked_attempt(attempt),
                NAN if sr_snr_db is None else at_budget_db(sr_snr_db, tx_power_db),
            )
        if choice.segment.energy >= 0:
            return <object>choice.segment.answer
        return choice.segment.mode, power_of(choice)

    def idle(self, double snr_db=NAN, *, tx_power_db=None, age=None, sr_snr_db=None):
        """idle(snr_db=nan, *, tx_power_db=None, age=None, sr_snr_db=None)

        In place of `decide`, for a slot with nothing to send. It costs no energy, and its report
        still teaches the channel.
        """
        self.idle_nogil(
            at_budget_db(snr_db, tx_power_db),
            0 if age is None else age,
            NAN if sr_snr_db is None else at_budget_db(sr_snr_db, tx_power_db),
        )

    cdef Decision decide_nogil(self, double snr_db) noexcept nogil:
        cdef Core* core = <Core*>self._core
        if likely(core.state.decisions_left < 0):
            return decision_of(choose_plainly(core, snr_db))
        return decide_slowly(core, snr_db)

    cdef Decision decide_aged_nogil(self, double snr_db, double age) noexcept nogil:
        return self.decide_full_nogil(snr_db, age, 0, NAN)

    cdef Decision decide_full_nogil(
        self, double snr_db, double age, int attempt, double sr_snr_db
    ) noexcept nogil:
        cdef Core* core = <Core*>self._core
        attempt = core.settings.first_attempt if attempt < 1 else min(attempt, 255)
        return decision_of(choose_in_full(core, snr_db, age, attempt, sr_snr_db))

    cdef void idle_nogil(self, double snr_db, double age, double sr_snr_db) noexcept nogil:
        choose_in_full(<Core*>self._core, snr_db, age, IDLE, sr_snr_db)

    def decide_many(self, snr_db, out=None):
        """decide_many(snr_db, out=None) -> (modes, powers_db)

        What the controller, as it stands, answers for each SNR of an array, on a first attempt
        and with no prediction or S-R report. It changes no state and releases the GIL.

        The results are int8 and float64 arrays of the input's shape. `out` is a pair of arrays to
        fill instead.
        """
        cdef Core* core = <Core*>self._core
        cdef LinkLearner learner = self._learner if core.state.closed else None
        cdef int first = table_for(core, core.settings.first_attempt, False)
        cdef double offset_db = core.state.offset_db, assumed_db = core.settings.assumed_snr_db
        cdef CompiledTable table = self._tables[first]
        scenario = self._plan.scenario
        if learner is not None:
            if self._snapshot is None or self._snapshot[0] != learner.version():
                table = CompiledTable(learner.table(first, False), scenario, scenario.silence)
                self._snapshot = learner.version(), table
            table, offset_db = self._snapshot[1], learner.table_offset_db()
        if not isnan(assumed_db):
            assumed_db = assumed_db if learner is None else learner.estimate_db()
            only = find_segment(&table.table, assumed_db + offset_db)
            rows = (Segment(0, only.mode, only.max_power_db),) if only.mode else ()
            table = CompiledTable(rows, scenario, False)
        return decide_array(table, offset_db, snr_db, out)

    def feedback(
        self,
        long sent,
        long failed,
        *,
        lost=None,
        double relay_airtime=0.0,
        double relay_energy=0.0,
        relayed=None,
        slots_ago=None,
    ):
        """feedback(sent, failed, *, lost=None, relay_airtime=0.0, relay_energy=0.0, relayed=None,
        slots_ago=None)

        Report a frame's ACK/NACK. It may come late, out of order or never. Until the first call
        the plan's tables rule, and those of the paper's schemes always do.

        Parameters
        ----------
        sent, failed
            Packets in the frame, and how many of them the destination missed.
        lost
            For the source: packets lost for good since the last call. With it the loop holds the
            loss target; without it, the plan's price of loss.
        relay_airtime, relay_energy
            For the source: what the relays spent since the last call, in slots and in slots times
            linear power. With them the budget covers all nodes.
        relayed
            For the source: how many of the failed packets a relay took. With it S-R is learned.
        slots_ago
            How many slots before the latest the frame was decided. By default it is the latest
            that was not silent. A late ACK teaches more with it.
        """
        if self.feedback_full_nogil(
            sent,
            failed,
            if_known(lost),
            relay_airtime,
            relay_energy,
            if_known(relayed),
            if_known(slots_ago),
        ):
            raise InputError(
                "feedback needs 0 <= relayed <= failed <= sent, and finite amounts that are not "
                f"negative; got sent={sent}, failed={failed}, lost={lost}, "
                f"relay_airtime={relay_airtime}, relay_energy={relay_energy}, "
                f"relayed={relayed}, slots_ago={slots_ago}"
            )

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
        if not (0 <= failed <= sent <= INT32_MAX and UNKNOWN <= relayed <= failed):
            return -1
        if not (UNKNOWN <= lost <= INT32_MAX and UNKNOWN <= slots_ago <= INT32_MAX):
            return -1
        if not (relay_airtime >= 0 and relay_energy >= 0 and relay_airtime + relay_energy < 1e30):
            return -1
        take_feedback(
            <Core*>self._core,
            Feedback(sent, failed, lost, relayed, slots_ago, relay_airtime, relay_energy),
        )
        return 0

    def explain(self):
        """explain() -> Status

        The reasons for the last decision, how the link is doing, and what has been learned of it.
        """
        cdef Core* core = <Core*>self._core
        cdef Running running = running_with_sums(core, slots_since_turn(core))
        cdef const Table* table = core.tables[core.state.last_table]
        known = {"rung": 0, "dead": is_link_dead(&core.state.outer)}
        if self._learner is not None and core.state.closed:
            known = (<LinkLearner>self._learner).explain(core)
        if table != NULL and table.segments <= core.last < table.idle:
            known["segment_db"] = (
                -INFINITY if core.last == table.segments else (core.last - 1).until_db,
                INFINITY if is_top_segment(core.last) else core.last.until_db,
            )
        known.setdefault("segment_db", (-INFINITY, INFINITY))
        return status_of(
            self._plan,
            offset_db=core.state.last_offset_db,
            per=running.failed / running.sent if running.sent else None,
            plr=running.lost / running.counted if running.counted else None,
            mean_power=running.energy / running.airtime if running.airtime else None,
            **known,
        )

    def learned_plan(self, base=None):
        """learned_plan(base=None) -> Plan

        The plan with this node's tables as it has learned them, to start from or to export.
        To gather several nodes' learning, pass one's result as the next one's `base`.
        """
        cdef Core* core = <Core*>self._core
        cdef int table
        if self._learner is None:
            raise InputError(f"a plan of scheme {self._plan.scheme} does not learn; use optimal")
        if not core.state.closed:
            return base or self._plan
        tables = {
            TABLE_NAMES[table]: self._learner.table(table, True)
            for table in range(TABLES)
            if core.tables[table] != NULL
        }
        if tables["last_try"] == tables["segments"]:
            del tables["last_try"]
        policy = Policy(**tables, learning=self._learner.learned())
        return with_policy(base or self._plan, self._role, self._index, policy)

    def __reduce__(self):
        cdef Core* core = <Core*>self._core
        cdef const Table* table = core.tables[core.state.last_table]
        cdef bint in_table = table != NULL and table.segments <= core.last < table.idle
        saved = (
            self._plan,
            core.state,
            core.last - table.segments if in_table else None,
            self._learner and (<LinkLearner>self._learner).memory(),
        )
        return type(self), (self._plan, self._role, self._index), saved

    def __setstate__(self, tuple saved):
        cdef Core* core = <Core*>self._core
        plan, state, last, memory = saved
        if plan != self._plan:
            raise InputError("this controller state does not belong to its plan")
        if memory:
            (<LinkLearner>self._learner).restore(memory)
        core.state = state
        if last is not None:
            core.last = core.tables[core.state.last_table].segments + <int>last
        elif memory:
            core.last = (<LinkLearner>self._learner).last_action()
        if memory:
            (<LinkLearner>self._learner).attach(core)

    def __repr__(self):
        return f"<Controller for the {self._role} of a {self._plan.scheme} plan>"


cdef tuple compiled_tables(policy, scenario, bint sr_reports):
    """The policy's tables in the kernel's order. One that it lacks repeats the one before."""
    cdef int index
    tables = []
    for index in range(TABLES if sr_reports and policy.via_relay else VIA_RELAY):
        segments = getattr(policy, TABLE_NAMES[index])
        tables.append(
            tables[index - LAST_TRY]
            if segments is None
            else CompiledTable(tuple(segments), scenario, scenario.silence or index & VIA_RELAY)
        )
    return tuple(tables)


cdef inline int checked_attempt(attempt) except -1:
    if type(attempt) is int and 0 < attempt < 256:
        return attempt
    return require_integer("attempt", attempt, 1, 255)


cdef inline long if_known(count) except? -3:
    """UNKNOWN for None, and a number that is refused for any that is negative."""
    if count is None:
        return UNKNOWN
    return count if count >= 0 else UNKNOWN - 1
