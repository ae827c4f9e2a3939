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

MODULES = {
    "controller._controller": "_controller",
    "emulator._slot_loop": "_link",
    "testbed.nodes._stations": "_protocol",
    "benchmark._timing": "_timing",
}

setup(
    ext_modules=cythonize(
        [
            Extension(
                f"carq_rt.{module}",
                [f"src_cython/{source}.pyx"],
                include_dirs=["src_cython"],
                depends=glob("src_cython/*.h"),
                extra_compile_args=FLAGS,
            )
            for module, source in MODULES.items()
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
