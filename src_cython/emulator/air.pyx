"""The emulated air, which decides which packets fail."""

cimport cython
from libc.stdint cimport uint64_t

from emulator.packet_errors cimport POINTS, POINTS_PER_DB, REACH_DB, Burst
from emulator.packet_errors cimport mix, next_failure, nth, start_burst

from carq_rt.emulator.curves import error_curves
from carq_rt.scenario.scenario import LINKS


@cython.auto_pickle(False)
cdef class Air:
    """Air(modes, seed): packet errors drawn from a mode table's curves."""

    def __cinit__(self, modes, uint64_t seed):
        self.curves = error_curves(modes, POINTS, POINTS_PER_DB, REACH_DB)
        self.errors.curves = <const double*><size_t>self.curves.ctypes.data
        for link in range(3):
            self.errors.keys[link] = nth(mix(seed), link)

    def failures(self, link, uint64_t slot, int mode, double snr_db, int count):
        """Which of `count` packets fail at a received SNR of `snr_db`, by position in the slot.

        `link` is "sd", "rd" or "sr".
        """
        if not 1 <= mode <= len(self.curves):
            raise ValueError(f"there is no mode {mode}")
        cdef Burst burst = start_burst(&self.errors, LINKS.index(link), slot, mode, snr_db)
        cdef int position = next_failure(&burst, count)
        failed = []
        while position < count:
            failed.append(position)
            position = next_failure(&burst, count)
        return failed
