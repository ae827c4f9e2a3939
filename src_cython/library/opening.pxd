# Lays a C host's controller out in one piece of memory.

from libc.stdint cimport uint8_t, uintptr_t
from libc.stdio cimport FILE, fclose, ferror, fopen, fread
from libc.stdlib cimport realloc
from libc.string cimport memset, strcmp

from kernel.core cimport Core
from learner.state cimport MODES
from loader.blocks cimport Reader, Row, integer, open_container, row_at
from loader.controller cimport controller_size, learns, load_controller
from loader.modes cimport blur_curves, curves_size, facts_of
from loader.sections cimport MAX_NODES, ModeBlocks, Sections
from loader.tables cimport CACHE_LINE, claim, padded


cdef enum:
    # Reading stops here, so that a wrong path such as /dev/zero fails soon.
    MAX_FILE_BYTES = 1 << 26


# What a carq_controller is.
cdef struct Handle:
    Core core
    # What to free on closing, or NULL.
    void* allocation
    int modes
    const char* names[MODES]
    double rates[MODES]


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


cdef inline size_t handle_size(const Sections* plan) noexcept nogil:
    """With room to move the start to a cache line."""
    return (
        CACHE_LINE
        + padded(sizeof(Handle))
        + padded(names_size(&plan.radio.modes))
        + (padded(curves_size(&plan.radio.modes)) if learns(plan) else 0)
        + controller_size(plan)
    )


cdef inline Handle* load_handle(const Sections* plan, char* memory) noexcept nogil:
    """In `handle_size` bytes. If NULL, the reader has the fault."""
    cdef const ModeBlocks* modes = &plan.radio.modes
    cdef float* curves = NULL
    memset(memory, 0, handle_size(plan))
    memory += CACHE_LINE - <uintptr_t>memory % CACHE_LINE
    cdef Handle* handle = <Handle*>claim(&memory, sizeof(Handle))
    load_mode_list(handle, modes, <uint8_t*>claim(&memory, names_size(modes)))
    if learns(plan):
        curves = <float*>claim(&memory, curves_size(modes))
        blur_curves(modes, curves)
    return handle if load_controller(&handle.core, plan, memory, curves) else NULL


cdef inline void load_mode_list(
    Handle* handle, const ModeBlocks* modes, uint8_t* text
) noexcept nogil:
    cdef int index, at
    cdef Row row
    handle.modes = modes.rows.rows
    for index in range(handle.modes):
        handle.names[index + 1] = <const char*>text
        handle.rates[index + 1] = facts_of(modes, index + 1).rate
        for at in range(modes.names[index].rows):
            row = row_at(modes.names[index], at)
            text[at] = integer(&row, 1, 255)
        text += modes.names[index].rows + 1


cdef inline const char* read_file(const char* path, void** data, size_t* size) noexcept nogil:
    """Gives NULL, or the fault. The caller frees `data` either way."""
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
