"""Each way to install, into a clean environment outside the checkout."""

import json
import os
import subprocess
import sys
import tarfile

import pytest
from helpers import ROOT
from library_support import C99, CPP, assert_repeats, build_host, record

import carq_rt

pytestmark = pytest.mark.install


def run(*command, cwd):
    clean = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"}
    done = subprocess.run(command, cwd=cwd, env=clean, capture_output=True, text=True, timeout=1500)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


@pytest.fixture(scope="module")
def sources(tmp_path_factory):
    """Made from the last commit, so that nothing untracked can help."""
    folder = tmp_path_factory.mktemp("sources")
    run("git", "clone", "--quiet", ROOT, "clone", cwd=folder)
    run(sys.executable, "-m", "build", "--outdir", "dist", "clone", cwd=folder)
    return {
        "wheel": next(folder.glob("dist/*.whl")),
        "sdist": next(folder.glob("dist/*.tar.gz")),
        "git": f"git+{(folder / 'clone').as_uri()}",
    }


def test_the_sdist_holds_no_generated_c(sources):
    with tarfile.open(sources["sdist"]) as archive:
        names = archive.getnames()
    assert any(name.endswith("kernel/controller.pyx") for name in names)
    assert not [name for name in names if name.endswith((".c", ".so"))]


@pytest.mark.parametrize("kind", ["wheel", "sdist", "git"])
def test_installed_package_works(sources, kind, tmp_path):
    run(sys.executable, "-m", "venv", "env", cwd=tmp_path)
    python, command = tmp_path / "env/bin/python", tmp_path / "env/bin/carq-rt"
    run(python, "-m", "pip", "install", "--quiet", sources[kind], "Cython", cwd=tmp_path)
    (tmp_path / "walk.csv").write_text("snr_db\n" + "12\n15\n9\n21\n" * 50)

    installed = "from importlib.metadata import version; print('carq-rt', version('carq-rt'))"
    assert run(command, "--version", cwd=tmp_path) == run(python, "-c", installed, cwd=tmp_path)

    ran = json.loads(run(command, "run", "--slots", "200", "--json", cwd=tmp_path))
    replayed = json.loads(run(command, "replay", "walk.csv", "--json", cwd=tmp_path))
    assert ran["slots"] == replayed["slots"] == 200
    assert min(ran["delivered"], replayed["delivered"]) > 200

    run(command, "plan", "-o", "plan.json", cwd=tmp_path)
    assert "carq_source_decide" in run(
        command, "export", "--format", "c", "plan.json", cwd=tmp_path
    )
    include = run(
        python, "-c", "import carq_rt; print(carq_rt.get_include())", cwd=tmp_path
    ).strip()
    assert include.startswith(str(tmp_path))
    assert os.path.exists(f"{include}/carq_rt/py.typed")
    assert os.path.exists(f"{include}/carq_rt/controller/_controller.pyi")
    example = ROOT / "examples/cython_extension/frames.pyx"
    run(python, "-m", "cython", "-I", include, example, "-o", "frames.c", cwd=tmp_path)
    check_c_hosts(command, tmp_path, 1_000_000 if kind == "wheel" else 1000)


def check_c_hosts(command, folder, slots):
    """A C99 and a C++ host on the installed libcarq make the decisions of `Controller`."""
    plan = ROOT / "tests/formats/plan-v2-link.json"
    run(command, "export", plan, "-o", "plan.bin", cwd=folder)
    flags = run(command, "config", "--cflags", "--libs", cwd=folder).split()
    recording = record(carq_rt.Plan.load(plan), slots)
    for compiler in (C99, CPP):
        host = build_host("replay_host", folder / "host", flags, compiler)
        assert_repeats([host, folder / "plan.bin", "source", 0], recording)
        libraries = run("ldd", host, cwd=folder)
        assert f"libcarq.so.1 => {folder}" in libraries
        assert "libpython" not in libraries
