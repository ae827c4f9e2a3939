"""A node's receive-and-answer loop, straight on the libzmq that pyzmq has loaded."""

cimport cython
from cpython.bytes cimport PyBytes_AS_STRING
from cpython.mem cimport PyMem_Calloc, PyMem_Free
from cpython.time cimport monotonic

from carq_rt.testbed.nodes._station cimport Station

from carq_rt.testbed.wire import messages

cdef Py_ssize_t MAX_MESSAGE_BYTES = messages.MAX_MESSAGE_BYTES


cdef extern from *:
    """
    #ifdef _WIN32
    #define carq_yield() 0
    #else
    #include <sched.h>
    #define carq_yield sched_yield
    #endif
    """
    int carq_yield() nogil


cdef enum:
    ZMQ_DONTWAIT = 1

ctypedef int (*Transfer)(void* socket, void* data, size_t size, int flags) noexcept nogil


@cython.final
@cython.auto_pickle(False)
cdef class Pump:
    """Pump(station, socket, zmq_recv, zmq_send), the last three given as addresses.

    The socket must outlive it, and have a receive timeout.
    """

    cdef Station station
    cdef void* socket
    cdef Transfer receive
    cdef Transfer send
    cdef char* buffer

    def __cinit__(self, Station station not None, size_t socket, size_t receive, size_t send):
        self.station, self.socket = station, <void*>socket
        self.receive, self.send = <Transfer>receive, <Transfer>send
        # One byte more shows that a message was too long. Untouched pages take no memory.
        self.buffer = <char*>PyMem_Calloc(MAX_MESSAGE_BYTES + 1, 1)
        if self.buffer == NULL:
            raise MemoryError

    def __dealloc__(self):
        PyMem_Free(self.buffer)

    def run(self, double seconds, bint spin):
        """Answer messages for about `seconds`, or until a signal. Returns how many came."""
        cdef double end = monotonic() + seconds
        cdef bytes reply = b""
        cdef char* out
        cdef size_t out_bytes
        cdef int size, count = 0
        cdef bint unsent
        while True:
            out, out_bytes = PyBytes_AS_STRING(reply), len(reply)
            # One stretch without the GIL, so that a radio in this process never waits for it.
            with nogil:
                unsent = out_bytes and self.send(self.socket, out, out_bytes, ZMQ_DONTWAIT) < 0
                size = -1 if self.station.finished else self.wait(end, spin)
            if unsent:
                self.station.drops.counts["overflow"] += 1
            if size < 0:
                return count
            count += 1
            reply = self.station.handle(self.buffer[:min(size, MAX_MESSAGE_BYTES + 1)])

    cdef int wait(self, double end, bint spin) noexcept nogil:
        cdef int size = -1, flags = ZMQ_DONTWAIT if spin else 0
        while size < 0 and monotonic() < end:
            size = self.receive(self.socket, self.buffer, MAX_MESSAGE_BYTES + 1, flags)
            if not spin:
                break
            if size < 0:
                # ZeroMQ's own thread may need this core to bring the message in.
                carq_yield()
        return size
