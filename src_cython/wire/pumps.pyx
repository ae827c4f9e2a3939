# cython: auto_pickle=False, optimize.unpack_method_calls=False
"""A node's receive-and-answer loop, on libzmq or on a system socket, and the radio's reading."""

from cpython.bytearray cimport PyByteArray_AS_STRING
from cpython.bytes cimport PyBytes_AS_STRING, PyBytes_FromStringAndSize
from cpython.mem cimport PyMem_Free
from cpython.time cimport monotonic
from libc.errno cimport EAGAIN, EINTR, ENOTCONN, errno
from libc.stdint cimport uint8_t, uint64_t
from libc.string cimport memcpy

from kernel.memory cimport allocate


cdef extern from "<poll.h>" nogil:
    """
    /* A slot can be shorter than poll's millisecond. Without ppoll, round the wait down. */
    static int carq_poll_finely(struct pollfd *descriptors, int count, double seconds) {
    #ifdef __linux__
        struct timespec wait = {(time_t)seconds, 0};
        wait.tv_nsec = (long)((seconds - wait.tv_sec) * 1e9);
        return ppoll(descriptors, count, &wait, NULL);
    #else
        return poll(descriptors, count, (int)(seconds * 1000));
    #endif
    }
    """
    enum:
        POLLIN
        POLLOUT

    struct pollfd:
        int fd
        short events
        short revents

    int poll(pollfd* descriptors, int count, int timeout_ms)
    int poll_finely "carq_poll_finely"(pollfd* descriptors, int count, double seconds)

cdef extern from "<sched.h>" nogil:
    int sched_yield()

cdef extern from "<sys/socket.h>" nogil:
    enum:
        MSG_NOSIGNAL

    Py_ssize_t recv(int descriptor, void* data, size_t size, int flags)
    Py_ssize_t send(int descriptor, const void* data, size_t size, int flags)


cdef enum:
    ZMQ_DONTWAIT = 1
    # The flags of a ZMTP frame. A LONG one states its size in 8 bytes, and any other in 1.
    MORE = 1
    LONG = 2
    COMMAND = 4
    GREETING_BYTES = 64
    READ_BYTES = 1 << 16

ctypedef int (*Transfer)(void* socket, void* data, size_t size, int flags) noexcept nogil


cdef class Pump:
    cdef int unsent
    # The clock of the station's slots when the last call began.
    cdef object clock_before

    cdef bytes exchange(self, bytes reply, double end, bint spin):
        """Send `reply`, unless it is empty. Then the next message, or None at `end` or a signal."""

    def answer_for(self, station, double seconds, bint busy_poll, /):
        """As `Uplink.answer_for`, in carq_rt/testbed/nodes/uplink.py."""
        cdef double end = monotonic() + seconds
        cdef int count = 0
        cdef bytes reply = b""
        # Busy-polling pauses after a call with no new slot, so that an idle node uses no CPU.
        cdef bint spin = busy_poll and station.clock != self.clock_before
        handle, self.unsent, self.clock_before = station.handle, 0, station.clock
        while (data := self.exchange(reply, 0 if station.finished else end, spin)) is not None:
            reply = handle(data)
            spin |= busy_poll and len(reply) > 0
            count += 1
        station.drops.count("overflow", self.unsent)
        return count


