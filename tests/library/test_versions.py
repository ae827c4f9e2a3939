"""libcarq's version, and the programs and build files that were written for its releases."""

import ctypes
import os
import re
import subprocess

import pytest
from helpers import ROOT
from library_support import (
    FORMATS,
    PREFIX,
    STRICT,
    assert_repeats,
    build_host,
    call,
    config,
    needs,
    record,
)

import carq_rt

# Oldest first. Both called themselves 0.1.0, as did the first release, which had no library.
RELEASES = {"0.2": ROOT / "tests/released/53fbb17", "0.3": ROOT / "tests/released/07bd3c6"}
HEADER = (PREFIX / "include/carq.h").read_text()
MAJOR, MINOR, PATCH = map(int, carq_rt.__version__.split(".")[:3])
PRINT_VERSIONS = r"""
#include <carq.h>
#include <stdio.h>
int main(void)
{
    printf("%s ", CARQ_VERSION);
    printf("%d %d %d ", CARQ_VERSION_MAJOR, CARQ_VERSION_MINOR, CARQ_VERSION_PATCH);
    printf("%d %d\n", CARQ_VERSION_NUMBER, carq_version());
    return 0;
}
"""


def without_comments(text):
    return re.sub(r"/\*.*?\*/", "", text, flags=re.DOTALL)


def functions(text):
    return set(re.findall(r"\b(carq_\w+)\(", without_comments(text)))


def declarations(text):
    """Each function and type, whole, with single spaces."""
    pattern = r"^typedef [^;{]*{.*?^} \w+;|^(?:\w[^;{\n]*)?carq_[^;{]*;"
    found = re.findall(pattern, without_comments(text), re.DOTALL | re.MULTILINE)
    return {" ".join(declaration.split()) for declaration in found}


def test_the_header_and_the_library_give_the_packages_version(tmp_path):
    (tmp_path / "host.c").write_text(PRINT_VERSIONS)
    call("cc", *STRICT, "host.c", *config("--cflags", "--libs"), "-o", "host", cwd=tmp_path)
    number = int(f"{MAJOR}{MINOR:02}{PATCH:02}")
    expected = f"{carq_rt.__version__} {MAJOR} {MINOR} {PATCH} {number} {number}\n"
    assert call(tmp_path / "host").decode() == expected


def test_every_recorded_release_is_listed_and_none_is_newer_than_this():
    assert {path.parent for path in ROOT.glob("tests/released/*/carq.h")} == {*RELEASES.values()}
    assert all(tuple(map(int, version.split("."))) <= (MAJOR, MINOR) for version in RELEASES)


def test_each_function_names_the_release_that_brought_it():
    """A comment covers the functions below it, up to the next empty line."""
    expected = {}
    for version, folder in RELEASES.items():
        expected = dict.fromkeys(functions((folder / "carq.h").read_text()), version) | expected
    expected = dict.fromkeys(functions(HEADER), f"{MAJOR}.{MINOR}") | expected
    stated = {}
    for paragraph in HEADER.split("\n\n"):
        since = re.search(r"Since (\d+\.\d+)\.", paragraph)
        stated |= dict.fromkeys(functions(paragraph), since[1] if since else "0.2")
    assert stated == expected


@pytest.mark.parametrize("version", RELEASES)
def test_a_host_built_against_a_released_header_still_runs(version, tmp_path):
    released = (RELEASES[version] / "carq.h").read_text()
    assert functions(" ".join(declarations(released))) == functions(released)
    assert declarations(released) <= declarations(HEADER)
    # Such a host asks the loader for this name.
    library = ctypes.CDLL(PREFIX / "lib/libcarq.so.1")
    assert all(hasattr(library, name) for name in functions(released))
    flags = [f"-I{RELEASES[version]}", *config("--libs")]
    host = build_host("replay_host", tmp_path / "host", flags)
    assert b"[libcarq.so.1]" in call("readelf", "--dynamic", host)
    assert_repeats(
        [host, FORMATS / "plan-bin1-edge.bin", "source", 0],
        record(carq_rt.Plan.load(FORMATS / "plan-v2-edge.json"), 5000),
    )


@needs("pkg-config")
def test_pkg_config_gives_the_version():
    variables = os.environ | {"PKG_CONFIG_PATH": str(PREFIX / "lib/pkgconfig")}
    printed = call("pkg-config", "--modversion", "carq", env=variables)
    assert printed.decode().strip() == carq_rt.__version__


@needs("cmake")
@pytest.mark.parametrize(
    ("asked", "is_found"),
    [
        ("", True),
        ("0.1", True),
        ("0.1.0", True),
        (f"{MAJOR}.{MINOR}.{PATCH} EXACT", True),
        (f"{MAJOR}.{MINOR + 1}", False),
    ],
)
def test_cmake_accepts_a_request_for_this_release_or_an_earlier_one(asked, is_found, tmp_path):
    (tmp_path / "CMakeLists.txt").write_text(f"""
        cmake_minimum_required(VERSION 3.13)
        project(host NONE)
        find_package(carq {asked} REQUIRED)
    """)
    command = ["cmake", "-B", "out", f"-DCMAKE_PREFIX_PATH={PREFIX}"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, timeout=300)
    assert (done.returncode == 0) == is_found, done.stderr
    assert is_found or carq_rt.__version__ in done.stderr
