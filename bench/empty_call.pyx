# cython: language_level=3, binding=False, always_allow_keywords=False
"""The least time that a call from Python into Cython can take."""


cdef class Empty:
    def decide(self, double snr_db):
        pass
