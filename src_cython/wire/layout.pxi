# The native wire, as docs/wire.md lays it out: messages back to back in one ZeroMQ frame.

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

# carq_rt/testbed/wire/messages.py has these for Python.
cdef extern from *:
    const uint64_t MAX_COUNT "(1ULL << 48)"

cdef enum:
    VERSION = 3
    MAX_MESSAGE_BYTES = 4 << 20
    SOURCE_NODE = 0
    RELAY_NODE = 1
    # The relays after the first have the numbers after the radio's.
    RADIO_NODE = 3
    LAST_NODE = RADIO_NODE + MAX_RELAYS - 1
    # The last of a NACK's retransmitters.
    CHOSEN = 3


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
    # From version 3 on: what the radio really sent, or -1 and NaN.
    int8_t mode
    double power_db


cdef inline AckBody plain_ack(uint32_t sent, uint32_t failed) noexcept:
    return AckBody(sent, failed, UNKNOWN, UNKNOWN, NAN)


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
    # The whole body of a HELLO or a STOP.
    uint32_t word
    # The body of a WANT.
    uint64_t settled_seq


cdef struct Parsed:
    Header head
    Body body
    # What follows the body: lists of u64, then bytes, such as a FRAME's packets.
    const char* tail
    size_t tail_bytes


cdef inline int holder_of(int node) noexcept:
    """The ARQ's number for a node: a relay's index, SOURCE, or NOBODY if it does not transmit."""
    if node <= RELAY_NODE:
        return SOURCE if node == SOURCE_NODE else 0
    return node - RADIO_NODE if node > RADIO_NODE else NOBODY


cdef inline int node_of(int holder) noexcept:
    if holder == SOURCE:
        return SOURCE_NODE
    return RADIO_NODE + holder if holder else RELAY_NODE


cdef inline uint64_t listed(const Parsed* parsed, size_t index) noexcept:
    """A number of the tail's lists, counted through all of them."""
    cdef uint64_t number
    memcpy(&number, parsed.tail + 8 * index, 8)
    return number


cdef inline size_t waits_in(const Parsed* frame) noexcept:
    return frame.body.frame.fresh if frame.head.version > 1 else 0


cdef inline uint64_t list_bytes(const Parsed* frame) noexcept:
    return 8 * (<uint64_t>frame.body.frame.repeats + frame.body.frame.given_up + waits_in(frame))


cdef inline const char* packets_of(const Parsed* frame) noexcept:
    return frame.tail + list_bytes(frame)


cdef inline uint64_t seq_at(const Parsed* frame, size_t position) noexcept:
    """The number of a FRAME's packet."""
    if position < frame.body.frame.repeats:
        return listed(frame, position)
    return frame.body.frame.first_seq + position - frame.body.frame.repeats
