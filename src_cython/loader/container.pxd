# What binary plans and saved states share: eight letters, a version and the length, then the
# content, then a CRC-32 of all before it. Every number is little-endian.

from libc.stdint cimport uint8_t, uint32_t, uint64_t
from libc.string cimport memcmp, memcpy


cdef enum:
    MAGIC_BYTES = 8
    HEADER_BYTES = 16
    CHECKSUM_BYTES = 4


# A kind of container, and the error message for each way in which one can be invalid.
cdef struct Format:
    const char* magic
    uint32_t version
    const char* empty
    const char* foreign
    const char* cut_short
    const char* too_long
    const char* damaged
    const char* newer


# It counts every byte put, and stores those that there is room for.
cdef struct Writer:
    uint8_t* data
    size_t room
    size_t size


cdef inline uint32_t word_at(const uint8_t* at) noexcept nogil:
    return at[0] | <uint32_t>at[1] << 8 | <uint32_t>at[2] << 16 | <uint32_t>at[3] << 24


cdef inline uint32_t crc32(const uint8_t* data, size_t size) noexcept nogil:
    cdef uint32_t crc = 0xFFFFFFFFU
    cdef size_t index
    for index in range(size):
        crc ^= data[index]
        for _ in range(8):
            crc = crc >> 1 ^ (0xEDB88320U if crc & 1 else 0U)
    return ~crc


cdef inline const char* container_fault(
    Format format, const uint8_t* data, size_t size
) noexcept nogil:
    if size == 0 or data == NULL:
        return format.empty
    if memcmp(data, format.magic, min(size, <size_t>MAGIC_BYTES)):
        return format.foreign
    if size < HEADER_BYTES + CHECKSUM_BYTES or size < word_at(data + 12):
        return format.cut_short
    if size > word_at(data + 12):
        return format.too_long
    if crc32(data, size - CHECKSUM_BYTES) != word_at(data + size - CHECKSUM_BYTES):
        return format.damaged
    if not 1 <= word_at(data + MAGIC_BYTES) <= format.version:
        return format.newer
    return NULL


cdef inline void put(Writer* writer, uint64_t bits, int size) noexcept nogil:
    """The lowest `size` bytes."""
    for _ in range(size):
        if writer.size < writer.room:
            writer.data[writer.size] = bits & 0xFF
        writer.size += 1
        bits >>= 8


cdef inline void put_double(Writer* writer, double value) noexcept nogil:
    cdef uint64_t bits
    memcpy(&bits, &value, 8)
    put(writer, bits, 8)


cdef inline Writer start_container(Format format, void* data, size_t room) noexcept nogil:
    cdef Writer writer = Writer(<uint8_t*>data, room if data != NULL else 0, 0)
    cdef int at
    for at in range(MAGIC_BYTES):
        put(&writer, format.magic[at], 1)
    put(&writer, format.version, 8)
    return writer


cdef inline size_t seal(Writer* writer) noexcept nogil:
    """Returns the container's size. It is complete only if there was that much room."""
    cdef size_t size = writer.size + CHECKSUM_BYTES
    cdef Writer length = Writer(writer.data, writer.room, 12)
    if size <= writer.room:
        put(&length, size, 4)
        put(writer, crc32(writer.data, writer.size), CHECKSUM_BYTES)
    return size
