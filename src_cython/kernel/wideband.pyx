"""The effective SNR for Python and Cython callers."""

from kernel.arrays cimport doubles_of
from kernel.effective_snr cimport ANY_MODULATION, effective_snr_of, is_modulation_order

from array import array

from carq_rt.errors import InputError, require_integer


cdef double effective_snr_db_nogil(
    const double* snr_db, size_t count, int modulation_order
) noexcept nogil:
    return effective_snr_of(snr_db, count, modulation_order)


def effective_snr_db(snr_db, modulation_order=None):
    """effective_snr_db(snr_db, modulation_order=None)\n--\n
    The one SNR, for `Controller.decide`, that stands for those of many subcarriers: the flat SNR at
    which the constellation carries their mean mutual information.

    Parameters
    ----------
    snr_db
        Each subcarrier's SNR in dB. NaN is one that carries no data, and ``-inf`` a dead one. If
        all are NaN, so is the result.
    modulation_order
        Coded bits per symbol: 1 for BPSK, or 2, 4, 6, 8 or 10 for QPSK to 1024-QAM. By default it
        is 6 if that gives 13.5 dB or more, else 4 if that gives 7 dB or more, and else 2.

    Examples
    --------
    >>> round(effective_snr_db([12.0, 12.0, 12.0]), 6)
    12.0
    >>> round(effective_snr_db([20.0, 18.0, 3.0, 15.0]), 1)
    13.8
    """
    cdef int order = ANY_MODULATION
    if modulation_order is not None:
        order = require_integer("modulation_order", modulation_order, 1, 10)
        if not is_modulation_order(order):
            raise InputError(f"`modulation_order` must be 1, 2, 4, 6, 8 or 10, not {order}")
    values = as_doubles(snr_db)
    if len(values) == 0:
        raise InputError("`snr_db` is empty; give the SNR of each subcarrier")
    return effective_snr_of(doubles_of(values, len(values)), len(values), order)


cdef object as_doubles(snr_db):
    """Without NumPy, which a node does not load."""
    if hasattr(snr_db, "dtype"):
        if snr_db.dtype.kind == "c":
            raise InputError(
                "`snr_db` is complex; for channel gains h, pass 10 * log10(abs(h)**2 / noise)"
            )
        if snr_db.ndim == 1 and snr_db.dtype.kind in "fiu":
            return snr_db.astype("d", order="C", copy=not snr_db.flags.aligned)
    elif not isinstance(snr_db, (bytes, bytearray, str)):
        try:
            return array("d", snr_db)
        except (TypeError, OverflowError):
            pass
    raise InputError("`snr_db` must be a flat array of real numbers: each subcarrier's SNR in dB")
