# A packet is data, a mark where the data ends, zeros, and a CRC that also covers its number.

cdef enum:
    # As OVERHEAD_BYTES, in carq_rt/testbed/wire/link.py.
    OVERHEAD = 5
    END_MARK = 0x80
    # The CRC-32 of any bytes followed by their own CRC-32.
    RESIDUE = 0x2144DF1C

# zlib's CRC-32, eight bytes a step. A call into zlib for each packet would cost more than the rest.
cdef uint32_t crc_table[8][256]


cdef void fill_crc_table() noexcept:
    cdef uint32_t value
    cdef int byte, row
    for byte in range(256):
        value = byte
        for row in range(8):
            for _ in range(8):
                value = (value >> 1) ^ (0xEDB88320U if value & 1 else 0)
            crc_table[row][byte] = value


fill_crc_table()


cdef uint32_t crc32(uint32_t start, const char* data, size_t size) noexcept nogil:
    cdef uint32_t crc = ~start
    cdef uint64_t word
    cdef size_t at, byte
    for at in range(size // 8):
        memcpy(&word, data + 8 * at, 8)
        word ^= crc
        crc = 0
        for byte in range(8):
            crc ^= crc_table[7 - byte][(word >> (8 * byte)) & 0xFF]
    for at in range(size - size % 8, size):
        crc = (crc >> 8) ^ crc_table[0][(crc ^ <uint8_t>data[at]) & 0xFF]
    return ~crc


cdef inline bint is_intact(uint64_t seq, const char* packet, size_t size) noexcept nogil:
    return crc32(<uint32_t>seq, packet, size) == RESIDUE


cdef void write_pattern(char* data, uint64_t seq, size_t room) noexcept nogil:
    """What a source sends when it has no data: the packet's number, repeated."""
    cdef size_t at
    for at in range(room // 8):
        memcpy(data + 8 * at, &seq, 8)
    memcpy(data + room - room % 8, &seq, room % 8)


cdef seal(char* packet, uint64_t first_seq, int count, Py_ssize_t size, payload, int64_t skew):
    """Write `count` packets. The data of each is ``payload(seq - skew)``, or else the pattern."""
    cdef Py_ssize_t used = size - OVERHEAD
    cdef uint64_t seq
    cdef uint32_t crc
    cdef bytes data
    for seq in range(first_seq, first_seq + count):
        if payload is None:
            write_pattern(packet, seq, used)
        else:
            data = b"".join([payload(seq - skew)])
            used = len(data)
            if used > size - OVERHEAD:
                raise InputError(f"a packet holds {size - OVERHEAD} bytes, not {used}; split them")
            memcpy(packet, PyBytes_AS_STRING(data), used)
        packet[used] = <char>END_MARK
        memset(packet + used + 1, 0, size - OVERHEAD - used)
        crc = crc32(<uint32_t>seq, packet, size - 4)
        memcpy(packet + size - 4, &crc, 4)
        packet += size


cdef bytes intact_flags(const Parsed* frame, size_t size):
    """For each packet of a FRAME that `count_packets` has passed: 1 if its CRC holds, else 0."""
    cdef size_t count = <size_t>frame.body.frame.repeats + frame.body.frame.fresh, at
    cdef bytes flags = PyBytes_FromStringAndSize(NULL, count)
    cdef char* intact = PyBytes_AS_STRING(flags)
    for at in range(count):
        intact[at] = is_intact(seq_at(frame, at), packets_of(frame) + at * size, size)
    return flags


cdef bytes data_of(const char* packet, size_t size):
    cdef size_t used = size - OVERHEAD
    while used and packet[used] == 0:
        used -= 1
    return packet[:used]
