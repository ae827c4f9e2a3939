"""`decide_many`: from NumPy's many kinds of array to the one kind that the loops take."""

from cpython.buffer cimport PyBUF_FORMAT, PyBUF_ND, PyBUF_WRITABLE, PyBuffer_Release
from cpython.exc cimport PyErr_Clear
from libc.math cimport NAN
from libc.stdint cimport int8_t
from libc.string cimport memcmp, memset, strcmp

from kernel.table cimport Segment, Table, find_segment, power_in
from kernel.vector cimport carq_best_path, carq_job, carq_vector_decide, carq_vector_table

from carq_rt.errors import InputError


cdef extern from "Python.h":
    # Declared without `except`, as a refusal here only means taking the other path.
    int get_buffer "PyObject_GetBuffer"(object array, Py_buffer* view, int flags)


# Imported at the first batch, so that a process that only calls `decide` does without NumPy.
cdef object np = None, ndarray = None

cdef enum:
    CHUNK = 1024

ctypedef fused real:
    float
    double

VECTOR_PATHS = ("portable", "avx2", "avx512")[: carq_best_path() + 1]
cdef int vector_path = carq_best_path()


def use_vector_path(name):
    """Choose among VECTOR_PATHS for the whole process. For tests and benchmarks."""
    global vector_path
    vector_path = VECTOR_PATHS.index(name)


cdef void decide_run(
    const Table* shared, const carq_vector_table* vector, carq_job job
) noexcept nogil:
    # A local copy, since the compiler must assume that storing a mode could change the original.
    cdef Table table = shared[0]
    cdef const Segment* segment
    cdef double snr_db
    cdef size_t at
    for at in range(carq_vector_decide(vector_path, vector, job), job.count):
        snr_db = job.snr_db[at] + job.offset_db
        segment = find_segment(&table, snr_db)
        job.modes[at] = segment.mode
        job.powers_db[at] = power_in(segment, snr_db)


cdef void decide_converting(
    const Table* table, const carq_vector_table* vector, carq_job job, const real[:] values
) noexcept nogil:
    cdef double chunk[CHUNK]
    cdef size_t at, done = 0, total = job.count
    job.snr_db = chunk
    while done < total:
        job.count = min(total - done, <size_t>CHUNK)
        for at in range(job.count):
            chunk[at] = values[done + at]
        decide_run(table, vector, job)
        done += job.count
        job.modes += job.count
        job.powers_db += job.count


cdef bint borrow(Py_buffer* view, array, const char* kind, int flags) except -1:
    """Take the memory of a plain, contiguous, aligned array of this kind, if it is one."""
    if type(array) is not ndarray or get_buffer(array, view, flags | PyBUF_FORMAT | PyBUF_ND):
        PyErr_Clear()
        return False
    return strcmp(view.format, kind) == 0


cdef inline bint overlap(const Py_buffer* one, const Py_buffer* other) noexcept nogil:
    cdef size_t start = <size_t>one.buf, other_start = <size_t>other.buf
    return start < other_start + other.len and other_start < start + one.len


cdef inline bint same_shape(const Py_buffer* one, const Py_buffer* other) noexcept nogil:
    return one.ndim == other.ndim and (
        one.ndim == 0 or memcmp(one.shape, other.shape, one.ndim * sizeof(Py_ssize_t)) == 0
    )


cdef bint decide_directly(CompiledTable table, carq_job job, values, modes, powers) except -1:
    """The usual case, without a call to NumPy. False if the arrays need preparing."""
    cdef Py_buffer views[3]
    cdef int index
    memset(views, 0, sizeof(views))
    cdef bint ready = (
        borrow(&views[0], values, "d", 0)
        and borrow(&views[1], modes, "b", PyBUF_WRITABLE)
        and borrow(&views[2], powers, "d", PyBUF_WRITABLE)
        and same_shape(&views[0], &views[1])
        and same_shape(&views[0], &views[2])
        and not overlap(&views[0], &views[1])
        and not overlap(&views[0], &views[2])
    )
    if ready:
        job.snr_db = <double*>views[0].buf
        job.modes = <int8_t*>views[1].buf
        job.powers_db = <double*>views[2].buf
        job.count = views[1].len
        with nogil:
            decide_run(&table.table, &table.vector, job)
    for index in range(3):
        PyBuffer_Release(&views[index])
    return ready


cdef int check_outputs(out, tuple shape) except -1:
    if not (
        isinstance(out, (tuple, list))
        and len(out) == 2
        and all([isinstance(a, ndarray) and a.shape == shape and a.flags.writeable for a in out])
        and out[0].dtype.kind in "iu"
        and out[1].dtype.kind == "f"
    ):
        raise InputError(
            f"`out` must be two writable arrays of shape {shape}: "
            "one of integers for the modes, then one of floats for the powers"
        )
    return 0


cdef object decide_array(CompiledTable table, double offset_db, snr_db, out):
    global np, ndarray
    cdef carq_job job = carq_job(offset_db, NULL, NULL, NULL, 0)
    cdef const double[:] doubles
    cdef const float[:] floats
    cdef int8_t[::1] mode_view
    cdef double[::1] power_view
    if ndarray is None:
        np = __import__("numpy")
        ndarray = np.ndarray
    if type(out) is tuple and len(out) == 2 and decide_directly(table, job, snr_db, out[0], out[1]):
        return out
    values = np.asarray(snr_db)
    if values.dtype.kind not in "fiu":
        raise InputError(f"SNRs must be real numbers in dB, not of type {values.dtype}")
    if hasattr(snr_db, "filled"):
        # A masked report is no report.
        values = snr_db.astype(np.float64).filled(NAN)
    if values.dtype not in (np.float32, np.float64) or not values.flags.aligned:
        values = values.astype(np.float64)
    modes = powers = None
    if out is not None:
        check_outputs(out, values.shape)
        modes, powers = [None if np.may_share_memory(values, given) else given for given in out]
    if modes is None or modes.dtype != np.int8 or not modes.flags.carray:
        modes = np.empty(values.shape, np.int8)
    if powers is None or powers.dtype != np.float64 or not powers.flags.carray:
        powers = np.empty(values.shape, np.float64)
    if values.size and not decide_directly(table, job, values, modes, powers):
        mode_view, power_view = modes.reshape(-1), powers.reshape(-1)
        job.modes, job.powers_db, job.count = &mode_view[0], &power_view[0], values.size
        if values.itemsize == sizeof(float):
            floats = values.reshape(-1)
            with nogil:
                decide_converting(&table.table, &table.vector, job, floats)
        else:
            doubles = values.reshape(-1)
            with nogil:
                decide_converting(&table.table, &table.vector, job, doubles)
    if out is None:
        return modes, powers
    for given, filled in zip(out, (modes, powers)):
        if given is not filled:
            given[...] = filled
    return tuple(out)
