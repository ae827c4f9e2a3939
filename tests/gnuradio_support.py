"""Running code under the Python that has GNU Radio, which is rarely the one running the tests."""

import json
import os
import subprocess
import sys
import sysconfig
from functools import cache
from pathlib import Path

import pytest
from helpers import ROOT, run_cli

WAVEFORM = ROOT / "examples" / "waveform"


@cache
def system_python() -> str | None:
    """The first Python that imports GNU Radio. GNURADIO_PYTHON names one to try instead."""
    chosen = os.environ.get("GNURADIO_PYTHON")
    for python in [chosen] if chosen else ["/usr/bin/python3", sys.executable]:
        try:
            probe = subprocess.run([python, "-c", "import gnuradio.gr"], capture_output=True)
        except OSError:
            continue
        if probe.returncode == 0:
            return python
    return None


needs_gnuradio = pytest.mark.skipif(
    system_python() is None,
    reason="no Python here imports GNU Radio; install Debian's gnuradio, or set GNURADIO_PYTHON",
)


def run_gnuradio(*arguments: object, cwd: Path | None = None, timeout: float = 300) -> str:
    """The standard output of GNU Radio's Python, which must succeed, run with `arguments`."""
    command = [str(part) for part in (system_python(), "-B", *arguments)]
    done = subprocess.run(command, cwd=cwd, capture_output=True, text=True, timeout=timeout)
    assert done.returncode == 0, done.stderr
    return done.stdout


def ask_gnuradio(code: str, cwd: Path | None = None) -> object:
    """Run `code` under GNU Radio's Python, and give the value that it leaves in `result`."""
    output = run_gnuradio("-c", f"{code}\nimport json\nprint('\\n' + json.dumps(result))", cwd=cwd)
    return json.loads(output.splitlines()[-1])


def environment_at(home: Path) -> dict[str, str]:
    """That of a new user, whose Pythons and GRC find nothing that the tests did not install."""
    ours = "PYTHON", "GRC_", "XDG_"
    kept = {name: value for name, value in os.environ.items() if not name.startswith(ours)}
    return kept | {"HOME": str(home), "PYTHONDONTWRITEBYTECODE": "1"}


def block_command(environment: dict[str, str], *arguments: object):
    """``carq-rt gnuradio``, for the Python that these tests use for GNU Radio."""
    chosen = ["--python", system_python()] if "GNURADIO_PYTHON" in os.environ else []
    return run_cli("gnuradio", arguments[0], *chosen, *arguments[1:], cwd=ROOT, env=environment)


@cache
def can_share_modules() -> bool:
    """Whether GNU Radio's Python can load the modules that were compiled for this one."""
    code = "import sysconfig\nresult = sysconfig.get_config_var('EXT_SUFFIX')"
    return ask_gnuradio(code) == sysconfig.get_config_var("EXT_SUFFIX")


def run_shell(script: str, cwd: Path, **variables: str) -> str:
    """The standard output of commands from the manual, run with this machine's two Pythons."""
    script = script.replace("/usr/bin/python3", str(system_python()))
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    environment = os.environ | {"PATH": path, "PYTHONDONTWRITEBYTECODE": "1"} | variables
    done = subprocess.run(
        ["bash", "-euc", script],
        cwd=cwd,
        env=environment,
        capture_output=True,
        text=True,
        timeout=1500,
    )
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout
