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

# Each module's .pxd and .pyi are in its package, where Cython and mypy look for them.
MODULES = {
    "controller._controller": "kernel/controller",
    "controller._compiled_table": "kernel/compiled_table",
    "controller._learner": "learner/learner",
    "controller._series": "learner/series",
    "controller._batch": "kernel/batch",
    "controller._wideband": "kernel/wideband",
    "arq._machines": "arq/machines",
    "emulator._air": "emulator/air",
    "emulator._slot_loop": "emulator/slot_loop",
    "testbed.wire._codec": "wire/codec",
    "testbed.wire._packets": "wire/packets",
    "testbed.nodes._station": "wire/station",
    "testbed.nodes._transmitters": "wire/transmitters",
    "testbed.nodes._pump": "wire/pump",
    "benchmark._timing": "benchmark/timing",
}

setup(
    ext_modules=cythonize(
        [
            Extension(
                f"carq_rt.{module}",
                [f"src_cython/{source}.pyx"],
                include_dirs=["src_cython"],
                depends=glob("src_cython/kernel/*.h"),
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
