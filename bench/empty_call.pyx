# cython: language_level=3, binding=False, always_allow_keywords=False
"""The floor for any call from Python into Cython, in its quickest calling convention."""


cdef class Empty:
    def decide(self, double snr_db):
        pass
