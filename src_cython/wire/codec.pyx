"""Reading and writing the native wire: C structs for the transmitters, objects for all others."""

from cpython.bytes cimport PyBytes_AS_STRING, PyBytes_FromStringAndSize
from libc.math cimport NAN, isnan
from libc.string cimport memcpy

from wire.layout cimport (
    ACK,
    CSI,
    FRAME,
    HEARD,
    HELLO,
    MAGIC,
    NACK,
    STOP,
    WANT,
    AckBody,
    CsiBody,
    FrameBody,
    NackBody,
)

import sys

from carq_rt.testbed.wire import messages
from carq_rt.testbed.wire.messages import MalformedError, OversizedError, UnknownError

if sys.byteorder != "little":
    raise ImportError("carq-rt's nodes need a little-endian machine")

# Held in C variables, which spares a dictionary lookup at each use.
cdef object Hello = messages.Hello, Csi = messages.Csi, Frame = messages.Frame
cdef object Ack = messages.Ack, Nack = messages.Nack, Stop = messages.Stop
cdef object Heard = messages.Heard, Want = messages.Want
cdef int VERSION = messages.VERSION, RADIO = messages.RADIO
cdef int CHOSEN = messages.RETRANSMITTERS.index("chosen")
cdef Py_ssize_t MAX_MESSAGE_BYTES = messages.MAX_MESSAGE_BYTES
cdef uint64_t MAX_COUNT = messages.MAX_COUNT

# By version: the highest node number and kind, and the size of each kind's body.
cdef int LAST_NODE[3]
cdef int LAST_KIND[3]
cdef size_t BODY_BYTES[3][WANT + 1]
LAST_NODE[:] = [0, RADIO, max(messages.RELAYS)]
LAST_KIND[:] = [0, STOP, WANT]
BODY_BYTES[1][:] = [0, 4, 21, sizeof(FrameBody), 8, sizeof(NackBody), 4, 0, 0]
BODY_BYTES[2][:] = [
    0, 4, sizeof(CsiBody), sizeof(FrameBody), sizeof(AckBody), sizeof(NackBody), 4, 0, 8
]


cdef Py_ssize_t parse(bytes data, Py_ssize_t start, Parsed* parsed) except -1:
    """Read the message at `start`. Returns where the next one starts."""
    cdef const char* at = PyBytes_AS_STRING(data) + start
    cdef size_t left = len(data) - start, fixed
    cdef Header* head = &parsed.head
    if left < 2 or <uint8_t>at[0] != MAGIC:
        raise MalformedError("not a carq-rt message")
    cdef int version = <uint8_t>at[1]
    if not 1 <= version <= VERSION:
        raise messages.other_version(version)
    if left < sizeof(Header):
        raise MalformedError("a message cut short")
    memcpy(head, at, sizeof(Header))
    if (
        not sizeof(Header) <= head.length <= left
        or head.node > LAST_NODE[version]
        or head.slot > MAX_COUNT
    ):
        raise MalformedError("an impossible header")
    if not HELLO <= head.kind <= LAST_KIND[version]:
        raise UnknownError(f"a message of kind {head.kind}")
    fixed = sizeof(Header) + BODY_BYTES[version][head.kind]
    if head.length < fixed:
        raise MalformedError("a message cut short")
    # What version 1 leaves unsaid. The two do not overlap in the union.
    parsed.body.csi.sr_snr_db, parsed.body.ack.relayed = NAN, -1
    memcpy(&parsed.body, at + sizeof(Header), fixed - sizeof(Header))
    parsed.tail, parsed.tail_bytes = at + fixed, head.length - fixed
    if not tail_fits(parsed):
        raise MalformedError("a length that does not fit the message")
    return start + head.length


cdef inline size_t waits_in(const Parsed* frame) noexcept:
    return frame.body.frame.fresh if frame.head.version > 1 else 0


cdef bint tail_fits(const Parsed* parsed) noexcept:
    cdef const FrameBody* frame = &parsed.body.frame
    cdef int kind = parsed.head.kind
    cdef uint64_t size = parsed.tail_bytes
    if kind == FRAME:
        return size >= 8 * (<uint64_t>frame.repeats + frame.given_up + waits_in(parsed))
    if kind == NACK:
        return size == <uint64_t>parsed.body.nack.awaited * (10 if parsed.head.version > 1 else 8)
    return kind == HEARD or size == 0 or (kind == WANT and size % 8 == 0)


cdef int check_framing(bytes data) except -1:
    """If one message of a ZeroMQ frame is damaged, none may be taken."""
    cdef Parsed parsed
    cdef Py_ssize_t start
    if len(data) > MAX_MESSAGE_BYTES:
        raise OversizedError(f"over {MAX_MESSAGE_BYTES >> 20} MiB in one frame")
    start = parse(data, 0, &parsed)
    while start < len(data):
        start = parse(data, start, &parsed)
    return 0


cdef list seqs_at(const char* at, size_t count):
    cdef uint64_t seq
    cdef size_t index
    cdef list seqs = []
    for index in range(count):
        memcpy(&seq, at + 8 * index, 8)
        seqs.append(seq)
    return seqs


