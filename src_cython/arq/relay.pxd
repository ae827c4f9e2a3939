# A relay queues what the destination missed, and sends it when its link allows.

from libc.math cimport INFINITY, NAN
from libc.stdint cimport int64_t

from arq.framing cimport Framing, Rules
from arq.queue cimport Queue, length, next_attempt, peek
from kernel.calls cimport choose_for
from kernel.core cimport IDLE, Choice, Core, Feedback, Report, plain_feedback, power_of
from kernel.table cimport energy_in, to_linear


cdef struct RelayState:
    Core* core
    Framing framing
    Rules rules
    Queue queue
    bint closed_loop
    bint drops
    int deadline_mode
    double deadline_power_db
    int64_t sent_slot
    double airtime
    double energy
    # This slot's decision, and how many packets it has yet to put in frames.
    int mode
    double power_db
    double linear_power
    bint at_deadline
    size_t unframed


cdef inline size_t choose_action(
    RelayState* relay, int64_t slot, double report_db, double age
) noexcept nogil:
    """Decide for this slot. Returns how many queued packets the caller must pop and drop.

    A relay sends its whole queue at once. With S-R reports the queue is too long for the channel to
    stay constant, so it sends one slot of packets and keeps the rest for later.
    """
    cdef size_t queued = length(&relay.queue)
    cdef size_t reach = relay.framing.most_packets if relay.rules.sr_reports else queued
    cdef int attempt = 2 if queued else IDLE
    if queued and relay.rules.transmissions > 2:
        attempt = next_attempt(&relay.queue, reach)
    cdef Choice choice = choose_for(relay.core, Report(report_db, age, NAN, attempt))
    relay.mode = 0
    relay.power_db = -INFINITY
    relay.at_deadline = False
    relay.unframed = 0
    if choice.segment.mode:
        relay.mode = choice.segment.mode
        relay.power_db = power_of(choice)
        relay.linear_power = energy_in(choice.segment, choice.snr_db)
    elif queued == 0 or relay.drops:
        return queued
    elif slot - max(peek(&relay.queue, 0).stamp, relay.sent_slot) >= relay.rules.max_wait:
        relay.at_deadline = True
        relay.mode = relay.deadline_mode
        relay.power_db = relay.deadline_power_db
        relay.linear_power = to_linear(relay.power_db)
    else:
        return 0
    relay.sent_slot = slot
    relay.unframed = queued
    if relay.rules.sr_reports:
        relay.unframed = min(queued, <size_t>relay.framing.source_packets[relay.mode])
    return 0


cdef inline int start_frame(RelayState* relay) noexcept nogil:
    """Count the next frame's cost. Returns how many packets the caller must pop and send."""
    cdef int count = min(relay.unframed, <size_t>relay.framing.relay_packets[relay.mode])
    cdef double airtime = count * relay.framing.packet_airtime[relay.mode]
    relay.unframed -= count
    relay.airtime += airtime
    relay.energy += airtime * relay.linear_power
    return count


cdef inline void take_relay_ack(
    RelayState* relay, Feedback feedback, bint at_deadline
) noexcept nogil:
    # A frame sent at the deadline was not the controller's choice, so its outcome is not used.
    # It still closes the loop. Otherwise a silence threshold that is far too high would never fall.
    if at_deadline:
        feedback = plain_feedback(0, 0)
    if relay.closed_loop:
        relay.core.take_feedback(relay.core, &feedback)
