"""Builds the compiled modules and libcarq. Everything else is declared in pyproject.toml."""

import multiprocessing
import os
import platform
import runpy
from concurrent.futures import ThreadPoolExecutor
from glob import glob
from pathlib import Path
from typing import ClassVar

from Cython.Build import cythonize
from setuptools import Extension, setup
from setuptools.command.build_ext import build_ext

# libcarq's build script also holds the compiler settings that it shares with the modules.
LIBRARY = runpy.run_path("src_cython/library/build.py")
FLAGS = LIBRARY["FLAGS"] + [LIBRARY["NO_FUSING"]] * (platform.machine() != "x86_64")

# Each module's .pxd and .pyi are in its package, where Cython and mypy look for them.
# The slowest to compile come first, so that the cores finish together.
MODULES = {
    "testbed.wire._native": "wire/native",
    "controller._controller": "kernel/controller",
    "controller._loaded_node": "loader/loaded_node",
    "emulator._slot_loop": "emulator/slot_loop",
    "controller._learner": "learner/learner",
    "controller._batch": "kernel/batch",
    "controller._bank": "kernel/bank",
    "arq._machines": "arq/machines",
    "testbed.wire._pumps": "wire/pumps",
    "emulator._air": "emulator/air",
    "benchmark._timing": "benchmark/timing",
    "controller._wideband": "kernel/wideband",
}


class BuildWithLibrary(build_ext):
    user_options: ClassVar = [*build_ext.user_options, ("without-library", None, "skip libcarq")]
    without_library = False

    def run(self) -> None:
        if self.without_library:
            super().run()
            return
        package = Path("." if self.inplace else self.build_lib, "carq_rt")
        folders = package / "libcarq", Path(self.build_temp, "libcarq")
        with ThreadPoolExecutor() as pool:
            library = pool.submit(LIBRARY["build_library"], *folders)
            super().run()
        library.result()


if __name__ == "__main__":
    extensions = [
        Extension(
            f"carq_rt.{module}",
            [f"src_cython/{source}.pyx"],
            include_dirs=["src_cython"],
            depends=glob("src_cython/*/*.h"),
            extra_compile_args=FLAGS,
        )
        for module, source in MODULES.items()
    ]
    setup(
        ext_modules=cythonize(
            extensions,
            build_dir="build/cython",
            include_path=[".", "src_cython"],
            compiler_directives=LIBRARY["DIRECTIVES"],
            # Workers that are not forked would have to import this file.
            nthreads=os.cpu_count() if multiprocessing.get_start_method() == "fork" else 0,
        ),
        cmdclass={"build_ext": BuildWithLibrary},
        options={"build_ext": {"parallel": True}},
    )