cdef class ZmqPump(Pump):
    """ZmqPump(socket, zmq_recv, zmq_send, limit), the first three given as addresses.

    The socket must outlive it, and have a receive timeout. Messages are cut at `limit` bytes.
    """

    cdef void* socket
    cdef Transfer receive
    cdef Transfer send
    cdef char* buffer
    cdef int limit

    def __cinit__(self, size_t socket, size_t receive, size_t send, int limit, /):
        self.socket, self.receive, self.send = <void*>socket, <Transfer>receive, <Transfer>send
        # Untouched pages take no memory.
        self.buffer, self.limit = <char*>allocate(limit, 1), limit

    def __dealloc__(self):
        PyMem_Free(self.buffer)

    cdef bytes exchange(self, bytes reply, double end, bint spin):
        cdef char* out = PyBytes_AS_STRING(reply)
        cdef size_t out_bytes = len(reply)
        cdef int size = -1, flags = ZMQ_DONTWAIT if spin else 0
        # The GIL is released once for both, so that a radio in this process never waits for it.
        with nogil:
            if out_bytes and self.send(self.socket, out, out_bytes, ZMQ_DONTWAIT) < 0:
                self.unsent += 1
            while monotonic() < end:
                size = self.receive(self.socket, self.buffer, self.limit, flags)
                if size >= 0 or not spin:
                    break
                # ZeroMQ's own thread may need this core to bring the message in.
                sched_yield()
        return None if size < 0 else self.buffer[:min(size, self.limit)]


