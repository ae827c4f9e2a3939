"""examples/liquid, on Debian's liquid-dsp."""

import subprocess
from pathlib import Path

import pytest
from helpers import ROOT
from library_support import C99, STRICT, call, config

pytestmark = pytest.mark.skipif(
    not Path("/usr/include/liquid/liquid.h").exists(), reason="needs Debian's libliquid-dev"
)


@pytest.fixture(scope="module")
def program(tmp_path_factory):
    path = tmp_path_factory.mktemp("liquid") / "flexframe"
    flags = *config("--cflags", "--libs"), "-lliquid", "-lm"
    call(*C99, *STRICT, ROOT / "examples/liquid/flexframe.c", *flags, "-o", path)
    return path


def test_both_adapt_and_the_controller_keeps_up_with_olla(program):
    done = subprocess.run([program, "600"], capture_output=True, text=True, timeout=300)
    # liquid-dsp reports a wrong call on standard error, and goes on.
    assert (done.returncode, done.stderr) == (0, "")
    rows = map(str.split, done.stdout.splitlines()[1:])
    goodput = {name: float(value) for name, value, _ in rows}
    # The two slowest modes carry at most 60 bytes.
    assert goodput["carq-rt"] > 0.95 * goodput["OLLA"] > 60


@pytest.mark.parametrize("words", ["0", "10 1 0.5", "10 1 0.5 1"])
def test_wrong_arguments_give_the_usage(program, words):
    done = subprocess.run([program, *words.split()], capture_output=True, text=True, timeout=300)
    assert (done.returncode, done.stdout) == (2, "")
    assert done.stderr.startswith("usage")
