# A controller is a Core and a Learner of its own. They point to tables, curves and a model that
# never change, so any number of controllers can share those, in any threads.

from libc.stdint cimport uintptr_t
from libc.string cimport memcpy

from kernel.core cimport Core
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
    if original.learner != NULL:
        core.learner = memcpy(learner, original.learner, learned_size(original))
