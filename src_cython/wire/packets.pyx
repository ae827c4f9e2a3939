"""A packet is data, a mark where the data ends, zeros, and a CRC that also covers its number."""

from cpython.bytes cimport PyBytes_AS_STRING, PyBytes_FromStringAndSize
from libc.math cimport fabs
from libc.stdint cimport uint8_t, uint32_t
from libc.string cimport memcpy, memset

from carq_rt.errors import InputError
from carq_rt.scenario.scenario import POWER_LIMIT_DB
from carq_rt.testbed.wire.messages import (
    MAX_COUNT,
    MAX_MESSAGE_BYTES,
    RELAYS,
    SOURCE,
    MalformedError,
)


cdef enum:
    OVERHEAD = 5
    END_MARK = 0x80
    # What the CRC-32 of any bytes comes to once their own CRC-32 follows them.
    RESIDUE = 0x2144DF1C

# zlib's CRC-32, eight bytes a step. A call into zlib for each packet would cost more than all else.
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


cdef inline uint32_t crc32(uint32_t start, const char* data, size_t size) noexcept nogil:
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


cdef inline void write_pattern(char* data, uint64_t seq, size_t room) noexcept nogil:
    cdef size_t at
    for at in range(room // 8):
        memcpy(data + 8 * at, &seq, 8)
    memcpy(data + room - room % 8, &seq, room % 8)


cdef int seal(char* packet, uint64_t first_seq, int count, Py_ssize_t size, payload) except -1:
    cdef Py_ssize_t used = size - OVERHEAD
    cdef uint64_t seq
    cdef uint32_t crc
    cdef bytes data
    for seq in range(first_seq, first_seq + count):
        if payload is None:
            write_pattern(packet, seq, used)
        else:
            data = b"".join([payload(seq)])
            used = len(data)
            if used > size - OVERHEAD:
                raise InputError(f"a packet holds {size - OVERHEAD} bytes, not {used}; split them")
            memcpy(packet, PyBytes_AS_STRING(data), used)
        packet[used] = <char>END_MARK
        memset(packet + used + 1, 0, size - OVERHEAD - used)
        crc = crc32(<uint32_t>seq, packet, size - 4)
        memcpy(packet + size - 4, &crc, 4)
        packet += size
    return 0


def unseal(seqs, bytes packets not None, Py_ssize_t size):
    """The data of each packet, or None where its CRC fails."""
    cdef const char* packet = PyBytes_AS_STRING(packets)
    cdef Py_ssize_t used
    cdef list found = []
    if size <= OVERHEAD:
        raise ValueError(f"no packet is {size} bytes long")
    for seq in seqs:
        if (len(found) + 1) * size > len(packets):
            raise ValueError("there are more numbers than packets")
        used = size - OVERHEAD
        while used and packet[used] == 0:
            used -= 1
        found.append(packet[:used] if is_intact(seq, packet, size) else None)
        packet += size
    return found


def pattern(uint64_t seq, size_t room):
    """What a source sends when it has no data: the packet's number, over and over."""
    cdef bytes data = PyBytes_FromStringAndSize(NULL, room)
    write_pattern(PyBytes_AS_STRING(data), seq, room)
    return data


def packet_bytes(scenario):
    """The size of a packet on the wire, if the scenario's frames can travel at all."""
    modes = scenario.modes
    size = modes.packet_bits // 8
    if size <= OVERHEAD:
        raise InputError(
            f"packets of {modes.packet_bits} bits leave no room for data beside the CRC; "
            f"use a mode table with `packet_bits` of {8 * OVERHEAD + 8} or more"
        )
    queue = (scenario.max_wait + 10) * max(modes.frame_packets()) if scenario.relays else 0
    if queue * (size + 16) > MAX_MESSAGE_BYTES:
        raise InputError(
            f"a full relay queue would not fit a message of {MAX_MESSAGE_BYTES >> 20} MiB; "
            "lower --max-wait, or use shorter frames"
        )
    return size


def data_bytes(scenario):
    """How much data a packet carries."""
    return packet_bytes(scenario) - OVERHEAD


cpdef Py_ssize_t check_frame(frame, tuple frame_packets, Py_ssize_t size) except -1:
    """The number of packets in `frame`. Raises `MalformedError` if nobody could have sent it."""
    cdef Py_ssize_t mode = frame.mode, count = len(frame.repeats) + frame.fresh
    cdef bint fits
    if not 0 <= mode < len(frame_packets):
        raise MalformedError(f"there is no mode {mode}")
    if frame.node == SOURCE:
        fits = count <= frame_packets[mode]
    else:
        fits = frame.node in RELAYS and frame.fresh == 0 and (mode > 0 or count == 0)
    if (
        not fits
        or len(frame.packets) != count * size
        or not frame.delivered <= frame.first_seq <= MAX_COUNT
        or (mode and not fabs(frame.power_db) <= POWER_LIMIT_DB)
    ):
        raise MalformedError("a frame that no transmitter could send")
    return count
