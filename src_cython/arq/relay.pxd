# The relay queues what D missed, and sends it once.

from libc.math cimport INFINITY
from libc.stdint cimport int64_t, uint64_t

from arq.framing cimport Framing
from arq.queue cimport Queue, Undo, length, peek, push
from kernel.steering cimport Choice, Core, choose, power_of, steer
from kernel.table cimport energy_in, to_linear


cdef struct RelayState:
    Core* core
    Framing framing
    Queue queue
    Undo undo
    bint closed_loop
    bint drops
    int64_t max_wait
    int deadline_mode
    double deadline_power_db
    double airtime
    double energy
    # This slot's decision.
    int mode
    double power_db
    double linear_power
    bint at_deadline


cdef inline bint hold(RelayState* relay, int64_t slot, uint64_t seq) noexcept nogil:
    return push(&relay.queue, seq, slot, 0)


cdef inline size_t choose_action(RelayState* relay, int64_t slot, double report_db) noexcept nogil:
    """Decide for this slot. Returns how many queued packets the caller must pop and drop."""
    cdef Choice choice = choose(relay.core, report_db)
    relay.mode = 0
    relay.power_db = -INFINITY
    relay.at_deadline = False
    if length(&relay.queue) == 0:
        return 0
    if choice.segment.mode:
        relay.mode = choice.segment.mode
        relay.power_db = power_of(choice)
        relay.linear_power = energy_in(choice.segment, choice.snr_db)
    elif relay.drops:
        return length(&relay.queue)
    elif slot - peek(&relay.queue, 0).stamp >= relay.max_wait:
        relay.at_deadline = True
        relay.mode = relay.deadline_mode
        relay.power_db = relay.deadline_power_db
        relay.linear_power = to_linear(relay.power_db)
    return 0


cdef inline int start_frame(RelayState* relay) noexcept nogil:
    """Charge the next frame. Returns how many packets the caller must pop and send."""
    cdef int count = min(length(&relay.queue), <size_t>relay.framing.relay_packets[relay.mode])
    cdef double airtime = count * relay.framing.packet_airtime[relay.mode]
    relay.airtime += airtime
    relay.energy += airtime * relay.linear_power
    return count


cdef inline void take_relay_ack(
    RelayState* relay, int sent, int failed, bint at_deadline
) noexcept nogil:
    # A frame sent at the deadline was not the table's choice, so it says nothing about it.
    # It still closes the loop, or a gate that is far too high would never come down.
    if at_deadline:
        sent = failed = 0
    if relay.closed_loop:
        steer(relay.core, sent, failed, -1, 0, 0)
