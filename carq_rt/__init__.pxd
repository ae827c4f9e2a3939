from carq_rt.controller._controller cimport Controller, Decision  # no-cython-lint