cdef class FrameStream(Pump):
    """FrameStream(descriptor, limit, queue_limit): ZMTP frames on a non-blocking socket.

    A frame has up to `limit` bytes, and up to `queue_limit` frames wait for room in the socket.
    Rare events are left to the methods of `ZmtpConnection`, in carq_rt/testbed/nodes/zmtp.py.
    """

    # -1 once it is closed.
    cdef public int descriptor
    # Whether the peer has taken any bytes, and whether the handshake is over.
    cdef readonly bint reached
    cdef public bint ready
    # How many frames have been taken, with the greeting as the first.
    cdef readonly uint64_t frames
    # The peer's routing id, where the radio needs it.
    cdef public bytes name
    # Whether the last message that was taken has further parts.
    cdef bint more
    cdef uint64_t limit
    cdef bytearray unread
    # The frames to send, and in `written` how many bytes of the first one have been sent.
    cdef readonly list queue
    cdef Py_ssize_t queue_limit
    cdef Py_ssize_t written

    def __init__(self, int descriptor, size_t limit, Py_ssize_t queue_limit, /):
        self.descriptor, self.limit, self.queue_limit = descriptor, limit, queue_limit
        self.unread, self.queue, self.name = bytearray(), [], b""

    cpdef bytes take(self):
        """The next whole message among the bytes that have been read, or None."""
        cdef const uint8_t* frame
        cdef uint64_t size, left, head, at
        cdef int flags
        while self.descriptor >= 0 and (left := len(self.unread)) >= 2:
            frame = <uint8_t*>PyByteArray_AS_STRING(self.unread)
            flags, head, size = 0, 0, GREETING_BYTES
            if self.frames:
                flags, head, size = frame[0] & ~LONG, 9 if frame[0] & LONG else 2, 0
                for at in range(1, min(head, left)):
                    size = size << 8 | frame[at]
            # Higher flags are reserved, and a command has no more parts.
            if size > self.limit or flags not in (0, MORE, COMMAND):
                self.reject()
                break
            if left < head + size:
                break
            body = PyBytes_FromStringAndSize(<char*>frame + head, size)
            del self.unread[:head + size]
            self.frames += 1
            if self.frames == 1:
                self.take_greeting(body)
            elif flags == COMMAND:
                self.take_command(body)
            elif self.ready:
                self.more = flags == MORE
                return body
            else:
                self.reject()
        return None

    cpdef bint send(self, bytes data) except -1:
        """False if the peer is absent or its queue is full. Never blocks."""
        cdef Py_ssize_t size = len(data), head = 9 if size > 0xFF else 2, at
        if not self.ready:
            return False
        frame = PyBytes_FromStringAndSize(NULL, head + size)
        cdef char* out = PyBytes_AS_STRING(frame)
        out[0] = LONG if head == 9 else 0
        for at in range(1, head):
            out[at] = <char>(<uint64_t>size >> 8 * (head - 1 - at))
        memcpy(out + head, PyBytes_AS_STRING(data), size)
        return self.write(frame)

    cpdef bint write(self, bytes data) except -1:
        """Queue bytes for the socket. False if the queue is full or the peer is gone."""
        if len(self.queue) >= self.queue_limit:
            self.flush()
        if len(self.queue) >= self.queue_limit:
            return False
        self.queue.append(data)
        return self.flush()

    cpdef bint flush(self) except -1:
        """Write what the socket has room for. False if the peer is gone."""
        cdef Py_ssize_t left, size
        while self.queue:
            left = len(<bytes>self.queue[0]) - self.written
            first = PyBytes_AS_STRING(self.queue[0]) + self.written
            size = send(self.descriptor, first, left, MSG_NOSIGNAL)
            if size < 0 and errno in (EAGAIN, EINTR, ENOTCONN):
                break
            if size < 0:
                # `read` closes it, because the peer's last messages, such as STOP, may be unread.
                self.queue, self.written = [], 0
                return False
            self.reached, self.written = True, 0 if size == left else self.written + size
            if size == left:
                del self.queue[0]
        return True

    cdef int read(self) except -1:
        """Read once from the socket. Closes the stream if the peer is gone."""
        cdef char chunk[READ_BYTES]
        cdef Py_ssize_t size = recv(self.descriptor, chunk, READ_BYTES, 0)
        if size > 0:
            self.unread += chunk[:size]
        elif size == 0 or errno not in (EAGAIN, EINTR):
            self.close()
        return 0

    cdef inline pollfd watched(self):
        return pollfd(self.descriptor, POLLIN | (POLLOUT if self.queue else 0), 0)

    cdef int transfer(self, short events) except -1:
        """Write and read as far as the events from `poll` allow."""
        if events & POLLOUT:
            self.flush()
        if events & ~POLLOUT:
            self.read()
        return 0

    cpdef bint wait(self, double seconds, bint spin) except -1:
        """Wait for the socket, then read and write what it allows. False if nothing happened."""
        cdef pollfd watched = self.watched()
        cdef double end = monotonic() + seconds
        cdef int timeout_ms = 0 if spin or seconds <= 0 else <int>(seconds * 1000 + 0.999)
        with nogil:
            while poll(&watched, 1, timeout_ms) == 0 and spin and monotonic() < end:
                # The radio may need this core to send the message.
                sched_yield()
        self.transfer(watched.revents)
        return watched.revents != 0

    cdef bytes exchange(self, bytes reply, double end, bint spin):
        cdef double left
        if len(reply) and not self.send(reply):
            self.unsent += 1
        while (left := end - monotonic()) > 0:
            if (data := self.take()) is not None or not self.wait(left, spin):
                return data
        return None


def read_streams(list streams not None, int listener, inbox, double seconds, /):
    """Wait up to `seconds` for any FrameStream, and append each (name, message) to `inbox`.

    Each stream is read at most once. Returns whether a caller is waiting at `listener`.
    """
    cdef int count = len(streams), at
    cdef pollfd* watched = <pollfd*>allocate(count + 1, sizeof(pollfd))
    cdef FrameStream stream
    cdef bint is_later_part
    try:
        for at in range(count):
            watched[at] = (<FrameStream?>streams[at]).watched()
        watched[count] = pollfd(listener, POLLIN, 0)
        with nogil:
            poll_finely(watched, count + 1, max(seconds, 0.0))
        for at in range(count):
            stream = streams[at]
            # An earlier stream's handshake may have closed this one.
            if not watched[at].revents or stream.descriptor < 0:
                continue
            stream.transfer(watched[at].revents)
            is_later_part = stream.more
            while (data := stream.take()) is not None:
                if not stream.more:
                    # The wire has no multipart messages. An empty one counts as malformed.
                    inbox.append((stream.name, b"" if is_later_part else data))
                is_later_part = stream.more
        return watched[count].revents != 0
    finally:
        PyMem_Free(watched)
