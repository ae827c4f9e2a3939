# The native wire, as docs/wire.md lays it out: messages back to back in one ZeroMQ frame.

cdef enum:
    MAGIC = 0xCA
    HELLO = 1
    CSI = 2
    FRAME = 3
    ACK = 4
    NACK = 5
    STOP = 6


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


cdef packed struct NackBody:
    uint8_t retransmitter
    uint64_t next_seq
    uint64_t delivered
    uint64_t lost
    double relay_airtime
    double relay_energy
    uint32_t awaited


cdef struct Reader:
    const char* at
    size_t left


cdef inline int read(Reader* reader, void* into, size_t size) except -1:
    if size > reader.left:
        raise MalformedError("a message cut short")
    memcpy(into, reader.at, size)
    reader.at += size
    reader.left -= size
    return 0


cdef list read_seqs(Reader* reader, size_t count):
    cdef uint64_t seq
    cdef list seqs = []
    for _ in range(count):
        read(reader, &seq, 8)
        seqs.append(seq)
    return seqs


cdef object read_body(Header head, Reader* reader):
    cdef CsiBody c
    cdef FrameBody f
    cdef AckBody a
    cdef NackBody n
    cdef uint32_t word
    node, table, slot = head.node, head.table, head.slot
    if head.kind == CSI:
        read(reader, &c, sizeof(c))
        return Csi(node, table, slot, c.snr_db, c.tx_power_db, c.age, c.mode, c.missed)
    if head.kind == ACK:
        read(reader, &a, sizeof(a))
        return Ack(node, table, slot, a.sent, a.failed)
    if head.kind == NACK:
        read(reader, &n, sizeof(n))
        return Nack(
            node, table, slot, n.retransmitter, n.next_seq, n.delivered, n.lost,
            n.relay_airtime, n.relay_energy, read_seqs(reader, n.awaited),
        )
    if head.kind == FRAME:
        read(reader, &f, sizeof(f))
        repeats = read_seqs(reader, f.repeats)
        given_up = read_seqs(reader, f.given_up)
        packets = reader.at[:reader.left]
        reader.left = 0
        return Frame(
            node, table, slot, f.mode, f.power_db, f.first_seq, f.fresh, f.delivered,
            repeats, given_up, packets,
        )
    if head.kind == HELLO or head.kind == STOP:
        read(reader, &word, 4)
        return (Hello if head.kind == HELLO else Stop)(node, table, slot, word)
    raise UnknownError(f"a message of kind {head.kind}")


cpdef list decode(bytes data):
    """The messages of one ZeroMQ frame. If one is damaged, none is taken."""
    cdef Py_ssize_t size = len(data)
    cdef Reader whole = Reader(PyBytes_AS_STRING(data), size), body
    cdef Header head
    cdef list found = []
    if size > MAX_MESSAGE_BYTES:
        raise OversizedError(f"{size:,} bytes in one frame")
    while whole.left or not found:
        if whole.left < 2 or <uint8_t>whole.at[0] != MAGIC:
            raise MalformedError("not a carq-rt message")
        if <uint8_t>whole.at[1] != VERSION:
            raise messages.other_version(<uint8_t>whole.at[1])
        read(&whole, &head, sizeof(head))
        if not sizeof(head) <= head.length <= whole.left + sizeof(head):
            raise MalformedError("a length that does not fit the frame")
        if head.node > RADIO or head.slot > MAX_COUNT:
            raise MalformedError("an impossible header")
        body = Reader(whole.at, head.length - sizeof(head))
        whole = Reader(whole.at + body.left, whole.left - body.left)
        found.append(read_body(head, &body))
        if body.left:
            raise MalformedError("a message longer than its kind")
    return found


cdef bytes write(m, int kind, const void* body, size_t size, list seqs, bytes packets):
    cdef size_t length = sizeof(Header) + size + 8 * len(seqs) + len(packets)
    cdef Header head = Header(MAGIC, VERSION, kind, m.node, length, m.table, m.slot)
    cdef bytes data = PyBytes_FromStringAndSize(NULL, length)
    cdef char* at = PyBytes_AS_STRING(data)
    cdef uint64_t seq
    memcpy(at, &head, sizeof(head))
    memcpy(at + sizeof(head), body, size)
    at += sizeof(head) + size
    for seq in seqs:
        memcpy(at, &seq, 8)
        at += 8
    memcpy(at, PyBytes_AS_STRING(packets), len(packets))
    return data


cdef bytes write_message(m):
    cdef CsiBody c
    cdef FrameBody f
    cdef AckBody a
    cdef NackBody n
    cdef uint32_t word
    cdef object kind = type(m)
    if kind is Frame:
        f = FrameBody(
            m.mode, m.power_db, m.first_seq, m.fresh, m.delivered, len(m.repeats), len(m.given_up)
        )
        return write(m, FRAME, &f, sizeof(f), [*m.repeats, *m.given_up], m.packets)
    if kind is Csi:
        c = CsiBody(m.snr_db, m.tx_power_db, m.age, m.mode, m.missed)
        return write(m, CSI, &c, sizeof(c), [], b"")
    if kind is Ack:
        a = AckBody(m.sent, m.failed)
        return write(m, ACK, &a, sizeof(a), [], b"")
    if kind is Nack:
        n = NackBody(
            m.retransmitter, m.next_seq, m.delivered, m.lost,
            m.relay_airtime, m.relay_energy, len(m.awaited),
        )
        return write(m, NACK, &n, sizeof(n), list(m.awaited), b"")
    word = m.session if kind is Hello else m.missed
    return write(m, HELLO if kind is Hello else STOP, &word, 4, [], b"")


cpdef bytes encode(batch):
    """One ZeroMQ frame that holds all the messages of `batch`."""
    if len(batch) == 1:
        return write_message(batch[0])
    return b"".join([write_message(message) for message in batch])
