"""Build with `python setup.py build_ext --inplace`."""

from Cython.Build import cythonize
from setuptools import setup

import carq_rt

setup(ext_modules=cythonize("frames.pyx", include_path=[carq_rt.get_include()]))
