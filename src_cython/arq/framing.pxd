# The sizes and running sums that the three state machines share.

from libc.stdint cimport int64_t


cdef enum:
    MAX_MODES = 64
    MAX_PACKETS = 1024


cdef struct Framing:
    int modes
    double rate[MAX_MODES]
    int source_packets[MAX_MODES]
    int relay_packets[MAX_MODES]
    # One packet's share of a slot, and of its source frame's eta.
    double packet_airtime[MAX_MODES]
    double packet_eta[MAX_MODES]


cdef enum:
    # How long past `max_wait` the destination waits for a packet whose fate nobody has told it.
    GRACE_SLOTS = 8


cdef struct Totals:
    # The destination's running sums, which every ACK repeats so that a missed ACK loses nothing.
    int64_t lost
    double relay_airtime
    double relay_energy
