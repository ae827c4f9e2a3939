# Writing the native wire.

cdef inline Header header(int kind, uint8_t node, uint32_t table, uint64_t slot) noexcept:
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
