# A ring of packets in order of their numbers, and how a transmitter takes its last frame back.

from cpython.mem cimport PyMem_Free
from libc.stdint cimport int16_t, int64_t, uint64_t

from kernel.memory cimport allocate


cdef struct Packet:
    uint64_t seq
    # The slot in which it reached the source, and when it began to wait here.
    int64_t born
    int64_t stamp
    # How often it has been on the air.
    int16_t tries
    # For the destination: who is to repeat it, and the first transmission's mode, which is 0 once
    # the packet's fate is known.
    int16_t holder
    int16_t mode


cdef struct Queue:
    Packet* packets
    size_t mask
    size_t head
    size_t tail


cdef inline int grow_queue(Queue* queue, size_t capacity) except -1:
    """Make room, in a zeroed queue too. Popped packets move, so their frame can be retracted."""
    cdef Queue old = queue[0]
    cdef size_t old_size = old.mask + 1 if old.packets != NULL else 0, size = 1, back
    while size < capacity:
        size *= 2
    if size <= old_size:
        return 0
    queue.packets = <Packet*>allocate(size, sizeof(Packet))
    queue.mask = size - 1
    for back in range(1, old_size + 1):
        queue.packets[(old.tail - back) & queue.mask] = old.packets[(old.tail - back) & old.mask]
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
    """The transmission that the most-tried of the first `count` packets would go for."""
    cdef int tries = 0
    cdef size_t index
    for index in range(min(count, length(queue))):
        tries = max(tries, peek(queue, index).tries)
    return tries + 1


cdef inline void drop_born_by(Queue* queue, int64_t slot) noexcept nogil:
    while length(queue) and peek(queue, 0).born <= slot:
        queue.head += 1


cdef inline int remove(Queue* queue, seqs) except -1:
    cdef size_t index, kept = 0
    for index in range(length(queue)):
        if peek(queue, index).seq not in seqs:
            peek(queue, kept)[0] = peek(queue, index)[0]
            kept += 1
    queue.tail = queue.head + kept
    return 0


cdef struct Undo:
    # A transmitter as it stood before its last frame, and where that left its queue.
    bint valid
    size_t head
    size_t tail
    size_t head_after
    double airtime
    double energy


cdef inline int rewind(Queue* queue, Undo* undo) except -1:
    if not undo.valid or undo.tail != queue.tail or undo.head_after != queue.head:
        raise ValueError("only the last frame can be retracted, once, and before the queue changes")
    undo.valid = False
    queue.head = undo.head
    return 0
