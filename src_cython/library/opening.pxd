# Places a C host's controllers in memory, with the data that clones share.

from libc.stdint cimport uint8_t
from libc.stdio cimport FILE, fclose, ferror, fopen, fread
from libc.stdlib cimport free, realloc
from libc.string cimport memset, strcmp

from kernel.core cimport Core
from kernel.limits cimport MODES
from learner.state cimport Learner
from loader.blocks cimport Reader, Row, integer, open_container, row_at
from loader.cloning cimport aligned, clone, learned_size
from loader.controller cimport controller_size, learns, load_controller
from loader.modes cimport blur_curves, curves_size, facts_of
from loader.sections cimport MAX_NODES, ModeBlocks, Sections
from loader.tables cimport CACHE_LINE, claim, padded


cdef enum:
    # Reading stops here, so that a wrong path such as /dev/zero fails soon.
    MAX_FILE_BYTES = 1 << 26


cdef extern from *:
    long add_atomically "__atomic_add_fetch"(long* to, long amount, int order) noexcept nogil
    const int ACQUIRE_RELEASE "__ATOMIC_ACQ_REL"


# What the clones of one controller share. Only `users` changes.
cdef struct Shared:
    Core start
    int modes
    const char* names[MODES]
    double rates[MODES]
    long users
    # The memory to free when the last clone is closed, or NULL.
    void* allocation


# The struct behind a carq_controller. Its learner follows it in memory.
cdef struct Handle:
    Core core
    Shared* shared
    # The memory to free when this controller is closed, or NULL.
    void* allocation


cdef inline Reader reader_for(
    const void* plan, size_t size, const char* role, int index, int* node
) noexcept nogil:
    cdef bint is_relay = role != NULL and strcmp(role, b"relay") == 0
    if not (is_relay or (role != NULL and strcmp(role, b"source") == 0)):
        return Reader(NULL, 0, 'the role must be "source" or "relay"')
    if index and not is_relay:
        return Reader(NULL, 0, "the index must be 0 for the source")
    node[0] = index + is_relay if 0 <= index < MAX_NODES else -1
    return open_container(<const uint8_t*>plan, size)


cdef inline size_t names_size(const ModeBlocks* modes) noexcept nogil:
    cdef size_t size = 0
    cdef int index
    for index in range(modes.rows.rows):
        size += modes.names[index].rows + 1
    return size


cdef inline size_t opened_size(const Sections* plan) noexcept nogil:
    """The bytes for the shared data and the first controller, with room to align them."""
    return (
        CACHE_LINE
        + padded(sizeof(Shared))
        + padded(names_size(&plan.radio.modes))
        + (padded(curves_size(&plan.radio.modes)) + sizeof(Learner) if learns(plan) else 0)
        + controller_size(plan)
        + padded(sizeof(Handle))
    )


cdef inline Handle* load_handle(const Sections* plan, char* memory) noexcept nogil:
    """`memory` has `opened_size` bytes. Returns NULL if the plan's reader has found a fault."""
    cdef const ModeBlocks* modes = &plan.radio.modes
    cdef float* curves = NULL
    memset(memory, 0, opened_size(plan))
    memory = aligned(memory)
    cdef Shared* shared = <Shared*>claim(&memory, sizeof(Shared))
    load_mode_list(shared, modes, <uint8_t*>claim(&memory, names_size(modes)))
    if learns(plan):
        curves = <float*>claim(&memory, curves_size(modes))
        blur_curves(modes, curves)
    if not load_controller(&shared.start, plan, memory, curves):
        return NULL
    return new_handle(shared, memory + controller_size(plan))


cdef inline size_t handle_size(const Shared* shared) noexcept nogil:
    return CACHE_LINE + padded(sizeof(Handle)) + learned_size(&shared.start)


cdef inline Handle* new_handle(Shared* shared, void* memory) noexcept nogil:
    """`memory` has `handle_size` bytes."""
    cdef Handle* handle = <Handle*>aligned(memory)
    clone(&handle.core, <char*>handle + padded(sizeof(Handle)), &shared.start)
    handle.shared = shared
    handle.allocation = NULL
    add_atomically(&shared.users, 1, ACQUIRE_RELEASE)
    return handle


cdef inline void close_handle(Handle* handle) noexcept nogil:
    """Reads the pointers first: once `users` has fallen, another thread may free the handle."""
    cdef void* own = handle.allocation
    cdef void* common = handle.shared.allocation
    if handle.core.listener != NULL:
        free(handle.core.listener)
    if add_atomically(&handle.shared.users, -1, ACQUIRE_RELEASE) == 0 and common != NULL:
        free(common)
    if own != NULL:
        free(own)


cdef inline void load_mode_list(
    Shared* shared, const ModeBlocks* modes, uint8_t* text
) noexcept nogil:
    cdef int index, at
    cdef Row row
    shared.modes = modes.rows.rows
    for index in range(shared.modes):
        shared.names[index + 1] = <const char*>text
        shared.rates[index + 1] = facts_of(modes, index + 1).rate
        for at in range(modes.names[index].rows):
            row = row_at(modes.names[index], at)
            text[at] = integer(&row, 1, 255)
        text += modes.names[index].rows + 1


cdef inline const char* read_file(const char* path, void** data, size_t* size) noexcept nogil:
    """Returns NULL, or the fault. The caller frees `data` in both cases."""
    cdef FILE* file = fopen(path, b"rb") if path != NULL else NULL
    cdef const char* fault = NULL
    cdef size_t room = 0
    cdef void* larger
    if file == NULL:
        return "cannot open the plan's file"
    while fault == NULL and size[0] == room < MAX_FILE_BYTES:
        room = 2 * room or 1 << 16
        larger = realloc(data[0], room)
        if larger == NULL:
            fault = "out of memory"
        else:
            data[0] = larger
            size[0] += fread(<char*>larger + size[0], 1, room - size[0], file)
            if ferror(file):
                fault = "cannot read the plan's file"
    fclose(file)
    return fault
