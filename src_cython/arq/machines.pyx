# cython: auto_pickle=False, optimize.unpack_method_calls=False
"""The states of source, relay and destination as Python objects: set up from a plan, and counted.

The slot loop and the nodes move them on, with the functions of the .pxd files beside this one.
"""

from cpython.mem cimport PyMem_Free
from libc.string cimport memset

from arq.delays cimport delay_quantile
from arq.framing cimport GRACE_SLOTS, MAX_MODES, MAX_PACKETS, Framing, Rules
from arq.queue cimport grow_queue, length, open_queue, peek
from arq.selection cimport RATES, RATES_FROM_DB
from kernel.core cimport Core

from carq_rt.arq import settings as _settings

cdef object settings = _settings


cdef int configure(Framing* framing, Rules* rules, plan) except -1:
    cdef list modes = settings.framing_of(plan.scenario, MAX_MODES - 1, MAX_PACKETS)
    cdef tuple given = settings.rules_of(plan, GRACE_SLOTS), row
    cdef double bits_per_packet = settings.bits_per_packet(plan.scenario)
    cdef int mode
    # No Python code runs from here on, so a node's own thread never meets half a plan.
    memset(framing, 0, sizeof(Framing))
    framing.modes, framing.bits_per_packet = len(modes), bits_per_packet
    for mode in range(1, len(modes) + 1):
        row = <tuple>modes[mode - 1]
        framing.rate[mode], framing.source_packets[mode] = row[0], row[1]
        framing.relay_packets[mode], framing.packet_airtime[mode] = row[2], row[3]
        framing.packet_eta[mode] = framing.rate[mode] / framing.source_packets[mode]
        framing.most_packets = max(framing.most_packets, framing.source_packets[mode])
    rules[0] = Rules(given[0], given[1], given[2], given[3], given[4], given[5], given[6], given[7])
    return 0


cdef class SourceArq:
    """SourceArq(plan, closed_loop): numbers packets, fills frames, and repeats where it must."""

    def __cinit__(self, plan, bint closed_loop, /):
        self.controller = Controller(plan, "source")
        self.state.core, self.state.closed_loop = <Core*>self.controller._core, closed_loop
        open_queue(&self.state.retries, 2 * MAX_PACKETS)
        self.configure(plan)

    def __dealloc__(self):
        PyMem_Free(self.state.retries.packets)

    def configure(self, plan, /):
        """Take all but the controller's part of a plan with the same frames. The queue stays."""
        configure(&self.state.framing, &self.state.rules, plan)

    @property
    def next_seq(self):
        return self.state.next_seq

    @property
    def slots(self):
        return self.state.slots

    @property
    def offered(self):
        return self.state.offered

    @property
    def energy(self):
        return self.state.energy

    @property
    def pending(self):
        return length(&self.state.retries)


cdef class RelayArq:
    """RelayArq(plan, closed_loop, index): queues what D missed, and sends it on."""

    def __cinit__(self, plan, bint closed_loop, index, /):
        self.controller = Controller(plan, "relay", index)
        self.state.core, self.state.closed_loop = <Core*>self.controller._core, closed_loop
        open_queue(&self.state.queue, 1)
        self.configure(plan)

    def __dealloc__(self):
        PyMem_Free(self.state.queue.packets)

    def configure(self, plan, /):
        """As for the source."""
        cdef tuple outage = settings.outage_rule_of(plan)
        state = &self.state
        state.drops, state.deadline_mode, state.deadline_power_db = outage[0], outage[1], outage[2]
        configure(&state.framing, &state.rules, plan)
        grow_queue(&state.queue, state.rules.relay_room)

    @property
    def airtime(self):
        return self.state.airtime

    @property
    def energy(self):
        return self.state.energy

    @property
    def pending(self):
        return length(&self.state.queue)


cdef class DestinationArq:
    """DestinationArq(plan): the ledger. Each packet is delivered once, or lost."""

    def __cinit__(self, plan, /):
        open_queue(&self.state.missing, 1)
        self.configure(plan)

    def __dealloc__(self):
        PyMem_Free(self.state.missing.packets)

    def configure(self, plan, /):
        """Follow a plan with the same frames and retransmitter. The ledger stays."""
        cdef Rules* rules = &self.state.rules
        cdef list rates
        cdef int step
        configure(&self.state.framing, rules, plan)
        grow_queue(&self.state.missing, 2 * (rules.relays * rules.relay_room + MAX_PACKETS))
        # It never shrinks, as a relay may still follow an earlier plan.
        self.longest_wait = max(self.longest_wait, rules.max_wait)
        if rules.coordinated:
            rates = settings.fastest_rates(plan, RATES_FROM_DB, RATES)
            # The first stays 0, as it also stands for no report.
            for step in range(1, RATES):
                self.state.selection.rate_at[step] = rates[step]

    @property
    def next_seq(self):
        return self.state.next_seq

    @property
    def settled_seq(self):
        """Every packet below this number is delivered or lost."""
        missing = &self.state.missing
        return peek(missing, 0).seq if length(missing) else self.state.next_seq

    @property
    def delivered(self):
        return self.state.delivered

    @property
    def lost(self):
        return self.state.totals.lost

    @property
    def pending(self):
        return self.state.pending

    @property
    def eta_sum(self):
        return self.state.eta_sum

    @property
    def first_tries(self):
        """The fields of `Counters` that count first transmissions."""
        return {"first_sent": self.state.first_sent, "first_failed": self.state.first_failed}

    def delay_slots(self):
        """The median, 99th percentile and worst delay of the delivered packets."""
        delays = &self.state.delays
        if not delays.worst:
            return {"median": None, "p99": None, "worst": None}
        median, tail = delay_quantile(delays, 0.5), delay_quantile(delays, 0.99)
        return {"median": median, "p99": tail, "worst": delays.worst}
