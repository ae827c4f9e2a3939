# The sizes, rules and running sums that the three state machines share.

from libc.stdint cimport int64_t


cdef enum:
    MAX_MODES = 64
    MAX_PACKETS = 1024
    MAX_RELAYS = 8
    # Who is to repeat a packet: a relay's index, or one of these.
    SOURCE = MAX_RELAYS
    NOBODY = -1
    # How long past `max_wait` the destination waits for a packet before it counts it as lost.
    GRACE_SLOTS = 8


cdef struct Framing:
    double rate[MAX_MODES]
    int source_packets[MAX_MODES]
    int relay_packets[MAX_MODES]
    int most_packets
    # One packet's share of a slot, and of its source frame's eta.
    double packet_airtime[MAX_MODES]
    double packet_eta[MAX_MODES]
    # The rate of one packet per slot, in bits per symbol.
    double bits_per_packet


# carq_rt.plan.plan.Protocol, and the scenario's limits.
cdef struct Rules:
    int relays
    int transmissions
    bint source_repeats
    bint sr_reports
    bint coordinated
    int64_t max_wait
    # A packet may be sent while `slot < born + max_delay`. 0 means always.
    int64_t max_delay
    # The most packets that one relay holds.
    int64_t relay_room


cdef struct Totals:
    # The destination's running sums, which every ACK repeats so that a missed ACK loses nothing.
    int64_t lost
    double relay_airtime
    double relay_energy
