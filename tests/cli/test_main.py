"""What holds for the command line as a whole."""

import os
import signal
import subprocess
import sys

import pytest
from helpers import run_cli

import carq_rt


def test_version():
    done = run_cli("--version")
    assert (done.returncode, done.stdout) == (0, f"carq-rt {carq_rt.__version__}\n")


@pytest.mark.parametrize(
    "arguments",
    ["plan --scenario", "simulate --plan", "run --plan", "bench --plan", "trace info"],
)
def test_sigint_ends_a_command_that_was_started_in_the_background(arguments, tmp_path):
    os.mkfifo(pipe := tmp_path / "input.txt")
    # As for a shell's background job, SIGINT is ignored when the command starts.
    words = ["sh", "-c", 'trap "" INT; exec "$@"', "sh", sys.executable, "-m", "carq_rt"]
    # Opening the pipe returns once the command has opened it too, and is waiting for its input.
    with (
        subprocess.Popen([*words, *arguments.split(), pipe], stderr=subprocess.PIPE) as command,
        pipe.open("wb"),
    ):
        command.send_signal(signal.SIGINT)
        errors = command.communicate(timeout=60)[1]
    assert (command.returncode, errors) == (128 + signal.SIGINT, b"")


@pytest.mark.parametrize("command", ["plan", "simulate", "replay"])
def test_help_that_names_a_link_says_what_the_letters_mean(command):
    assert "S is the source" in run_cli(command, "--help").stdout
