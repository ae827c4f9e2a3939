# The memory of a Python array. Cython's typed memoryviews would double a module's build time.

from cpython.buffer cimport PyBUF_FORMAT, PyBUF_ND, PyBUF_WRITABLE, PyBuffer_Release
from cpython.buffer cimport PyObject_GetBuffer
from libc.string cimport strcmp


cdef inline void* items_of(
    array, const char* format, Py_ssize_t size, Py_ssize_t count, bint writable
) except? NULL:
    """The first `count` items of a contiguous array, which the caller must keep alive.

    Items have `size` bytes, and the `format` of the struct module unless that is NULL.
    """
    cdef Py_buffer view
    PyObject_GetBuffer(array, &view, PyBUF_FORMAT | PyBUF_ND | PyBUF_WRITABLE * writable)
    cdef void* items = view.buf
    cdef bint fits = view.itemsize == size and view.len >= count * size and (
        format == NULL or strcmp(view.format, format) == 0
    )
    PyBuffer_Release(&view)
    if not fits:
        raise ValueError("an array is too short, or of the wrong type")
    return items


cdef inline const double* doubles_of(array, Py_ssize_t count) except? NULL:
    return <const double*>items_of(array, "d", sizeof(double), count, False)
