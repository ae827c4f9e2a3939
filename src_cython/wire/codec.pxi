# Reading and writing messages: as C structs for the stations, and as objects for all others.

# Held in C variables, which saves a dictionary lookup at each use.
cdef tuple CLASS_OF_KIND = messages.CLASS_OF_KIND
cdef dict KIND_OF_CLASS = messages.KIND_OF_CLASS
cdef double LARGEST_POWER_DB = POWER_LIMIT_DB

# By version: the size of each kind's body.
cdef size_t BODY_BYTES[VERSION + 1][WANT + 1]
BODY_BYTES[1][:] = [0, 4, 21, sizeof(FrameBody), 8, sizeof(NackBody), 4, 0, 0]
BODY_BYTES[2][:] = [0, 4, sizeof(CsiBody), sizeof(FrameBody), 12, sizeof(NackBody), 4, 0, 8]
BODY_BYTES[3][:] = [
    0, 4, sizeof(CsiBody), sizeof(FrameBody), sizeof(AckBody), sizeof(NackBody), 4, 0, 8
]


cdef Py_ssize_t parse(bytes data, Py_ssize_t start, Parsed* parsed) except -1:
    """Read the message at `start`. Returns where the next one starts."""
    cdef const char* at = PyBytes_AS_STRING(data) + start
    cdef size_t left = len(data) - start, fixed
    cdef Header* head = &parsed.head
    if left < 2 or <uint8_t>at[0] != MAGIC:
        raise BadMessageError("not a carq-rt message")
    cdef int version = <uint8_t>at[1]
    if not 1 <= version <= VERSION:
        raise other_version(version)
    if left < sizeof(Header):
        raise BadMessageError("a message cut short")
    memcpy(head, at, sizeof(Header))
    if (
        not sizeof(Header) <= head.length <= left
        or head.node > (RADIO_NODE if version == 1 else LAST_NODE)
        or head.slot > MAX_COUNT
    ):
        raise BadMessageError("an impossible header")
    if not HELLO <= head.kind <= (STOP if version == 1 else WANT):
        raise BadMessageError(f"a message of kind {head.kind}", "unknown")
    fixed = sizeof(Header) + BODY_BYTES[version][head.kind]
    if head.length < fixed:
        raise BadMessageError("a message cut short")
    # Defaults for the fields that older versions lack. The two do not overlap in the union.
    parsed.body.csi.sr_snr_db, parsed.body.ack = NAN, plain_ack(0, 0)
    memcpy(&parsed.body, at + sizeof(Header), fixed - sizeof(Header))
    parsed.tail, parsed.tail_bytes = at + fixed, head.length - fixed
    if not tail_fits(parsed):
        raise BadMessageError("a length that does not fit the message")
    return start + head.length


cdef bint tail_fits(const Parsed* parsed) noexcept:
    cdef int kind = parsed.head.kind
    cdef uint64_t size = parsed.tail_bytes
    if kind == FRAME:
        return size >= list_bytes(parsed)
    if kind == NACK:
        return size == <uint64_t>parsed.body.nack.awaited * (10 if parsed.head.version > 1 else 8)
    return kind == HEARD or size == 0 or (kind == WANT and size % 8 == 0)


cdef int check_framing(bytes data, uint32_t table) except -1:
    """If one message of a ZeroMQ frame is damaged, or for another `table`, none may be taken."""
    cdef Parsed parsed
    cdef Py_ssize_t start = 0
    if len(data) > MAX_MESSAGE_BYTES:
        raise BadMessageError(f"over {<int>MAX_MESSAGE_BYTES >> 20} MiB in one frame", "oversized")
    while start == 0 or start < len(data):
        start = parse(data, start, &parsed)
        if table and parsed.head.table not in (0, table):
            why = "it holds another mode table; start every part from the same plan"
            raise BadMessageError(why, "refused")
    return 0


cdef Py_ssize_t count_packets(const Parsed* parsed, tuple frame_packets, size_t size) except -1:
    """The number of packets in a FRAME. It is malformed if nobody could have sent it."""
    cdef const FrameBody* frame = &parsed.body.frame
    cdef uint64_t count = <uint64_t>frame.repeats + frame.fresh
    cdef int holder = holder_of(parsed.head.node)
    cdef bint fits = holder != NOBODY and frame.fresh == 0 and (frame.mode > 0 or count == 0)
    if frame.mode >= len(frame_packets):
        raise BadMessageError("a frame in a mode that the table lacks")
    if holder == SOURCE:
        fits = count <= <uint64_t>frame_packets[frame.mode]
    if (
        not fits
        or parsed.tail_bytes - list_bytes(parsed) != count * size
        or not frame.delivered <= frame.first_seq <= MAX_COUNT
        or (frame.mode and not fabs(frame.power_db) <= LARGEST_POWER_DB)
    ):
        raise BadMessageError("a frame that no transmitter could send")
    return count


cdef list seqs_at(const Parsed* parsed, size_t first, size_t count):
    cdef size_t index
    return [listed(parsed, index) for index in range(first, first + count)]


