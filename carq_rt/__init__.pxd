from carq_rt.controller._controller cimport Controller, Decision  # no-cython-lint
from carq_rt.controller._controller cimport Expectation, ModeRow  # no-cython-lint
from carq_rt.controller._wideband cimport effective_snr_db_nogil  # no-cython-lint
