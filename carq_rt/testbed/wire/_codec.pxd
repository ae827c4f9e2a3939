from libc.stdint cimport uint8_t, uint32_t, uint64_t

from wire.layout cimport Body, Header, Parsed


cdef Py_ssize_t parse(bytes data, Py_ssize_t start, Parsed* parsed) except -1
cdef int check_framing(bytes data) except -1
cdef object as_object(Parsed* parsed)
cdef Header header(int kind, uint8_t node, uint32_t table, uint64_t slot, bint extended) noexcept
cdef bytes write(Header head, const Body* body, list seqs, bytes packets, size_t room)
cdef bytes joined(list batch)
