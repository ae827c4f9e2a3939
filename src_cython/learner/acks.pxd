# Which frame a piece of feedback is about.

from libc.stdint cimport int64_t

from kernel.core cimport UNKNOWN, Feedback
from kernel.table cimport likely
from learner.state cimport ACK_DELAYS, HISTORY, Memory, Model


cdef inline int64_t slot_of(
    const Model* model, Memory* memory, const Feedback* feedback
) noexcept nogil:
    """The slot that the caller names, or else that of the latest frame sent.

    If the counts of packets keep fitting the frames of a fixed number of slots earlier instead,
    the ACKs are taken to be that late.
    """
    cdef int64_t slot = memory.slot - memory.ack_delay if memory.ack_delay else memory.sent_slot
    cdef float* votes = memory.ack_delay_votes
    cdef int delay
    if feedback.slots_ago != UNKNOWN:
        return memory.slot - feedback.slots_ago
    cdef bint misfit = not fits(model, memory, slot, feedback.sent), elsewhere = False, here
    cdef bint repeated = feedback.sent == memory.last_sent
    memory.last_sent = feedback.sent
    # A count equal to the last is no evidence. A host with fixed frames gives no other.
    if likely(not (misfit | has_misplaced_acks(memory))) or model.is_relay or repeated:
        return slot
    for delay in range(ACK_DELAYS * misfit):
        here = fits(model, memory, memory.slot - delay, feedback.sent)
        elsewhere |= here
        votes[delay] += (here - votes[delay]) / 8
        if votes[delay] > 0.9:
            memory.ack_delay = delay
    memory.misplaced += (elsewhere - memory.misplaced) / 32
    return slot


cdef inline bint has_misplaced_acks(const Memory* memory) noexcept nogil:
    return memory.misplaced > 0.01


cdef inline bint are_acks_shuffled(const Memory* memory) noexcept nogil:
    """If so, failures seem not to depend on the margin, and would all pass for interference."""
    return memory.misplaced > 0.5


cdef inline bint fits(
    const Model* model, const Memory* memory, int64_t slot, int64_t sent
) noexcept nogil:
    cdef int mode = model.actions[memory.frames[slot & (HISTORY - 1)].action].mode
    return model.packets[mode] == sent
