# The native wire, as docs/wire.md lays it out: messages back to back in one ZeroMQ frame.

from libc.stdint cimport int8_t, int32_t, uint8_t, uint16_t, uint32_t, uint64_t


cdef enum:
    MAGIC = 0xCA
    HELLO = 1
    CSI = 2
    FRAME = 3
    ACK = 4
    NACK = 5
    STOP = 6
    HEARD = 7
    WANT = 8


cdef packed struct Header:
    uint8_t magic
    uint8_t version
    uint8_t kind
    uint8_t node
    uint32_t length
    uint32_t table
    uint64_t slot


cdef packed struct CsiBody:
    double snr_db
    float tx_power_db
    float age
    int8_t mode
    uint32_t missed
    # From version 2 on.
    double sr_snr_db


cdef packed struct FrameBody:
    uint8_t mode
    double power_db
    uint64_t first_seq
    uint16_t fresh
    uint64_t delivered
    uint32_t repeats
    uint32_t given_up


cdef packed struct AckBody:
    uint32_t sent
    uint32_t failed
    # From version 2 on.
    int32_t relayed


cdef packed struct NackBody:
    uint8_t retransmitter
    uint64_t next_seq
    uint64_t delivered
    uint64_t lost
    double relay_airtime
    double relay_energy
    uint32_t awaited


cdef union Body:
    CsiBody csi
    FrameBody frame
    AckBody ack
    NackBody nack
    # The whole of a HELLO or a STOP.
    uint32_t word
    # That of a WANT.
    uint64_t settled_seq


cdef struct Parsed:
    Header head
    Body body
    # What follows the body: lists of u64, then bytes, such as a FRAME's packets.
    const char* tail
    size_t tail_bytes
