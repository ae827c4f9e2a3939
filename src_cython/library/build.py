"""Builds libcarq into a folder with `include` and `lib`, which may then be moved anywhere.

setup.py calls `build_library`. To cross-compile, run this file with CC and AR set:

    CC=aarch64-linux-gnu-gcc AR=aarch64-linux-gnu-ar python src_cython/library/build.py FOLDER
"""

from __future__ import annotations

import argparse
import os
import re
import shlex
import shutil
import subprocess
import sys
import sysconfig
import tempfile
from pathlib import Path

HERE = Path(__file__).resolve().parent
SOURCES = HERE.parent

DIRECTIVES = {
    "language_level": 3,
    "binding": False,
    "boundscheck": False,
    "cdivision": True,
    "emit_code_comments": False,
    "initializedcheck": False,
    "wraparound": False,
}
# No -march: vector code is chosen at run time, so one wheel runs on every CPU of its kind.
FLAGS = [
    *os.environ.get("CARQ_OPTIMISE", "-O2 -g0").split(),
    "-fno-math-errno",
    "-fno-trapping-math",
    # Vectors pass only between inline functions, so how an ABI would pass them does not matter.
    "-Wno-psabi",
    # Unrolls the learner's short loops over vectors. Clang does so unasked, and ignores the flag.
    "-fpeel-loops",
]
# Fused multiply-adds round differently, so ARM would drift from x86-64's decisions.
NO_FUSING = "-ffp-contract=off"

# With the module's initialiser static and unused, an optimising compiler drops it, and with it
# every reference to Python.
_WITHOUT_PYTHON = "-DPyMODINIT_FUNC=static inline PyObject *"
# The last is the name that programs record. Its number changes only if carq.h breaks them.
_SHARED_NAMES, _NAME_OPTION = (
    (("libcarq.dylib", "libcarq.1.dylib"), "-Wl,-install_name,@rpath/")
    if sys.platform == "darwin"
    else (("libcarq.so", "libcarq.so.1"), "-Wl,-soname,")
)
_TEMPLATES = {
    "carq.h": "include/carq.h",
    "carq.pc.in": "lib/pkgconfig/carq.pc",
    "carq-config.cmake.in": "lib/cmake/carq/carq-config.cmake",
    "carq-config-version.cmake.in": "lib/cmake/carq/carq-config-version.cmake",
}


def build_library(prefix: Path, work: Path) -> None:
    """Intermediate files go in `work`. CC, AR, CFLAGS and LDFLAGS are honoured."""
    work.mkdir(parents=True, exist_ok=True)
    (lib := prefix / "lib").mkdir(parents=True, exist_ok=True)
    compiler = _setting("CC", sysconfig.get_config_var("CC") or "cc")
    flags = [*_setting("CFLAGS"), *FLAGS]
    levels = [flag for flag in flags if flag.startswith("-O")]
    if not levels or levels[-1] == "-O0":
        flags.append("-O1")
    includes = [f"-I{folder}" for folder in (SOURCES, *_python_headers(work))]
    compiled, shared, static = work / "libcarq.o", work / "libcarq.so", work / "libcarq.a"
    options = ["-fPIC", "-DNDEBUG", NO_FUSING, _WITHOUT_PYTHON, *includes]
    _run(*compiler, *flags, *options, "-c", _generate_c(work), "-o", compiled)
    naming = _NAME_OPTION + _SHARED_NAMES[-1]
    _run(*compiler, "-shared", naming, *_setting("LDFLAGS"), compiled, "-lm", "-o", shared)
    static.unlink(missing_ok=True)
    _run(*_setting("AR", "ar"), "rcs", static, compiled)
    # Copies, as a wheel cannot hold a link.
    for built, name in ((static, static.name), *((shared, name) for name in _SHARED_NAMES)):
        # Writing into a library would crash a program that has it loaded.
        (lib / name).unlink(missing_ok=True)
        shutil.copy(built, lib / name)
    _write_templates(prefix)


def _setting(name: str, default: str = "") -> list[str]:
    return shlex.split(os.environ.get(name) or default)


def _run(*command: str | Path) -> None:
    try:
        subprocess.run(command, check=True)
    except FileNotFoundError:
        sys.exit(f"cannot build libcarq: `{command[0]}` is not installed")


def _generate_c(work: Path) -> Path:
    source, generated = HERE / "libcarq.pyx", work / "libcarq.c"
    newest = max(path.stat().st_mtime for path in (source, *SOURCES.rglob("*.pxd")))
    if not generated.exists() or generated.stat().st_mtime < newest:
        directives = ",".join(f"{name}={value}" for name, value in DIRECTIVES.items())
        generated.unlink(missing_ok=True)
        # A failed run leaves a file behind, which must not pass for a current one.
        draft = work / "draft.c"
        _run(sys.executable, "-m", "cython", "-X", directives, f"-I{SOURCES}", source, "-o", draft)
        draft.replace(generated)
    return generated


def _python_headers(work: Path) -> list[Path]:
    """The generated C includes Python.h, though nothing of it is left in the library.

    Debian's pyconfig.h includes one for the target, so for aarch64 that is pointed at our own.
    """
    include = Path(sysconfig.get_path("include"))
    own = include.parent / str(sysconfig.get_config_var("MULTIARCH")) / include.name / "pyconfig.h"
    if own.exists():
        (stand_in := work / "aarch64-linux-gnu" / include.name).mkdir(parents=True, exist_ok=True)
        shutil.copy(own, stand_in)
    return [include, work]


def _write_templates(prefix: Path) -> None:
    package = (SOURCES.parent / "carq_rt/__init__.py").read_text()
    (version,) = re.findall(r'^__version__ = "(.*)"', package, re.MULTILINE)
    for template, name in _TEMPLATES.items():
        text = (HERE / template).read_text().replace("@VERSION@", version)
        (prefix / name).parent.mkdir(parents=True, exist_ok=True)
        (prefix / name).write_text(text.replace("@SHARED_NAME@", _SHARED_NAMES[-1]))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description="Build libcarq with CC, AR, CFLAGS and LDFLAGS.")
    parser.add_argument("folder", type=Path, help="gets `include` and `lib`")
    folder = parser.parse_args().folder
    with tempfile.TemporaryDirectory() as scratch:
        build_library(folder, Path(scratch))
