"""C and C++ programs that use libcarq, compared with `Controller`."""

import os
import re
import shutil
import sys

import pytest
from helpers import ROOT, plan_for, run_cli
from library_support import (
    BUILD,
    CPP,
    FORMATS,
    HOSTS,
    PREFIX,
    assert_repeats,
    build_host,
    call,
    config,
    exported,
    needs,
    record,
)

import carq_rt
from carq_rt.controller.export import c_header

LINK = FORMATS / "plan-v2-link.json"


@pytest.fixture(scope="module")
def host(tmp_path_factory):
    return build_host(
        "replay_host", tmp_path_factory.mktemp("c") / "host", config("--cflags", "--libs")
    )


@pytest.mark.parametrize("role", ["source", "relay"])
@pytest.mark.parametrize("path", sorted(FORMATS.glob("plan-*.json")), ids=lambda path: path.stem)
def test_c_decides_and_explains_as_python_does(host, path, role, tmp_path):
    plan = carq_rt.Plan.load(path)
    assert_repeats([host, exported(plan, tmp_path), role, 0], record(plan, 5000, role))


@pytest.mark.slow
def test_a_later_relay_and_a_radio_without_reports(host, tmp_path):
    links = carq_rt.RelayLinks(rd_snr_db=8), carq_rt.RelayLinks(rd_snr_db=18)
    for plan, node in (
        (plan_for("optimal", "edge", relay_links=links), ("relay", 1)),
        (plan_for("optimal", "link", csi="none", plr=0.05), ("source", 0)),
    ):
        assert_repeats([host, exported(plan, tmp_path), *node], record(plan, 5000, *node))


@pytest.mark.parametrize("name", ["edge", "groups"])
def test_a_stored_binary_plan_still_decides_as_its_json(host, name):
    """Release 0.2 exported `edge`. Release 0.3 exported `groups`, which has its new column."""
    assert_repeats(
        [host, FORMATS / f"plan-bin1-{name}.bin", "source", 0],
        record(carq_rt.Plan.load(FORMATS / f"plan-v2-{name}.json"), 5000),
    )


def test_the_library_needs_no_python_and_keeps_no_state():
    listing = call("nm", PREFIX / "lib/libcarq.a").decode()
    kinds = {name: kind for kind, name in re.findall(r" (\w) (\S+)$", listing, re.MULTILINE)}
    header = (PREFIX / "include/carq.h").read_text()
    declared = set(re.findall(r"^\w.*?(carq_\w+)\(", header, re.MULTILINE))
    assert {name for name, kind in kinds.items() if kind == "T"} == declared
    assert not [name for name in kinds if name.lstrip("_").startswith("Py")]
    # Cython defines that flag in every module. Nothing that is left reads or writes it.
    writable = {name for name, kind in kinds.items() if kind in "bBdDC"}
    assert writable <= {"__pyx_module_is_main_libcarq"}


def test_nothing_is_allocated_from_memory_on(tmp_path):
    """The linker sends the library's allocations to functions that end the program."""
    plan = exported(carq_rt.Plan.load(LINK), tmp_path)
    (tmp_path / "plan.h").write_text(c_header(carq_rt.Plan.load(LINK)))
    wraps = [f"-Wl,--wrap={name}" for name in ("malloc", "calloc", "realloc", "free")]
    flags = [f"-I{tmp_path}", *config("--cflags", "--libs", "--static"), *wraps]
    program = build_host("static_host", tmp_path / "host", flags)
    name, rate, effective_db = call(program, input=plan.read_bytes()).decode().splitlines()
    top = carq_rt.Plan.load(LINK).scenario.modes.modes[-1]
    assert (name, float(rate)) == (top.name, top.rate)
    assert float(effective_db) == carq_rt.effective_snr_db([20, 18, 3, 15])


@needs("c++", "pkg-config")
def test_cpp_through_pkg_config(tmp_path):
    (path,) = config("--pkg-config-path")
    flags = call(
        "pkg-config", "--cflags", "--libs", "carq", env=os.environ | {"PKG_CONFIG_PATH": path}
    )
    program = build_host("replay_host", tmp_path / "host", flags.decode().split(), CPP)
    plan = carq_rt.Plan.load(LINK)
    assert_repeats([program, exported(plan, tmp_path), "source", 0], record(plan, 5000))


