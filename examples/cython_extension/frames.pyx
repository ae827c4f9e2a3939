# cython: language_level=3
"""Decisions and feedback from another extension, without the GIL."""

from carq_rt cimport Controller, Decision, effective_snr_db_nogil

import numpy as np


def decide_all(Controller controller not None, const double[:] snr_db, const long[:] failed=None):
    """The mode and power for each slot. With `failed`, each frame of 8 packets gets feedback,
    so make the controller with `closed_loop=True`.
    """
    modes, powers_db = np.empty(len(snr_db), np.intc), np.empty(len(snr_db))
    cdef int[:] mode_view = modes
    cdef double[:] power_view = powers_db
    cdef bint closed_loop = failed is not None
    cdef Decision decision
    cdef Py_ssize_t slot
    cdef int refused = 0
    with nogil:
        for slot in range(snr_db.shape[0]):
            decision = controller.decide_nogil(snr_db[slot])
            mode_view[slot] = decision.mode
            power_view[slot] = decision.power_db
            if closed_loop and decision.mode != 0:
                refused |= controller.feedback_nogil(8, failed[slot], -1, 0.0, 0.0)
    if refused:
        raise ValueError("a count of failed packets was not between 0 and 8")
    return modes, powers_db


def decide_wideband(Controller controller not None, const double[::1] subcarrier_snr_db):
    """The mode and power for one slot, from each subcarrier's SNR."""
    cdef Decision decision
    with nogil:
        decision = controller.decide_nogil(
            effective_snr_db_nogil(&subcarrier_snr_db[0], subcarrier_snr_db.shape[0], 0)
        )
    return decision.mode, decision.power_db
