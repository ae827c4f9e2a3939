from cpython.bytes cimport PyBytes_AS_STRING
from libc.stdint cimport uint8_t, uint32_t, uint64_t

from wire.layout cimport Body, Header, Parsed


cdef Py_ssize_t parse(bytes data, Py_ssize_t start, Parsed* parsed) except -1
cdef int check_framing(bytes data, uint32_t table) except -1
cdef Py_ssize_t count_packets(const Parsed* parsed, tuple frame_packets, size_t size) except -1
cdef object as_object(const Parsed* parsed)
cdef Header header(int kind, uint8_t node, uint32_t table, uint64_t slot, bint extended) noexcept
cdef bytes write(Header head, const Body* body, list seqs, bytes packets, size_t room)
cpdef double at_budget_db(double snr_db, double tx_power_db) noexcept
cpdef bint is_absurd(double snr_db) noexcept

cdef int seal(char* packet, uint64_t first, int count, Py_ssize_t size, payload, key) except -1
cdef bint is_intact(uint64_t seq, const char* packet, size_t size) noexcept nogil
cdef bytes intact_flags(const Parsed* frame, size_t size)
cdef bytes data_of(const char* packet, size_t size)


cdef inline char* room_in(bytes message, size_t room):
    """The bytes that `write` left unfilled."""
    return PyBytes_AS_STRING(message) + len(message) - room