cdef object as_object(Parsed* parsed):
    cdef CsiBody* csi = &parsed.body.csi
    cdef FrameBody* frame = &parsed.body.frame
    cdef NackBody* nack = &parsed.body.nack
    cdef AckBody* ack = &parsed.body.ack
    cdef int kind = parsed.head.kind
    cdef const char* tail = parsed.tail
    cdef size_t first, second, third, end = parsed.tail_bytes
    node, table, slot = parsed.head.node, parsed.head.table, parsed.head.slot
    if kind == CSI:
        return Csi(
            node, table, slot, csi.snr_db, csi.tx_power_db, csi.age, csi.mode, csi.missed,
            csi.sr_snr_db,
        )
    if kind == ACK:
        return Ack(node, table, slot, ack.sent, ack.failed, ack.relayed)
    if kind == NACK:
        first = 8 * <size_t>nack.awaited
        second = (first + end) // 2
        return Nack(
            node, table, slot, nack.retransmitter, nack.next_seq, nack.delivered, nack.lost,
            nack.relay_airtime, nack.relay_energy, seqs_at(tail, nack.awaited),
            tail[first:second], tail[second:end],
        )
    if kind == FRAME:
        first = 8 * <size_t>frame.repeats
        second = first + 8 * <size_t>frame.given_up
        third = second + 8 * waits_in(parsed)
        return Frame(
            node, table, slot, frame.mode, frame.power_db, frame.first_seq, frame.fresh,
            frame.delivered, seqs_at(tail, frame.repeats), seqs_at(tail + first, frame.given_up),
            tail[third:end], seqs_at(tail + second, waits_in(parsed)) or (),
        )
    if kind == HEARD:
        return Heard(node, table, slot, tail[:end])
    if kind == WANT:
        return Want(node, table, slot, parsed.body.settled_seq, seqs_at(tail, end // 8))
    return (Hello if kind == HELLO else Stop)(node, table, slot, parsed.body.word)


def decode(bytes data not None):
    """The messages of one ZeroMQ frame."""
    cdef Parsed parsed
    cdef Py_ssize_t start = 0
    cdef list found = []
    check_framing(data)
    while start < len(data):
        start = parse(data, start, &parsed)
        found.append(as_object(&parsed))
    return found


cdef Header header(int kind, uint8_t node, uint32_t table, uint64_t slot, bint extended) noexcept:
    """`extended` means that the message uses a field that version 2 added."""
    cdef int version = 2 if extended or kind > LAST_KIND[1] or node > LAST_NODE[1] else 1
    return Header(MAGIC, version, kind, node, 0, table, slot)


cdef bytes write(Header head, const Body* body, list seqs, bytes packets, size_t room):
    """A message whose last `room` bytes are left for the caller to fill."""
    cdef size_t size = BODY_BYTES[head.version][head.kind]
    cdef uint64_t seq
    cdef size_t length = sizeof(Header) + size + 8 * len(seqs) + len(packets) + room
    cdef bytes data = PyBytes_FromStringAndSize(NULL, length)
    cdef char* at = PyBytes_AS_STRING(data)
    head.length = length
    memcpy(at, &head, sizeof(Header))
    memcpy(at + sizeof(Header), body, size)
    at += sizeof(Header) + size
    for seq in seqs:
        memcpy(at, &seq, 8)
        at += 8
    memcpy(at, PyBytes_AS_STRING(packets), len(packets))
    return data


cdef bytes write_object(m):
    cdef Body body
    cdef int kind
    cdef list seqs = []
    cdef bint extended = False
    packets = b""
    if type(m) is Frame:
        kind, seqs, packets = FRAME, [*m.repeats, *m.given_up, *m.waited], m.packets
        extended = len(m.waited) > 0
        body.frame = FrameBody(
            m.mode, m.power_db, m.first_seq, m.fresh, m.delivered, len(m.repeats), len(m.given_up)
        )
    elif type(m) is Csi:
        kind, extended = CSI, not isnan(m.sr_snr_db)
        body.csi = CsiBody(m.snr_db, m.tx_power_db, m.age, m.mode, m.missed, m.sr_snr_db)
    elif type(m) is Ack:
        kind, extended, body.ack = ACK, m.relayed >= 0, AckBody(m.sent, m.failed, m.relayed)
    elif type(m) is Nack:
        kind, seqs, packets = NACK, list(m.awaited), m.holders + m.tries
        extended = m.retransmitter == CHOSEN
        body.nack = NackBody(
            m.retransmitter, m.next_seq, m.delivered, m.lost, m.relay_airtime, m.relay_energy,
            len(seqs),
        )
    elif type(m) is Heard:
        kind, packets = HEARD, m.intact
    elif type(m) is Want:
        kind, seqs, body.settled_seq = WANT, list(m.pieces), m.settled_seq
    elif type(m) is Hello:
        kind, body.word = HELLO, m.session
    else:
        kind, body.word = STOP, m.missed
    return write(header(kind, m.node, m.table, m.slot, extended), &body, seqs, packets, 0)


cdef bytes joined(list batch):
    if len(batch) == 1 and type(batch[0]) is bytes:
        return batch[0]
    return b"".join([item if type(item) is bytes else write_object(item) for item in batch])


def encode(batch):
    """One ZeroMQ frame that holds all the messages of `batch`."""
    return joined(list(batch))
