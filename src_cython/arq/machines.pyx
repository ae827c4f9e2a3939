# cython: auto_pickle=False, optimize.unpack_method_calls=False
"""The states of source, relay and destination as Python objects: set up from a plan, and counted.

The slot loop and the nodes update them, with the functions of the .pxd files beside this one.
Each one's `sums` are its share of the fields of `Counters`, in carq_rt/emulator/result.py.
"""

from cpython.mem cimport PyMem_Free

from arq.delays cimport Delays, count_delay, delay_quantile
from arq.framing cimport GRACE_SLOTS, MAX_MODES, MAX_PACKETS, Framing, Rules
from arq.queue cimport grow_queue, length, peek
from arq.selection cimport RATES, RATES_FROM_DB
from kernel.core cimport Core

from carq_rt.arq import settings

DELAY_SHARES = {"median": 0.5, "p99": 0.99}


cdef int configure(Framing* framing, Rules* rules, plan) except -1:
    cdef Framing new_framing = settings.framing_of(plan.scenario, MAX_MODES, MAX_PACKETS)
    cdef Rules new_rules = settings.rules_of(plan, GRACE_SLOTS)
    # No Python code runs from here on, so a node's own thread never sees a half-updated plan.
    framing[0], rules[0] = new_framing, new_rules
    return 0


cdef class SourceArq:
    """SourceArq(plan, closed_loop): numbers packets, fills frames, and repeats where it must."""

    def __cinit__(self, plan, bint closed_loop, /):
        self.controller = Controller(plan, "source")
        self.state.core = <Core*>self.controller._core
        self.state.closed_loop = closed_loop
        grow_queue(&self.state.retries, 2 * MAX_PACKETS)
        self.configure(plan)

    def __dealloc__(self):
        PyMem_Free(self.state.retries.packets)

    def configure(self, plan, /):
        """Follow a plan with the same frames. The queue and the controller do not change."""
        configure(&self.state.framing, &self.state.rules, plan)

    @property
    def energy(self):
        return self.state.energy

    def sums(self):
        state = &self.state
        return {
            "slots": state.slots,
            "airtime": state.slots,
            "energy": state.energy,
            "offered": state.next_seq,
            "pending": length(&state.retries),
        }


cdef class RelayArq:
    """RelayArq(plan, closed_loop, index): queues what D missed, and sends it on."""

    def __cinit__(self, plan, bint closed_loop, index, /):
        self.controller = Controller(plan, "relay", index)
        self.state.core = <Core*>self.controller._core
        self.state.closed_loop = closed_loop
        self.configure(plan)

    def __dealloc__(self):
        PyMem_Free(self.state.queue.packets)

    def configure(self, plan, /):
        """As for the source."""
        scenario = plan.scenario
        state = &self.state
        state.deadline_mode = scenario.modes.most_robust()
        state.drops = scenario.relay_outage == "drop"
        state.deadline_power_db = scenario.max_power_db
        configure(&state.framing, &state.rules, plan)
        grow_queue(&state.queue, state.rules.relay_room)

    def sums(self):
        state = &self.state
        return {"airtime": state.airtime, "energy": state.energy, "pending": length(&state.queue)}


cdef class DestinationArq:
    """DestinationArq(plan): counts each packet once, as delivered or as lost."""

    def __cinit__(self, plan, /):
        self.configure(plan)

    def __dealloc__(self):
        PyMem_Free(self.state.missing.packets)

    def configure(self, plan, /):
        """Follow a plan with the same frames and retransmitter. The counts stay."""
        cdef Rules* rules = &self.state.rules
        configure(&self.state.framing, rules, plan)
        grow_queue(&self.state.missing, 2 * (rules.relays * rules.relay_room + MAX_PACKETS))
        # It never shrinks, because a relay may still follow an earlier plan.
        self.longest_wait = max(self.longest_wait, rules.max_wait)
        if rules.coordinated:
            rates = settings.fastest_rates(plan, RATES_FROM_DB, RATES)
            # The first is 0, because it also stands for no report.
            self.state.selection.rate_at = [0] + rates[1:]

    @property
    def settled_seq(self):
        """Every packet below this number is delivered or lost."""
        missing = &self.state.missing
        return peek(missing, 0).seq if length(missing) else self.state.next_seq

    def sums(self):
        state = &self.state
        return {
            "delivered": state.delivered,
            "lost": state.totals.lost,
            "eta_sum": state.eta_sum,
            "first_sent": state.first_sent,
            "first_failed": state.first_failed,
        }

    def delay_slots(self):
        """The median, 99th percentile and worst delay of the delivered packets."""
        return summarise(&self.state.delays, DELAY_SHARES)


cdef class Percentiles:
    """Percentiles of any number of delays, which are whole numbers in any unit."""

    cdef Delays delays

    def add(self, int64_t delay, /):
        count_delay(&self.delays, delay, 1)

    def summary(self, shares=DELAY_SHARES, /):
        """The `worst` delay, and the quantile of each named share. None before the first delay."""
        return summarise(&self.delays, shares) if self.delays.worst else None


cdef dict summarise(const Delays* delays, shares):
    if not delays.worst:
        return dict.fromkeys([*shares, "worst"])
    quantiles = {name: delay_quantile(delays, share) for name, share in shares.items()}
    return quantiles | {"worst": delays.worst}
