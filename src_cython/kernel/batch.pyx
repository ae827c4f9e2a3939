"""`decide_many`: one table's answers for a whole array of SNRs."""

cimport cython
from cpython.buffer cimport PyBUF_FORMAT, PyBUF_ND, PyBUF_WRITABLE, PyBuffer_Release
from cpython.exc cimport PyErr_Clear
from libc.math cimport NAN, isnan
from libc.stdint cimport int8_t, uint8_t
from libc.string cimport memcmp, memset, strcmp

from kernel.batch_paths cimport RUN, Batch, Path, usable_path
from kernel.batch_tables cimport decide_in_vectors
from kernel.limits cimport within_limit
from kernel.table cimport Segment, Table, find_segment, power_in
from loader.blocks cimport Block, Reader, take_block
from loader.sections cimport MAX_TABLE_ROWS
from loader.tables cimport Limits, load_table, table_size

from carq_rt.controller.binary_plan import table_block
from carq_rt.errors import InputError, require_choice


cdef extern from "Python.h":
    # Declared without `except`, because a failure here only means that the array needs converting.
    int get_buffer "PyObject_GetBuffer"(object array, Py_buffer* view, int flags)


# Imported at the first batch, so a process that only calls `decide` never loads NumPy.
cdef object np = None, ndarray = None

cdef list names = []
while usable_path(len(names)) != NULL:
    names.append(usable_path(len(names)).name.decode())

# The vector code that this CPU can run, from the slowest to the fastest.
PATHS = tuple(names)
cdef const Path* path = usable_path(len(names) - 1)


def use_path(name, /):
    """Make the whole process use one of PATHS. For tests and benchmarks."""
    global path
    require_choice("path", name, PATHS)
    path = usable_path(PATHS.index(name))


@cython.auto_pickle(False)
cdef class CompiledTable:
    """CompiledTable(segments, scenario, modes): a table outside a plan, in the kernel's form."""

    def __cinit__(self, tuple segments, scenario, int modes):
        cdef bytes data = table_block(segments, scenario, scenario.silence)
        cdef Reader reader = Reader(<const uint8_t*>data, len(data), NULL)
        cdef Block rows = take_block(&reader, 1, MAX_TABLE_ROWS)
        cdef Limits limits = Limits(modes, scenario.min_power_db, scenario.max_power_db)
        self.memory = bytearray(table_size(rows))
        cdef char* memory = self.memory
        if reader.fault == NULL:
            load_table(&self.table, rows, limits, &memory)
        if reader.fault != NULL:
            raise InputError(reader.fault.decode())


cdef void look_up_all(
    Lookup lookup, const double* snr_db, int8_t* modes, double* powers_db, size_t count
) noexcept nogil:
    # A local copy, since the compiler must assume that storing a mode could change the original.
    cdef Table table = lookup.table[0]
    cdef const Segment* segment
    cdef Segment substitute
    cdef double shifted_db
    cdef size_t at
    cdef bint reported = isnan(lookup.assumed_snr_db)
    cdef Batch whole_runs = Batch(snr_db, lookup.offset_db, modes, powers_db, 0)
    if count >= RUN and reported and not lookup.limit.in_force:
        whole_runs.count = count - count % RUN
        decide_in_vectors(path, lookup.table, &whole_runs)
    for at in range(whole_runs.count, count):
        shifted_db = (snr_db[at] if reported else lookup.assumed_snr_db) + lookup.offset_db
        segment = find_segment(&table, shifted_db)
        if lookup.limit.in_force:
            segment = within_limit(
                &lookup.limit, lookup.radio, &table, segment, shifted_db, &substitute
            )
        powers_db[at], modes[at] = power_in(segment, shifted_db), segment.mode


cdef bint borrow(Py_buffer* view, array, const char* kind, int flags) except -1:
    """Get the memory of a plain, contiguous, aligned array of this kind. False for any other.

    The caller releases `view` either way.
    """
    if type(array) is not ndarray or get_buffer(array, view, flags | PyBUF_FORMAT | PyBUF_ND):
        PyErr_Clear()
        return False
    return strcmp(view.format, kind) == 0


cdef inline bint alike_and_apart(const Py_buffer* one, const Py_buffer* other) noexcept nogil:
    """Whether two arrays have the same shape, and share no memory."""
    cdef size_t start = <size_t>one.buf, other_start = <size_t>other.buf
    return (
        one.ndim == other.ndim
        and (one.ndim == 0 or memcmp(one.shape, other.shape, one.ndim * sizeof(Py_ssize_t)) == 0)
        and (start >= other_start + other.len or other_start >= start + one.len)
    )


cdef bint decide_directly(Lookup lookup, values, modes, powers) except -1:
    """The usual case, without a call to NumPy. False if the arrays need converting."""
    cdef Py_buffer views[3]
    cdef int index
    memset(views, 0, sizeof(views))
    cdef bint ready = (
        borrow(&views[0], values, "d", 0)
        and borrow(&views[1], modes, "b", PyBUF_WRITABLE)
        and borrow(&views[2], powers, "d", PyBUF_WRITABLE)
        and alike_and_apart(&views[0], &views[1])
        and alike_and_apart(&views[0], &views[2])
    )
    if ready:
        with nogil:
            look_up_all(
                lookup,
                <double*>views[0].buf,
                <int8_t*>views[1].buf,
                <double*>views[2].buf,
                views[1].len,
            )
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


cdef object decide_array(Lookup lookup, snr_db, out):
    global np, ndarray
    if ndarray is None:
        np = __import__("numpy")
        ndarray = np.ndarray
    if type(out) is tuple and len(out) == 2 and decide_directly(lookup, snr_db, out[0], out[1]):
        return out
    values = np.asarray(snr_db)
    if values.dtype.kind not in "fiu":
        raise InputError(f"SNRs must be real numbers in dB, not of type {values.dtype}")
    if hasattr(snr_db, "filled"):
        # A masked report is no report.
        values = snr_db.astype(np.float64).filled(NAN)
    answers = np.empty(values.shape, np.int8), np.empty(values.shape)
    if not decide_directly(lookup, values, answers[0], answers[1]):
        decide_directly(lookup, np.array(values, np.float64, order="C"), answers[0], answers[1])
    if out is None:
        return answers
    check_outputs(out, values.shape)
    out[0][...], out[1][...] = answers
    return tuple(out)
