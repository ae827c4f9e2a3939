from cpython.mem cimport PyMem_Calloc


cdef inline void* allocate(size_t count, size_t size) except NULL:
    cdef inline void* memory = PyMem_Calloc(count or 1, size)
    if memory == NULL:
        raise MemoryError
    return memory
