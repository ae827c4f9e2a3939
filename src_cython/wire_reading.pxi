# Reading the native wire: into C structs for the transmitters, into objects for everyone else.

cdef struct Parsed:
    Header head
    Body body
    # What follows the body: packet numbers, then in a FRAME the packets.
    const char* tail
    size_t tail_bytes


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
