"""Reading and writing the native wire: C structs for the transmitters, objects for all others."""

from cpython.bytes cimport PyBytes_AS_STRING, PyBytes_FromStringAndSize
from libc.string cimport memcpy

from wire.layout cimport (
    ACK,
    CSI,
    FRAME,
    HELLO,
    MAGIC,
    NACK,
    STOP,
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
cdef int VERSION = messages.VERSION, RADIO = messages.RADIO
cdef Py_ssize_t MAX_MESSAGE_BYTES = messages.MAX_MESSAGE_BYTES
cdef uint64_t MAX_COUNT = messages.MAX_COUNT

cdef size_t BODY_BYTES[STOP + 1]
BODY_BYTES[:] = [0, 4, sizeof(CsiBody), sizeof(FrameBody), sizeof(AckBody), sizeof(NackBody), 4]


cdef Py_ssize_t parse(bytes data, Py_ssize_t start, Parsed* parsed) except -1:
    """Read the message at `start`. Returns where the next one starts."""
    cdef const char* at = PyBytes_AS_STRING(data) + start
    cdef size_t left = len(data) - start, fixed
    cdef uint64_t listed = 0
    cdef Header* head = &parsed.head
    if left < 2 or <uint8_t>at[0] != MAGIC:
        raise MalformedError("not a carq-rt message")
    if <uint8_t>at[1] != VERSION:
        raise messages.other_version(<uint8_t>at[1])
    if left < sizeof(Header):
        raise MalformedError("a message cut short")
    memcpy(head, at, sizeof(Header))
    if not sizeof(Header) <= head.length <= left or head.node > RADIO or head.slot > MAX_COUNT:
        raise MalformedError("an impossible header")
    if not HELLO <= head.kind <= STOP:
        raise UnknownError(f"a message of kind {head.kind}")
    fixed = sizeof(Header) + BODY_BYTES[head.kind]
    if head.length < fixed:
        raise MalformedError("a message cut short")
    memcpy(&parsed.body, at + sizeof(Header), BODY_BYTES[head.kind])
    parsed.tail, parsed.tail_bytes = at + fixed, head.length - fixed
    if head.kind == FRAME:
        listed = <uint64_t>parsed.body.frame.repeats + parsed.body.frame.given_up
    elif head.kind == NACK:
        listed = parsed.body.nack.awaited
    if 8 * listed > parsed.tail_bytes or (8 * listed < parsed.tail_bytes and head.kind != FRAME):
        raise MalformedError("a length that does not fit the message")
    return start + head.length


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
    cdef int kind = parsed.head.kind
    cdef size_t first
    node, table, slot = parsed.head.node, parsed.head.table, parsed.head.slot
    if kind == CSI:
        return Csi(node, table, slot, csi.snr_db, csi.tx_power_db, csi.age, csi.mode, csi.missed)
    if kind == ACK:
        return Ack(node, table, slot, parsed.body.ack.sent, parsed.body.ack.failed)
    if kind == NACK:
        return Nack(
            node, table, slot, nack.retransmitter, nack.next_seq, nack.delivered, nack.lost,
            nack.relay_airtime, nack.relay_energy, seqs_at(parsed.tail, nack.awaited),
        )
    if kind == FRAME:
        first = 8 * <size_t>frame.repeats
        return Frame(
            node, table, slot, frame.mode, frame.power_db, frame.first_seq, frame.fresh,
            frame.delivered,
            seqs_at(parsed.tail, frame.repeats),
            seqs_at(parsed.tail + first, frame.given_up),
            parsed.tail[first + 8 * <size_t>frame.given_up:parsed.tail_bytes],
        )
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


cdef Header header(int kind, uint8_t node, uint32_t table, uint64_t slot) noexcept:
    return Header(MAGIC, VERSION, kind, node, 0, table, slot)


cdef bytes write(Header head, const Body* body, list seqs, bytes packets, size_t room):
    """A message whose last `room` bytes are left for the caller to fill."""
    cdef size_t size = BODY_BYTES[head.kind]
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
    packets = b""
    if type(m) is Frame:
        kind, seqs, packets = FRAME, [*m.repeats, *m.given_up], m.packets
        body.frame = FrameBody(
            m.mode, m.power_db, m.first_seq, m.fresh, m.delivered, len(m.repeats), len(m.given_up)
        )
    elif type(m) is Csi:
        kind, body.csi = CSI, CsiBody(m.snr_db, m.tx_power_db, m.age, m.mode, m.missed)
    elif type(m) is Ack:
        kind, body.ack = ACK, AckBody(m.sent, m.failed)
    elif type(m) is Nack:
        kind, seqs = NACK, list(m.awaited)
        body.nack = NackBody(
            m.retransmitter, m.next_seq, m.delivered, m.lost, m.relay_airtime, m.relay_energy,
            len(seqs),
        )
    elif type(m) is Hello:
        kind, body.word = HELLO, m.session
    else:
        kind, body.word = STOP, m.missed
    return write(header(kind, m.node, m.table, m.slot), &body, seqs, packets, 0)


cdef bytes joined(list batch):
    if len(batch) == 1 and type(batch[0]) is bytes:
        return batch[0]
    return b"".join([item if type(item) is bytes else write_object(item) for item in batch])


def encode(batch):
    """One ZeroMQ frame that holds all the messages of `batch`."""
    return joined(list(batch))
