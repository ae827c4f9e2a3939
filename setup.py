"""Builds the compiled modules. Everything else is declared in pyproject.toml."""

import os
from glob import glob

from Cython.Build import cythonize
from setuptools import Extension, setup

# No -march: vector code is chosen at run time, so one wheel runs on every CPU of its kind.
FLAGS = [
    *os.environ.get("CARQ_OPTIMISE", "-O3 -g0").split(),
    "-fno-math-errno",
    "-fno-trapping-math",
]

setup(
    ext_modules=cythonize(
        [
            Extension(
                f"carq_rt.runtime.{os.path.basename(source).removesuffix('.pyx')}",
                [source],
                include_dirs=["src_cython"],
                depends=glob("src_cython/*.h"),
                extra_compile_args=FLAGS,
            )
            for source in sorted(glob("src_cython/*.pyx"))
        ],
        build_dir="build/cython",
        include_path=[".", "src_cython"],
        compiler_directives={
            "language_level": 3,
            "binding": False,
            "boundscheck": False,
            "cdivision": True,
            "initializedcheck": False,
            "wraparound": False,
        },
    ),
    options={"build_ext": {"parallel": True}},
)
