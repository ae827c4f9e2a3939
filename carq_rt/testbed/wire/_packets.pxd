from libc.stdint cimport uint64_t


cdef int seal(char* packet, uint64_t first_seq, int count, Py_ssize_t size, payload) except -1
cpdef Py_ssize_t check_frame(frame, tuple frame_packets, Py_ssize_t size) except -1
