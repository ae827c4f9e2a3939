from carq_rt.runtime._controller cimport Controller, Decision  # no-cython-lint
