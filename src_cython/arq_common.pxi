# What the three ARQ state machines share. They do no I/O: the slot loop calls their nogil
# methods, and the network nodes call the Python methods that wrap those.

cdef enum:
    MAX_MODES = 64
    MAX_PACKETS = 1024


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


cdef int open_queue(Queue* queue, size_t capacity) except -1:
    cdef size_t size = 1
    while size < capacity:
        size *= 2
    cdef Packet* packets = <Packet*>PyMem_Calloc(size, sizeof(Packet))
    if packets == NULL:
        raise MemoryError
    queue.packets = packets
    queue.mask = size - 1
    return 0


cdef int grow_queue(Queue* queue, size_t capacity) except -1:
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


cdef int remove(Queue* queue, seqs) except -1:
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


cdef int rewind(Queue* queue, Undo* undo) except -1:
    if not undo.valid or undo.tail != queue.tail:
        raise ValueError("only the last frame can be retracted, once, and before the queue changes")
    undo.valid = False
    queue.head = undo.head
    return 0


cdef struct Framing:
    int modes
    double rate[MAX_MODES]
    int source_packets[MAX_MODES]
    int relay_packets[MAX_MODES]
    # One packet's share of a slot, and of its source frame's eta.
    double packet_airtime[MAX_MODES]
    double packet_eta[MAX_MODES]


cdef Framing framing_of(scenario) except *:
    cdef Framing framing
    table = scenario.modes
    source, relay = table.frame_packets(), table.frame_packets(scenario.alpha)
    if not len(table.modes) < MAX_MODES or not 1 <= min(source[1:]) <= max(source) <= MAX_PACKETS:
        raise ValueError("the mode table is damaged")
    memset(&framing, 0, sizeof(Framing))
    framing.modes = len(table.modes)
    for number, mode in enumerate(table.modes, start=1):
        framing.rate[number] = mode.rate
        framing.source_packets[number] = source[number]
        framing.relay_packets[number] = min(max(relay[number], 1), source[number])
        framing.packet_airtime[number] = table.packet_bits / (mode.rate * table.slot_symbols)
        framing.packet_eta[number] = mode.rate / source[number]
    return framing


cdef size_t longest_queue(scenario) except 0:
    return (scenario.max_wait + 2 + GRACE_SLOTS) * max(scenario.modes.frame_packets())


cdef enum:
    # How long past `max_wait` the destination waits for a packet whose fate nobody has told it.
    GRACE_SLOTS = 8


cdef struct Totals:
    # The destination's running sums, which every ACK repeats so that a missed ACK loses nothing.
    int64_t lost
    double relay_airtime
    double relay_energy
