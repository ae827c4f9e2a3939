"""Starts the ``carq-rt`` command. It is outside the package so that it runs before that loads."""

import os
import signal
import sys

_INTERRUPTED = 128 + signal.SIGINT


def main() -> None:
    # Loading takes a moment, in which Ctrl-C would give a traceback. There is nothing to undo yet.
    signal.signal(signal.SIGINT, lambda *_: os._exit(_INTERRUPTED))
    from carq_rt.cli.main import main as run_command

    try:
        run_command()
    except KeyboardInterrupt:
        sys.exit(_INTERRUPTED)
