"""``carq-rt gnuradio``, for a user whose GNU Radio runs on another Python than carq-rt."""

import os
import subprocess
import sys
from pathlib import Path

import pytest
from gnuradio_support import (
    block_command,
    can_share_modules,
    environment_at,
    needs_gnuradio,
    system_python,
)
from helpers import ROOT, run_cli

import carq_rt
from carq_rt.gnuradio.host_python import HostPython, find_host_python
from carq_rt.gnuradio.install import install


@pytest.fixture
def user(tmp_path):
    if system_python() == sys.executable or not can_share_modules():
        pytest.skip("needs GNU Radio on another Python of the same version")
    (home := tmp_path / "a user's home").mkdir()
    return environment_at(home)


def files_of(user):
    """The names of the files and links that belong to the block."""
    found = Path(user["HOME"]).rglob("*")
    names = (path.name for path in found if path.is_symlink() or path.is_file())
    return sorted(name for name in names if name.startswith(("carq_rt", "msgspec")))


@needs_gnuradio
def test_it_installs_twice_keeps_gnu_radios_numpy_and_uninstalls(user):
    def path_of(module):
        command = [system_python(), "-c", f"import {module}; print({module}.__file__)"]
        done = subprocess.run(command, cwd="/", env=user, capture_output=True, text=True)
        return done.stdout.strip()

    numpy = path_of("numpy")
    for _ in range(2):
        assert block_command(user, "install").returncode == 0
    assert len(files_of(user)) == 4
    assert os.path.samefile(path_of("carq_rt"), ROOT / "carq_rt/__init__.py")
    assert path_of("numpy") == numpy != ""
    assert block_command(user, "uninstall").stdout.count("Removed") == 3
    assert (files_of(user), path_of("carq_rt")) == ([], "")


@needs_gnuradio
@pytest.mark.parametrize(("has_block", "reason"), [(False, "an older"), (True, "has another")])
def test_another_carq_rt_there_is_named_and_nothing_stays(user, tmp_path, has_block, reason):
    (tmp_path / "carq_rt").mkdir()
    (tmp_path / "carq_rt/__init__.py").touch()
    if has_block:
        (tmp_path / "carq_rt/gnuradio.py").write_text("class ControllerBlock: from_modes = len")
    done = block_command(user | {"PYTHONPATH": str(tmp_path)}, "install")
    assert (done.returncode, files_of(user)) == (2, [])
    assert f"{reason} carq-rt" in done.stderr


@needs_gnuradio
def test_a_blocks_folder_that_cannot_be_made_is_named_and_nothing_stays(user, tmp_path):
    (tmp_path / "file").touch()
    done = block_command(user | {"GRC_HIER_PATH": str(tmp_path / "file/blocks")}, "install")
    assert (done.returncode, files_of(user)) == (2, [])
    assert f"cannot change {tmp_path}/file/blocks" in done.stderr


@needs_gnuradio
def test_the_python_is_the_one_that_runs_grc(tmp_path, monkeypatch):
    (python := tmp_path / "python3").write_text(f'#!/bin/sh\n: > "$0.ran"\n{system_python()} "$@"')
    (grcc := tmp_path / "grcc").write_text("#!/usr/bin/env python3\n")
    for program in (python, grcc):
        program.chmod(0o755)
    monkeypatch.setenv("PATH", str(tmp_path))
    monkeypatch.setenv("GRC_HIER_PATH", str(tmp_path / "blocks"))
    assert find_host_python(None).blocks_folder == str(tmp_path / "blocks")
    assert (tmp_path / "python3.ran").exists()


def test_if_grcs_own_python_fails_no_other_is_used(tmp_path, monkeypatch):
    (tmp_path / "grcc").write_text(f"#!{tmp_path}/python3 -s\n")
    (tmp_path / "grcc").chmod(0o755)
    monkeypatch.setenv("PATH", str(tmp_path))
    with pytest.raises(carq_rt.InputError, match="python3: No such file"):
        find_host_python(None)


@pytest.mark.parametrize(
    ("script", "reason"),
    [
        (None, "No such file"),
        ("echo No module named gnuradio >&2; exit 1", "No module named gnuradio"),
        ("echo hello", "malformed"),
    ],
)
def test_a_python_without_gnu_radio_is_refused(tmp_path, script, reason):
    if script:
        (tmp_path / "python").write_text(f"#!/bin/sh\n{script}")
        (tmp_path / "python").chmod(0o755)
    with pytest.raises(carq_rt.InputError, match=f"found no Python with GNU Radio.*{reason}"):
        find_host_python(str(tmp_path / "python"))


@pytest.mark.parametrize(
    ("version", "advice"), [("3.10", "--wire pmt-pub"), ("3.99", "/opt/python -m venv")]
)
def test_another_python_version_is_refused_before_anything_is_written(tmp_path, version, advice):
    host = HostPython("/opt/python", "/opt", version, ".other.so", str(tmp_path), str(tmp_path))
    with pytest.raises(carq_rt.InputError, match=f"runs on Python {version} .*{advice}"):
        install(host)
    assert not list(tmp_path.iterdir())


def test_the_example_does_not_replace_a_flowgraph(tmp_path):
    (mine := tmp_path / "link.grc").write_text("mine")
    done = run_cli("gnuradio", "example", mine, cwd=ROOT)
    assert (done.returncode, mine.read_text()) == (2, "mine")
    assert "already exists" in done.stderr
