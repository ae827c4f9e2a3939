# A ring of packets that wait for a repeat, and how a transmitter takes its last frame back.

from cpython.mem cimport PyMem_Calloc, PyMem_Free
from libc.stdint cimport int64_t, uint64_t


cdef struct Packet:
    uint64_t seq
    int64_t stamp
    # For the destination: the first transmission's mode, or 0 once the packet's fate is known.
    int mode


cdef struct Queue:
    Packet* packets
    size_t mask
    size_t head
    size_t tail


cdef inline int open_queue(Queue* queue, size_t capacity) except -1:
    cdef size_t size = 1
    while size < capacity:
        size *= 2
    cdef Packet* packets = <Packet*>PyMem_Calloc(size, sizeof(Packet))
    if packets == NULL:
        raise MemoryError
    queue.packets = packets
    queue.mask = size - 1
    return 0


cdef inline int grow_queue(Queue* queue, size_t capacity) except -1:
    """Make room. Popped packets move too, so that their frame can still be retracted."""
    cdef Queue old = queue[0]
    cdef size_t index
    if capacity <= old.mask + 1:
        return 0
    open_queue(queue, capacity)
    for index in range(old.mask + 1):
        queue.packets[(old.tail - 1 - index) & queue.mask] = (
            old.packets[(old.tail - 1 - index) & old.mask]
        )
    PyMem_Free(old.packets)
    return 0


cdef inline size_t length(const Queue* queue) noexcept nogil:
    return queue.tail - queue.head


cdef inline Packet* peek(const Queue* queue, size_t index) noexcept nogil:
    return queue.packets + ((queue.head + index) & queue.mask)


cdef inline bint push(Queue* queue, uint64_t seq, int64_t stamp, int mode) noexcept nogil:
    if length(queue) > queue.mask:
        return False
    queue.packets[queue.tail & queue.mask] = Packet(seq, stamp, mode)
    queue.tail += 1
    return True


cdef inline uint64_t pop(Queue* queue) noexcept nogil:
    queue.head += 1
    return queue.packets[(queue.head - 1) & queue.mask].seq


cdef inline int remove(Queue* queue, seqs) except -1:
    cdef Packet packet
    for _ in range(length(queue)):
        packet = peek(queue, 0)[0]
        queue.head += 1
        if packet.seq not in seqs:
            push(queue, packet.seq, packet.stamp, packet.mode)
    return 0


cdef struct Undo:
    # A transmitter as it stood before its last frame.
    bint valid
    size_t head
    size_t tail
    double airtime
    double energy


cdef inline int rewind(Queue* queue, Undo* undo) except -1:
    if not undo.valid or undo.tail != queue.tail:
        raise ValueError("only the last frame can be retracted, once, and before the queue changes")
    undo.valid = False
    queue.head = undo.head
    return 0
