"""The ``carq-rt`` entry point. Commands import their heavy libraries only when they run."""

import io
import signal
import sys
from collections.abc import Iterable
from importlib import import_module
from typing import Annotated

import typer

from carq_rt import __version__
from carq_rt.cli.option_groups import GroupedHelp, option_groups
from carq_rt.cli.output import fail, say
from carq_rt.errors import InputError

# Each is a module here, with a `command`, or an `app` if it has subcommands.
COMMANDS = (
    *("plan", "simulate", "run", "replay", "audit", "compare", "export", "config"),
    *("node", "radio", "monitor", "keygen", "bench", "modes", "trace", "gnuradio"),
)


def _print_version(asked: bool) -> None:
    if asked:
        say(f"carq-rt {__version__}")
        raise typer.Exit


_VERSION = typer.Option("--version", help="Print the version and exit.", callback=_print_version)


def _global_options(version: Annotated[bool, _VERSION] = False) -> None:
    """Also makes the program a group of commands when only one of them is loaded."""


def build_app(names: Iterable[str] = COMMANDS) -> typer.Typer:
    app = typer.Typer(
        help="Plan, simulate and run link adaptation for cooperative ARQ.",
        callback=_global_options,
        no_args_is_help=True,
        add_completion=False,
        pretty_exceptions_enable=False,
        rich_markup_mode=None,
    )
    for name in names:
        module = import_module(f"carq_rt.cli.{name}")
        if hasattr(module, "app"):
            app.add_typer(module.app, name=name)
        else:
            app.command(name, cls=GroupedHelp)(option_groups(module.command))
    return app


def main() -> None:
    # A shell starts background jobs with SIGINT ignored, and commands must end on it all the same.
    signal.signal(signal.SIGINT, signal.default_int_handler)
    if isinstance(sys.stdout, io.TextIOWrapper):
        # A name that the terminal's encoding lacks is no reason to fail.
        sys.stdout.reconfigure(errors="backslashreplace")
    # Loading only the command asked for brings a restarted node back sooner.
    asked = [name for name in sys.argv[1:2] if name in COMMANDS]
    needed = asked if asked or sys.argv[1:] == ["--version"] else COMMANDS
    try:
        build_app(needed)(prog_name="carq-rt")
    except InputError as error:
        fail(str(error), status=2)
