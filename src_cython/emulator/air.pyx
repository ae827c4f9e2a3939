"""The emulated air, which decides which packets fail."""

cimport cython
from libc.stdint cimport uint64_t

from emulator.packet_errors cimport LINK_COUNT, POINTS, POINTS_PER_DB, REACH_DB, Burst
from emulator.packet_errors cimport mix, next_failure, nth, start_burst

from carq_rt.emulator.curves import error_curves
from carq_rt.scenario.scenario import LINKS


@cython.auto_pickle(False)
cdef class Air:
    """Air(modes, seed): packet errors drawn from a mode table's curves."""

    def __cinit__(self, modes, uint64_t seed):
        self.curves = error_curves(modes, POINTS, POINTS_PER_DB, REACH_DB)
        self.errors.curves = <const double*><size_t>self.curves.ctypes.data
        for link in range(LINK_COUNT):
            self.errors.keys[link] = nth(mix(seed), link)

    def failures(self, link, uint64_t slot, int mode, double snr_db, int count, int relay=0):
        """Which of `count` packets fail at a received SNR of `snr_db`, by position in the slot.

        `link` is "sd", "rd" or "sr", the last two being those of `relay`.
        """
        if not 1 <= mode <= len(self.curves):
            raise ValueError(f"there is no mode {mode}")
        cdef int number = LINKS.index(link) + 2 * relay * (link != "sd")
        if not 0 <= number < LINK_COUNT:
            raise ValueError(f"there is no relay {relay}")
        cdef Burst burst = start_burst(&self.errors, number, slot, mode, snr_db)
        cdef int position = next_failure(&burst, count)
        failed = []
        while position < count:
            failed.append(position)
            position = next_failure(&burst, count)
        return failed
