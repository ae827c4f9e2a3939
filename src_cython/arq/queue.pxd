# A ring of packets in order of their numbers.

from cpython.mem cimport PyMem_Free
from libc.stdint cimport int16_t, int64_t, uint64_t

from kernel.memory cimport allocate


cdef struct Packet:
    uint64_t seq
    # The slot in which it reached the source, and when it began to wait here.
    int64_t born
    int64_t stamp
    # How often it has been transmitted.
    int16_t tries
    # For the destination: who is to repeat it, and the first transmission's mode, which is 0 once
    # the packet is delivered or lost.
    int16_t holder
    int16_t mode


cdef struct Queue:
    Packet* packets
    size_t mask
    size_t head
    size_t tail


cdef inline int grow_queue(Queue* queue, size_t capacity) except -1:
    """Make room for `capacity` packets. A zeroed struct is a valid empty queue."""
    cdef Queue old = queue[0]
    cdef size_t size = 1, index
    while size < capacity:
        size *= 2
    if old.packets != NULL and size <= old.mask + 1:
        return 0
    queue.packets = <Packet*>allocate(size, sizeof(Packet))
    queue.mask = size - 1
    for index in range(length(&old)):
        peek(queue, index)[0] = peek(&old, index)[0]
    PyMem_Free(old.packets)
    return 0


cdef inline size_t length(const Queue* queue) noexcept nogil:
    return queue.tail - queue.head


cdef inline Packet* peek(const Queue* queue, size_t index) noexcept nogil:
    return queue.packets + ((queue.head + index) & queue.mask)


cdef inline bint insert(Queue* queue, Packet packet) noexcept nogil:
    """Put a packet in its place, which is quickest at either end. False if the queue is full."""
    cdef size_t at = length(queue)
    if at > queue.mask:
        return False
    if at and packet.seq < peek(queue, 0).seq:
        queue.head -= 1
        at = 0
    else:
        queue.tail += 1
        while at and peek(queue, at - 1).seq > packet.seq:
            peek(queue, at)[0] = peek(queue, at - 1)[0]
            at -= 1
    peek(queue, at)[0] = packet
    return True


cdef inline uint64_t pop(Queue* queue) noexcept nogil:
    queue.head += 1
    return queue.packets[(queue.head - 1) & queue.mask].seq


cdef inline int next_attempt(const Queue* queue, size_t count) noexcept nogil:
    """The highest number of the next transmission among the first `count` packets."""
    cdef int tries = 0
    cdef size_t index
    for index in range(min(count, length(queue))):
        tries = max(tries, peek(queue, index).tries)
    return tries + 1


cdef inline void drop_born_by(Queue* queue, int64_t slot) noexcept nogil:
    while length(queue) and peek(queue, 0).born <= slot:
        queue.head += 1
