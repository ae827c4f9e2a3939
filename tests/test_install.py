"""Each way to install the last commit, into a clean environment outside the checkout.

The package is compiled twice. The wheel is built from the sdist, by the oldest build tools that
pyproject.toml allows. The git URL is built by the newest.
"""

import json
import os
import re
import subprocess
import sys
import tarfile
import tomllib
from pathlib import Path

import pytest
from helpers import ROOT
from library_support import C99, CPP, assert_repeats, build_host, record
from manual import code_of

import carq_rt

pytestmark = pytest.mark.install

SETTINGS = tomllib.loads((ROOT / "pyproject.toml").read_text())
# Runs every command with --help and with --json, as tests/released does.
EVERY_COMMAND = """
import sys
from pathlib import Path
sys.path.append(sys.argv[1])
from released.record import observe
for subject in "flags", "json-keys", "pmt":
    assert observe(subject, Path(sys.argv[1], "released/07bd3c6"))
"""
WRITE_RECORDINGS = """
import numpy, pyarrow.parquet, sigmf
snr_db = numpy.tile(numpy.float32([12, 15, 9, 21]), 100_000)
numpy.savetxt("long.csv", snr_db, "%.6f", header="snr_db", comments="")
pyarrow.parquet.write_table(pyarrow.table({"snr_db": snr_db}), "long.parquet")
snr_db.tofile("long.sigmf-data")
meta = sigmf.SigMFFile(data_file="long.sigmf-data", global_info={"core:datatype": "rf32_le"})
meta.add_capture(0)
meta.tofile("long.sigmf-meta")
"""


class Environment:
    """A new virtual environment, which is active for the commands that run in its folder."""

    def __init__(self, folder):
        self.folder = folder
        self.variables = dict(os.environ, PATH=f"{folder}/env/bin{os.pathsep}{os.environ['PATH']}")
        self.variables.pop("PYTHONPATH", None)
        self.run(sys.executable, "-m", "venv", "env")

    def run(self, *command, **variables):
        done = subprocess.run(
            command,
            cwd=self.folder,
            env=self.variables | variables,
            capture_output=True,
            text=True,
            timeout=1500,
        )
        assert done.returncode == 0, done.stdout + done.stderr
        return done.stdout

    def install(self, *requirements, **variables):
        self.run("python", "-m", "pip", "install", "--quiet", *requirements, **variables)

    def json(self, *arguments):
        return json.loads(self.run("carq-rt", *arguments, "--json"))


def oldest(requirements):
    """Pins each requirement to its lower bound, which it must have."""
    bounds = [re.match(r"([\w-]+)>=([\d.]+)", requirement) for requirement in requirements]
    assert all(bounds), f"one of {requirements} has no lower bound"
    return [f"{bound[1]}=={bound[2]}" for bound in bounds]


def run_the_readme(environment):
    """Runs the `sh` blocks without their set-up lines, then the `python` blocks as one program."""
    code = code_of("README.md")
    assert "carq-rt " in code.script
    assert "carq_rt" in code.program
    environment.run("bash", "-euo", "pipefail", "-c", code.script)
    environment.run("python", "-c", code.program)
    # This is what `make demo` runs.
    ran = environment.json("run", "--slots", "200")
    assert ran["slots"] == 200
    assert ran["delivered"] > 200


@pytest.fixture(scope="module")
def clone(tmp_path_factory):
    """The last commit, so that no untracked file can help."""
    folder = tmp_path_factory.mktemp("clone")
    subprocess.run(["git", "clone", "--quiet", ROOT, folder], check=True)
    return folder


@pytest.fixture(scope="module")
def distributions(clone, tmp_path_factory):
    """`build` makes the sdist, and then the wheel from the sdist alone."""
    builder = Environment(tmp_path_factory.mktemp("builder"))
    builder.install("build", *oldest(SETTINGS["build-system"]["requires"]))
    builder.run("python", "-m", "build", "--no-isolation", "--outdir", "dist", clone)
    return {kind: next(builder.folder.glob(f"dist/*.{kind}")) for kind in ("whl", "tar.gz")}


def test_the_sdist_holds_no_generated_c(distributions):
    with tarfile.open(distributions["tar.gz"]) as archive:
        names = archive.getnames()
    assert any(name.endswith("kernel/controller.pyx") for name in names)
    assert not [name for name in names if name.endswith((".c", ".so"))]


def test_the_wheel_with_the_newest_dependencies(distributions, tmp_path):
    environment = Environment(tmp_path)
    environment.install(distributions["whl"])
    run_the_readme(environment)
    check_installed_files(environment, slots=1_000_000)


def test_a_git_url(clone, tmp_path):
    environment = Environment(tmp_path)
    # Optimising takes most of a build's time, and the wheel has tested it.
    environment.install(f"git+{clone.as_uri()}", CARQ_OPTIMISE="-O0 -g0")
    run_the_readme(environment)
    check_installed_files(environment, slots=1000)


@pytest.mark.skipif(sys.version_info >= (3, 12), reason="the oldest NumPy needs Python 3.11")
def test_the_wheel_with_the_oldest_dependencies(distributions, tmp_path):
    environment, project = Environment(tmp_path), SETTINGS["project"]
    required = oldest(project["dependencies"])
    environment.install(distributions["whl"], *required)
    run_the_readme(environment)
    environment.run("python", "-c", EVERY_COMMAND, ROOT / "tests")
    # Some releases of Typer run a command although its argument is missing.
    assert "Missing argument" in environment.run("sh", "-c", "! carq-rt export 2>&1")

    for extra in "arrow", "plot", "sigmf":
        required += oldest(project["optional-dependencies"][extra])
    environment.install(*required)
    environment.run("carq-rt", "plan", "--scheme", "direct", "--plot", "plan.png")
    assert (tmp_path / "plan.png").read_bytes().startswith(b"\x89PNG")
    environment.run("python", "-c", WRITE_RECORDINGS)
    for name in "long.csv", "long.parquet", "long.sigmf-meta":
        read = f"import carq_rt; print(carq_rt.read_trace({name!r}).snr_db.sum())"
        assert float(environment.run("python", "-c", read)) == (12 + 15 + 9 + 21) * 100_000


def check_installed_files(environment, slots):
    """The metadata, and the files that are not Python: stubs, headers and libraries."""
    run, folder = environment.run, environment.folder
    metadata = "from importlib.metadata import version; print('carq-rt', version('carq-rt'))"
    assert run("carq-rt", "--version") == run("python", "-c", metadata)

    include = Path(run("python", "-c", "import carq_rt; print(carq_rt.get_include())").strip())
    assert include.is_relative_to(folder)
    assert (include / "carq_rt/py.typed").exists()
    assert (include / "carq_rt/controller/_controller.pyi").exists()
    environment.install("Cython")
    run("cython", "-I", include, ROOT / "examples/cython_extension/frames.pyx", "-o", "frames.c")

    plan = ROOT / "tests/formats/plan-v2-link.json"
    assert "carq_source_decide" in run("carq-rt", "export", "--format", "c", plan)
    run("carq-rt", "export", plan, "-o", "link.bin")
    flags = run("carq-rt", "config", "--cflags", "--libs").split()
    recording = record(carq_rt.Plan.load(plan), slots)
    for compiler in (C99, CPP):
        host = build_host("replay_host", folder / "host", flags, compiler)
        assert_repeats([host, folder / "link.bin", "source", 0], recording)
        libraries = run("ldd", host)
        assert f"libcarq.so.1 => {folder}" in libraries
        assert "libpython" not in libraries
