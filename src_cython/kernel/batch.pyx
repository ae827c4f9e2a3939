"""`decide_many`: from NumPy's many kinds of array to the one kind that the loops take."""

cimport cython
from cpython.buffer cimport PyBUF_FORMAT, PyBUF_ND, PyBUF_STRIDES, PyBUF_WRITABLE
from cpython.buffer cimport PyBuffer_Release, PyObject_GetBuffer
from cpython.exc cimport PyErr_Clear
from cpython.mem cimport PyMem_Free
from libc.math cimport NAN
from libc.stdint cimport int8_t, uint8_t
from libc.string cimport memcmp, memset, strcmp

from kernel.arrays cimport items_of
from kernel.memory cimport allocate
from kernel.portable cimport decide_portably
from kernel.table cimport Table
from kernel.vector cimport carq_best_path, carq_job, carq_vector_decide, carq_vector_table
from kernel.vector_layout cimport lay_out
from loader.blocks cimport Block, Reader, take_block
from loader.sections cimport MAX_TABLE_ROWS
from loader.tables cimport Limits, load_table, table_size

from carq_rt.controller.binary_plan import table_block
from carq_rt.errors import InputError


cdef extern from "Python.h":
    # Declared without `except`, as a refusal here only means taking the other path.
    int get_buffer "PyObject_GetBuffer"(object array, Py_buffer* view, int flags)


# Imported at the first batch, so that a process that only calls `decide` does without NumPy.
cdef object np = None, ndarray = None

cdef enum:
    CHUNK = 1024

VECTOR_PATHS = ("portable", "avx2", "avx512")[: carq_best_path() + 1]
cdef int vector_path = carq_best_path()


def use_vector_path(name):
    """Choose among VECTOR_PATHS for the whole process. For tests and benchmarks."""
    global vector_path
    vector_path = VECTOR_PATHS.index(name)


@cython.auto_pickle(False)
cdef class CompiledTable:
    """CompiledTable(segments, scenario, may_be_silent): one table, laid out for batches."""

    def __cinit__(self, tuple segments, scenario, bint may_be_silent):
        cdef bytes data = table_block(segments, scenario, may_be_silent)
        cdef Reader reader = Reader(<const uint8_t*>data, len(data), NULL)
        cdef Block rows = take_block(&reader, 1, MAX_TABLE_ROWS)
        cdef Limits limits = Limits(
            len(scenario.modes.modes), scenario.min_power_db, scenario.max_power_db
        )
        cdef char* memory
        if reader.fault == NULL:
            self.memory = memory = <char*>allocate(1, table_size(rows))
            load_table(&self.table, rows, limits, &memory)
        if reader.fault != NULL:
            raise InputError(reader.fault.decode())
        lay_out(&self.vector, &self.table, limits.min_power_db, limits.max_power_db)

    def __dealloc__(self):
        PyMem_Free(self.memory)
        PyMem_Free(self.vector.cell_split_db)
        PyMem_Free(self.vector.cell_value_db)
        PyMem_Free(self.vector.cell_mode)


cdef void decide_run(
    const Table* table, const carq_vector_table* vector, carq_job job
) noexcept nogil:
    decide_portably(table, vector, job, carq_vector_decide(vector_path, vector, job))


cdef int decide_converting(CompiledTable table, carq_job job, values) except -1:
    """For one row of aligned floats or doubles, at any stride."""
    cdef double chunk[CHUNK]
    cdef size_t at, left = job.count
    cdef Py_buffer view
    PyObject_GetBuffer(values, &view, PyBUF_STRIDES)
    cdef const char* item = <const char*>view.buf
    cdef Py_ssize_t stride = view.strides[0]
    cdef bint single = view.itemsize == sizeof(float)
    job.snr_db = chunk
    with nogil:
        while left:
            job.count = min(left, <size_t>CHUNK)
            for at in range(job.count):
                chunk[at] = (<const float*>item)[0] if single else (<const double*>item)[0]
                item += stride
            decide_run(&table.table, &table.vector, job)
            left -= job.count
            job.modes += job.count
            job.powers_db += job.count
    PyBuffer_Release(&view)
    return 0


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
        job.count = values.size
        job.modes = <int8_t*>items_of(modes, "b", 1, job.count, True)
        job.powers_db = <double*>items_of(powers, "d", sizeof(double), job.count, True)
        decide_converting(table, job, values.reshape(-1))
    if out is None:
        return modes, powers
    for given, filled in zip(out, (modes, powers)):
        if given is not filled:
            given[...] = filled
    return tuple(out)
