# `decide_many`: from NumPy's many kinds of array to the one kind that the loops take.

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
        snr_db = gated(job.snr_db[at], job.gate_db, job.offset_db)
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


cdef tuple checked_outputs(np, out, tuple shape):
    if not (
        isinstance(out, (tuple, list))
        and len(out) == 2
        and all([isinstance(a, np.ndarray) and a.shape == shape and a.flags.writeable for a in out])
        and out[0].dtype.kind in "iu"
        and out[1].dtype.kind == "f"
    ):
        raise InputError(
            f"`out` must be two writable arrays of shape {shape}: "
            "one of integers for the modes, then one of floats for the powers"
        )
    return tuple(out)


cdef object decide_array(CompiledTable table, double gate_db, double offset_db, snr_db, out):
    import numpy as np

    cdef carq_job job
    cdef const double[:] doubles
    cdef const float[:] floats
    cdef int8_t[::1] mode_view
    cdef double[::1] power_view
    values = np.asarray(snr_db)
    if values.dtype.kind not in "fiu":
        raise InputError(f"SNRs must be real numbers in dB, not of type {values.dtype}")
    if hasattr(snr_db, "filled"):
        # A masked report is no report.
        values = snr_db.astype(np.float64).filled(NAN)
    if values.dtype not in (np.float32, np.float64) or not values.flags.aligned:
        values = values.astype(np.float64)
    modes, powers = (None, None) if out is None else checked_outputs(np, out, values.shape)
    if out is None or modes.dtype != np.int8 or not modes.flags.carray:
        modes = np.empty(values.shape, np.int8)
    if out is None or powers.dtype != np.float64 or not powers.flags.carray:
        powers = np.empty(values.shape, np.float64)
    if np.may_share_memory(values, powers) or np.may_share_memory(values, modes):
        values = values.copy()
    values = values.reshape(-1)
    if values.size:
        mode_view, power_view = modes.reshape(-1), powers.reshape(-1)
        job = carq_job(gate_db, offset_db, NULL, &mode_view[0], &power_view[0], values.size)
        if values.itemsize == sizeof(float):
            floats = values
            with nogil:
                decide_converting(&table.table, &table.vector, job, floats)
        else:
            doubles = values
            job.snr_db = &doubles[0]
            with nogil:
                if doubles.strides[0] == sizeof(double):
                    decide_run(&table.table, &table.vector, job)
                else:
                    decide_converting(&table.table, &table.vector, job, doubles)
    if out is None:
        return modes, powers
    for given, filled in zip(out, (modes, powers)):
        if given is not filled:
            given[...] = filled
    return tuple(out)
