# A controller is a Core and a Learner of its own. They point to tables, curves and a model that
# never change, so any number of controllers can share those, in any threads.

from libc.stdint cimport int64_t, uint64_t, uintptr_t
from libc.string cimport memcpy

from kernel.calls cimport set_limit
from kernel.core cimport Core, leave_plain_path
from kernel.limits cimport all_modes
from learner.state cimport Learner, learner_size
from loader.tables cimport CACHE_LINE


cdef inline char* aligned(void* memory) noexcept nogil:
    """The first cache line to start in `memory`."""
    return <char*>memory + -<uintptr_t>memory % CACHE_LINE


cdef inline size_t learned_size(const Core* core) noexcept nogil:
    return 0 if core.learner == NULL else learner_size((<const Learner*>core.learner).model)


cdef inline void clone(Core* core, void* learner, const Core* original) noexcept nogil:
    """`learner` is `learned_size` bytes, aligned as a Learner."""
    core[0] = original[0]
    core.listener = NULL
    if original.learner != NULL:
        core.learner = memcpy(learner, original.learner, learned_size(original))


cdef inline void keep_numbering(Core* successor, const Core* core) noexcept nogil:
    """Continues the frame numbers, so that a late ACK is not matched to a new frame."""
    cdef int64_t frame = core.state.last_frame
    successor.state.last_frame = frame
    if successor.learner != NULL:
        (<Learner*>successor.learner).frame = frame


cdef inline const char* keep_hosts_settings(Core* successor, const Core* core) noexcept nogil:
    """Keeps a limit and a recording across a new plan or state. Returns NULL, or the fault."""
    cdef uint64_t modes = core.limit.modes
    successor.listener = core.listener
    if core.listener != NULL:
        leave_plain_path(successor)
    if not core.limit.in_force:
        return NULL
    if modes == all_modes(core.radio.modes):
        modes = all_modes(successor.radio.modes)
    return set_limit(successor, modes, core.limit.max_power_db)
