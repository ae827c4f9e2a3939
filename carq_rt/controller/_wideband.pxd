# As `carq_rt.effective_snr_db`, with 0 for the default `modulation_order`. NaN if `count` is 0, or
# if there is no such order.
cdef double effective_snr_db_nogil(
    const double* snr_db, size_t count, int modulation_order
) noexcept nogil