@needs("cmake")
@pytest.mark.slow
def test_both_cmake_targets_from_a_moved_copy(tmp_path):
    shutil.copytree(PREFIX, tmp_path / "moved here")
    (tmp_path / "CMakeLists.txt").write_text(f"""
        cmake_minimum_required(VERSION 3.13)
        project(hosts C)
        find_package(carq {carq_rt.__version__} REQUIRED)
        foreach(kind carq static)
          add_executable(${{kind}} "{HOSTS}/replay_host.c")
          target_link_libraries(${{kind}} carq::${{kind}})
        endforeach()
    """)
    call("cmake", "-B", "out", f"-DCMAKE_PREFIX_PATH={tmp_path / 'moved here'}", cwd=tmp_path)
    call("cmake", "--build", "out", cwd=tmp_path)
    plan = carq_rt.Plan.load(LINK)
    for kind in ("carq", "static"):
        command = [tmp_path / "out" / kind, exported(plan, tmp_path), "source", 0]
        assert_repeats(command, record(plan, 1000))


@pytest.fixture(scope="module")
def sanitized(tmp_path_factory):
    """The flags for a host of a libcarq that is built with the sanitizers."""
    prefix = tmp_path_factory.mktemp("sanitized")
    checks = ["-fsanitize=address,undefined,float-cast-overflow", "-fno-sanitize-recover=all"]
    call(*BUILD, prefix, env=os.environ | {"CFLAGS": " ".join(checks), "CARQ_OPTIMISE": "-O1"})
    return [*checks, f"-I{prefix}/include", prefix / "lib/libcarq.a", "-lm", "-pthread"]


# Leak detection needs ptrace, which containers often forbid.
NO_LEAK_CHECK = os.environ | {"ASAN_OPTIONS": "detect_leaks=0"}


@pytest.mark.slow
def test_damaged_plans_and_states_pass_the_sanitizers(sanitized, tmp_path):
    program = build_host("fuzz_host", tmp_path / "fuzz", sanitized)
    for name, rounds in (("v2-edge", 150), ("v2-link", 150), ("v1-paper", 500), ("v1-olla", 500)):
        plan = exported(carq_rt.Plan.load(FORMATS / f"plan-{name}.json"), tmp_path)
        counts = map(int, call(program, plan, rounds, 1, env=NO_LEAK_CHECK).split())
        assert min(counts) > rounds / 10


@pytest.mark.slow
def test_clones_are_made_and_closed_in_any_order_and_thread(sanitized, tmp_path):
    assert call(build_host("clones_host", tmp_path / "host", sanitized), env=NO_LEAK_CHECK) == b""


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ((), "give --cflags"),
        (("--libs", "--prefix"), "or else"),
        (("--cflags", "--static"), "--libs"),
    ],
)
def test_config_refuses_options_that_do_not_go_together(options, message):
    done = run_cli("config", *options)
    assert (done.returncode, done.stdout) == (2, "")
    assert message in done.stderr


@pytest.mark.slow
def test_the_manuals_first_host(tmp_path):
    page, _ = (ROOT / "docs/libcarq.md").read_text().split("## Tables alone")
    source, commands = re.findall(r"^```(?:c|sh)\n(.*?)^```", page, re.DOTALL | re.MULTILINE)
    (tmp_path / "host.c").write_text(source)
    script = f'carq_rt() {{ "{sys.executable}" -m carq_rt "$@"; }}\n'
    printed = call("sh", "-ec", script + commands.replace("carq-rt ", "carq_rt "), cwd=tmp_path)
    plan = carq_rt.Plan.load(tmp_path / "plan.json")
    mode, power_db = carq_rt.Controller(plan, "source", closed_loop=True).decide(12.3)
    expected = f"{plan.scenario.modes.modes[mode - 1].name} at {power_db:+.1f} dB"
    assert printed.decode().splitlines()[-1] == expected
