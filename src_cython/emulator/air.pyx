"""The emulated air, which decides which packets fail."""

cimport cython
from cpython.mem cimport PyMem_Free
from libc.stdint cimport uint64_t

from emulator.combining cimport SOFT_BUFFER, Copies, Copy, is_rescued, keep_first
from emulator.packet_errors cimport LINK_COUNT, POINTS, POINTS_PER_DB, REACH_DB, Burst
from emulator.packet_errors cimport mix, next_failure, nth, start_burst
from kernel.memory cimport allocate
from kernel.table cimport clip, to_linear

from functools import lru_cache

import numpy as np

from carq_rt.scenario.scenario import LINKS


@lru_cache(maxsize=4)
def error_curves(modes):
    snr_db = np.arange(POINTS) / POINTS_PER_DB - REACH_DB
    return np.array([mode.error_rate(snr_db) for mode in modes.modes])


@cython.auto_pickle(False)
cdef class Air:
    """Air(modes, seed, combines=False): packet errors drawn from a mode table's curves."""

    def __cinit__(self, modes, uint64_t seed, bint combines=False):
        self.curves = error_curves(modes)
        self.errors.curves = <const double*><size_t>self.curves.ctypes.data
        for link in range(LINK_COUNT):
            self.errors.keys[link] = nth(mix(seed), link)
        if combines:
            self.combiner.kept = <Copies*>allocate(SOFT_BUFFER, sizeof(Copies))
            for number, mode in enumerate(modes.modes, start=1):
                self.combiner.needed[number] = to_linear(clip(mode.required_snr_db(0.5), -60, 60))

    def __dealloc__(self):
        PyMem_Free(self.combiner.kept)

    def failures(
        self,
        link,
        uint64_t slot,
        int mode,
        double snr_db,
        int count,
        int relay=0,
        repeats=(),
        uint64_t first_seq=0,
    ):
        """Which of `count` packets fail at a received SNR of `snr_db`, by position in the slot.

        `link` is "sd", "rd" or "sr", where the last two belong to `relay`. For combining, the
        packets are those numbered `repeats`, then new ones from `first_seq`.
        """
        if not 1 <= mode <= len(self.curves):
            raise ValueError(f"there is no mode {mode}")
        cdef int number = LINKS.index(link) + 2 * relay * (link != "sd")
        if not 0 <= number < LINK_COUNT:
            raise ValueError(f"there is no relay {relay}")
        cdef Burst burst = start_burst(&self.errors, number, slot, mode, snr_db)
        cdef int position = next_failure(&burst, count)
        cdef bint combines = self.combiner.kept != NULL and link != "sr"
        cdef Copy copy = Copy(number, slot, 0, mode, snr_db, 0)
        failed = []
        while position < count:
            failed.append(position)
            copy.position = position
            if combines and position < len(repeats):
                copy.seq = repeats[position]
                if is_rescued(&self.combiner, &self.errors, copy):
                    failed.pop()
            elif combines:
                copy.seq = first_seq + position - len(repeats)
                keep_first(&self.combiner, copy)
            position = next_failure(&burst, count)
        return failed