cdef object as_object(const Parsed* parsed):
    cdef const CsiBody* csi = &parsed.body.csi
    cdef const FrameBody* frame = &parsed.body.frame
    cdef const NackBody* nack = &parsed.body.nack
    cdef const AckBody* ack = &parsed.body.ack
    cdef int kind = parsed.head.kind
    cdef const char* tail = parsed.tail
    cdef size_t first, end = parsed.tail_bytes
    cdef tuple body
    if kind == CSI:
        body = (csi.snr_db, csi.tx_power_db, csi.age, csi.mode, csi.missed, csi.sr_snr_db)
    elif kind == ACK:
        power_db = None if isnan(ack.power_db) else ack.power_db
        body = (ack.sent, ack.failed, ack.relayed, ack.mode, power_db)
    elif kind == NACK:
        first = 8 * <size_t>nack.awaited
        body = (
            nack.retransmitter, nack.next_seq, nack.delivered, nack.lost, nack.relay_airtime,
            nack.relay_energy, seqs_at(parsed, 0, nack.awaited),
            tail[first:(first + end) // 2], tail[(first + end) // 2:end],
        )
    elif kind == FRAME:
        first = <size_t>frame.repeats + frame.given_up
        body = (
            frame.mode, frame.power_db, frame.first_seq, frame.fresh, frame.delivered,
            seqs_at(parsed, 0, frame.repeats), seqs_at(parsed, frame.repeats, frame.given_up),
            tail[list_bytes(parsed):end], seqs_at(parsed, first, waits_in(parsed)) or (),
        )
    elif kind == HEARD:
        body = (tail[:end],)
    elif kind == WANT:
        body = (parsed.body.settled_seq, seqs_at(parsed, 0, end // 8))
    else:
        body = (parsed.body.word,)
    return CLASS_OF_KIND[kind](parsed.head.node, parsed.head.table, parsed.head.slot, *body)


def decode(bytes data not None, uint32_t table=0, tuple frame_packets=None, size_t size=0, /):
    """The messages of one ZeroMQ frame. Given a link's table and sizes, they must fit those."""
    cdef Parsed parsed
    cdef Py_ssize_t start = 0
    cdef list found = []
    check_framing(data, table)
    while start < len(data):
        start = parse(data, start, &parsed)
        if parsed.head.kind == FRAME and frame_packets:
            count_packets(&parsed, frame_packets, size)
        found.append(as_object(&parsed))
    return found


cdef Header header(int kind, uint8_t node, uint32_t table, uint64_t slot, bint extended) noexcept:
    """`extended` means that the message uses a field that version 2 added."""
    cdef int version = 2 if extended or kind > STOP or node > RADIO_NODE else 1
    return Header(MAGIC, version, kind, node, 0, table, slot)


cdef bytes write(Header head, const Body* body, list seqs, bytes packets, size_t room):
    """A message whose last `room` bytes are left for the caller to fill. The lists may be None."""
    cdef size_t size = BODY_BYTES[head.version][head.kind]
    cdef size_t count = 0 if seqs is None else len(seqs), index
    cdef size_t packet_bytes = 0 if packets is None else len(packets)
    cdef size_t length = sizeof(Header) + size + 8 * count + packet_bytes + room
    cdef bytes data = PyBytes_FromStringAndSize(NULL, length)
    cdef char* at = PyBytes_AS_STRING(data)
    cdef uint64_t seq
    head.length = length
    memcpy(at, &head, sizeof(Header))
    memcpy(at + sizeof(Header), body, size)
    at += sizeof(Header) + size
    for index in range(count):
        seq = seqs[index]
        memcpy(at + 8 * index, &seq, 8)
    if packet_bytes:
        memcpy(at + 8 * count, PyBytes_AS_STRING(packets), packet_bytes)
    return data


cdef inline char* room_in(bytes message, size_t room):
    """The bytes that `write` left unfilled."""
    return PyBytes_AS_STRING(message) + len(message) - room


cdef bytes write_object(m):
    cdef Body body
    cdef int kind = KIND_OF_CLASS.get(type(m), 0)
    cdef list seqs = None
    cdef bytes packets = None
    cdef bint extended = False
    if kind == FRAME:
        seqs, packets = [*m.repeats, *m.given_up, *m.waited], m.packets
        body.frame = FrameBody(
            m.mode, m.power_db, m.first_seq, m.fresh, m.delivered, len(m.repeats), len(m.given_up)
        )
        extended = <size_t>len(seqs) > body.frame.repeats + body.frame.given_up
    elif kind == CSI:
        body.csi = CsiBody(m.snr_db, m.tx_power_db, m.age, m.mode, m.missed, m.sr_snr_db)
        extended = not isnan(body.csi.sr_snr_db)
    elif kind == ACK:
        body.ack = AckBody(
            m.sent, m.failed, m.relayed, m.mode, NAN if m.power_db is None else m.power_db
        )
        extended = body.ack.relayed >= 0
    elif kind == NACK:
        seqs, packets = [*m.awaited], m.holders + m.tries
        body.nack = NackBody(
            m.retransmitter, m.next_seq, m.delivered, m.lost, m.relay_airtime, m.relay_energy,
            len(seqs),
        )
        extended = body.nack.retransmitter == CHOSEN
    elif kind == HEARD:
        packets = m.intact
    elif kind == WANT:
        seqs, body.settled_seq = [*m.pieces], m.settled_seq
    elif kind == HELLO:
        body.word = m.session
    elif kind == STOP:
        body.word = m.missed
    else:
        raise TypeError("the wire has no such message", m)
    cdef Header head = header(kind, m.node, m.table, m.slot, extended)
    if kind == ACK and (body.ack.mode != UNKNOWN or not isnan(body.ack.power_db)):
        head.version = 3
    return write(head, &body, seqs, packets, 0)


def encode(batch, /):
    """One ZeroMQ frame that holds all the messages of `batch`."""
    return b"".join([write_object(message) for message in batch])


cpdef double at_budget_db(double snr_db, double tx_power_db) noexcept:
    """The SNR at 0 dB power. Nothing is measured at a power of ``-inf``."""
    return snr_db - tx_power_db if isfinite(tx_power_db) else NAN


cpdef bint is_absurd(double snr_db) noexcept:
    """Whether it can only be a sentinel, or in a wrong unit. No scenario reaches either limit."""
    return snr_db > 120 or -INFINITY < snr_db < -400
