"""Builds libcarq into a folder with `include` and `lib`, which may then be moved anywhere.

setup.py calls `build_library`. To cross-compile, run this file with CC and AR set:

    CC=arm-linux-gnueabihf-gcc AR=arm-linux-gnueabihf-ar python src_cython/library/build.py FOLDER
"""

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
    # Only inline functions take vectors, so warnings about their calling convention do not apply.
    "-Wno-psabi",
    # Unrolls the learner's short loops over vectors. Clang does that anyway, and ignores the flag.
    "-fpeel-loops",
]
# Fused multiply-adds round differently, so ARM would drift from x86-64's decisions.
NO_FUSING = "-ffp-contract=off"

# This makes the module's initialiser static and unused. An optimising compiler then removes it,
# and with it every reference to Python.
_WITHOUT_PYTHON = "-DPyMODINIT_FUNC=static inline PyObject *"
# The last name is the soname, which programs record. Its number is not the release's: it stays 1
# for as long as programs that were built against an earlier carq.h still work.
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
# Sizes in pyconfig.h that depend on the target, with the compiler's own macro for each.
_TARGET_SIZES = {
    "SIZEOF_LONG": "__SIZEOF_LONG__",
    "SIZEOF_SIZE_T": "__SIZEOF_SIZE_T__",
    "SIZEOF_UINTPTR_T": "__SIZEOF_POINTER__",
    "SIZEOF_VOID_P": "__SIZEOF_POINTER__",
    "ALIGNOF_LONG": "__SIZEOF_LONG__",
    "ALIGNOF_SIZE_T": "__SIZEOF_SIZE_T__",
}


def build_library(prefix: Path, work: Path) -> None:
    """Intermediate files go in `work`. It uses CC, AR, CFLAGS and LDFLAGS."""
    lib = prefix / "lib"
    lib.mkdir(parents=True, exist_ok=True)
    work.mkdir(parents=True, exist_ok=True)
    _write_templates(prefix)
    compiler = _setting("CC", sysconfig.get_config_var("CC") or "cc")
    compiled = _compile(compiler, prefix / _TEMPLATES["carq.h"], work)
    shared, static = work / "libcarq.so", work / "libcarq.a"
    naming = _NAME_OPTION + _SHARED_NAMES[-1]
    _run(*compiler, "-shared", naming, *_setting("LDFLAGS"), compiled, "-lm", "-o", shared)
    static.unlink(missing_ok=True)
    _run(*_setting("AR", "ar"), "rcs", static, compiled)
    # Each name gets a copy, because a wheel cannot hold a symbolic link.
    for name, built in {static.name: static, **dict.fromkeys(_SHARED_NAMES, shared)}.items():
        # Writing into a library would crash a program that has it loaded.
        (lib / name).unlink(missing_ok=True)
        shutil.copy(built, lib / name)


def _compile(compiler: list[str], header: Path, work: Path) -> Path:
    """`header` is carq.h with the version filled in. Its include guard hides the template."""
    flags = [*_setting("CFLAGS"), *FLAGS, "-fPIC", "-DNDEBUG", NO_FUSING, _WITHOUT_PYTHON]
    levels = [flag for flag in flags if flag.startswith("-O")]
    if not levels or levels[-1] == "-O0":
        flags.append("-O1")
    compiled = work / "libcarq.o"
    with tempfile.TemporaryDirectory() as python_headers:
        _adapt_python_headers(Path(python_headers))
        flags += [f"-I{SOURCES}", f"-I{python_headers}", "-include", str(header)]
        _run(*compiler, *flags, "-c", _generate_c(work), "-o", compiled)
    return compiled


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
        # A failed run leaves a file behind, which the next build must not use.
        draft = work / "draft.c"
        _run(sys.executable, "-m", "cython", "-X", directives, f"-I{SOURCES}", source, "-o", draft)
        draft.replace(generated)
    return generated


def _adapt_python_headers(folder: Path) -> None:
    """Fills `folder` with this Python's headers, in a form that compiles for any target.

    The generated C includes Python.h, although no use of it is left in the library. So the target
    needs no Python: it is enough that pyconfig.h has the target's sizes.
    """
    include = Path(sysconfig.get_path("include"))
    for header in include.iterdir():
        if header.name != "pyconfig.h":
            (folder / header.name).symlink_to(header)
    # On Debian, the usual pyconfig.h only includes a file from a folder for each architecture.
    debian = include.parent / str(sysconfig.get_config_var("MULTIARCH")) / include.name
    original = debian / "pyconfig.h" if debian.is_dir() else sysconfig.get_config_h_filename()
    lines = [f'#include "{original}"']
    for name, size in _TARGET_SIZES.items():
        lines += [f"#undef {name}", f"#define {name} {size}"]
    (folder / "pyconfig.h").write_text("\n".join(lines) + "\n")


def _write_templates(prefix: Path) -> None:
    package = (SOURCES.parent / "carq_rt/__init__.py").read_text()
    (version,) = re.findall(r'^__version__ = "(.*)"', package, re.MULTILINE)
    major, minor, patch = re.findall(r"\d+", version)[:3]
    values = {
        "VERSION": version,
        "MAJOR": major,
        "MINOR": minor,
        "PATCH": patch,
        "SHARED_NAME": _SHARED_NAMES[-1],
    }
    for template, name in _TEMPLATES.items():
        text = re.sub(r"@(\w+)@", lambda found: values[found[1]], (HERE / template).read_text())
        (prefix / name).parent.mkdir(parents=True, exist_ok=True)
        (prefix / name).write_text(text)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description="Build libcarq with CC, AR, CFLAGS and LDFLAGS.")
    parser.add_argument("folder", type=Path, help="gets `include` and `lib`")
    folder = parser.parse_args().folder
    with tempfile.TemporaryDirectory() as scratch:
        build_library(folder, Path(scratch))
