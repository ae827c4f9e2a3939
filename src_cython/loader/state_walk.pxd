# One walk over a controller's fields both saves and loads them.
#
# From version 2 on the content is a list of sections: four letters, the length of what follows, and
# the fields. A reader skips the sections that it does not know, and fields added at a section's
# end. Where a section is missing, the controller keeps its starting values. Version 1 has no tags:
# its fields follow one another, in the order of the walk.

from libc.math cimport isnan
from libc.stdint cimport int32_t, int64_t, uint8_t, uint32_t, uint64_t
from libc.string cimport memcpy

from loader.container cimport HEADER_BYTES, Writer, put, word_at


cdef enum:
    SECTION_HEADER_BYTES = 8

cdef extern from *:
    # Above any sum, and any count, and far from overflow.
    const double MOST "1e70"
    const int64_t MOST_COUNT "(INT64_C(1) << 60)"
    # Beyond any SNR, forecast, or difference of two.
    const double MOST_DB "1000.0"


cdef struct Walk:
    # When loading it has no room, and only keeps the place.
    Writer writer
    uint32_t version
    # NULL when saving.
    const uint8_t* loaded
    # When loading: where the content ends, and where the present section does.
    size_t content_end
    size_t end
    # When saving: where the present section's fields start, or 0.
    size_t start
    const char* fault


# ---- Sections ----

cdef inline bint section(Walk* walk, const char* name, int link, uint32_t since) noexcept nogil:
    """Starts the section of these three letters and a link's digit. Returns whether it is there.

    `since` is the first version that has its fields.
    """
    cdef uint32_t tag = word_at(<const uint8_t*>name) | <uint32_t>(c"0" + link) << 24
    if walk.version == 1:
        return since == 1
    if walk.loaded != NULL:
        return find_section(walk, tag)
    end_section(walk)
    put(&walk.writer, tag, SECTION_HEADER_BYTES)
    walk.start = walk.writer.size
    return True


cdef inline void end_section(Walk* walk) noexcept nogil:
    """When saving, fills in the length of the present section."""
    cdef Writer length = Writer(walk.writer.data, walk.writer.room, walk.start - 4)
    if walk.start:
        put(&length, walk.writer.size - walk.start, 4)


cdef inline bint find_section(Walk* walk, uint32_t tag) noexcept nogil:
    """It reads on past a match, to check that the last section ends where the content does."""
    cdef size_t at = HEADER_BYTES, length
    cdef bint found = False
    while at < walk.content_end and expect(walk, walk.content_end - at >= SECTION_HEADER_BYTES):
        length = word_at(walk.loaded + at + 4)
        at += SECTION_HEADER_BYTES
        if not expect(walk, length <= walk.content_end - at):
            break
        if word_at(walk.loaded + at - SECTION_HEADER_BYTES) == tag and expect(walk, not found):
            walk.writer.size = at
            walk.end = at + length
            found = True
        at += length
    return found and walk.fault == NULL


# ---- Numbers ----

cdef inline uint64_t walk_bits(Walk* walk, uint64_t bits, int size) noexcept nogil:
    cdef int at
    put(&walk.writer, bits, size)
    if walk.loaded != NULL and expect(walk, walk.writer.size <= walk.end):
        bits = 0
        for at in range(size):
            bits = bits << 8 | walk.loaded[walk.writer.size - 1 - at]
    return bits


cdef inline bint expect(Walk* walk, bint condition) noexcept nogil:
    """Whether to store a loaded value. It is False after a fault, and always when saving."""
    if not condition and walk.fault == NULL:
        walk.fault = "the state is damaged, as it holds impossible values"
    return walk.loaded != NULL and walk.fault == NULL


cdef inline void same(Walk* walk, uint32_t ours, const char* fault) noexcept nogil:
    if walk_bits(walk, ours, 4) != ours and walk.fault == NULL:
        walk.fault = fault


cdef inline void optional(Walk* walk, double* value, double low, double high) noexcept nogil:
    """A double that may also be NaN."""
    cdef uint64_t bits
    cdef double found
    memcpy(&bits, value, 8)
    bits = walk_bits(walk, bits, 8)
    memcpy(&found, &bits, 8)
    if expect(walk, isnan(found) or low <= found <= high):
        value[0] = found


cdef inline void real(Walk* walk, double* value, double low, double high) noexcept nogil:
    optional(walk, value, low, high)
    expect(walk, not isnan(value[0]))


cdef inline void reals(
    Walk* walk, double* values, int many, double low, double high
) noexcept nogil:
    cdef int at
    for at in range(many):
        real(walk, values + at, low, high)


cdef inline double floats(
    Walk* walk, float* values, int many, double low, double high
) noexcept nogil:
    """Returns their sum."""
    cdef uint32_t bits
    cdef float found
    cdef double summed = 0
    cdef int at
    for at in range(many):
        memcpy(&bits, values + at, 4)
        bits = walk_bits(walk, bits, 4)
        memcpy(&found, &bits, 4)
        if expect(walk, low <= found <= high):
            values[at] = found
        summed += values[at]
    return summed


cdef inline void count(Walk* walk, int64_t* value, int64_t low, int64_t high) noexcept nogil:
    cdef int64_t found = <int64_t>walk_bits(walk, value[0], 8)
    if expect(walk, low <= found <= high):
        value[0] = found


cdef inline void small(Walk* walk, int* value, int low, int high) noexcept nogil:
    cdef int32_t found = <int32_t>walk_bits(walk, <uint32_t>value[0], 4)
    if expect(walk, low <= found <= high):
        value[0] = found
