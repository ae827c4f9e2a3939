"""The ``carq-rt`` entry point. Commands import their heavy libraries only when they run."""

from __future__ import annotations

import io
import sys

import typer

from carq_rt.cli import (
    bench,
    compare,
    export,
    keygen,
    modes,
    monitor,
    node,
    plan,
    radio,
    replay,
    run,
    simulate,
    trace,
)
from carq_rt.cli.output import err
from carq_rt.model.errors import InputError

app = typer.Typer(
    help="Plan, simulate and run link adaptation for cooperative ARQ.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
app.command("plan")(plan.command)
app.command("simulate")(simulate.command)
app.command("run")(run.command)
app.command("replay")(replay.command)
app.command("compare")(compare.command)
app.command("export")(export.command)
app.command("node")(node.command)
app.command("radio")(radio.command)
app.command("monitor")(monitor.command)
app.command("keygen")(keygen.command)
app.command("bench")(bench.command)
app.add_typer(modes.app, name="modes")
app.add_typer(trace.app, name="trace")


@app.callback()
def _root() -> None:
    pass


def main() -> None:
    if isinstance(sys.stdout, io.TextIOWrapper):
        # A name that the terminal's encoding lacks is no reason to fail.
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        app(prog_name="carq-rt")
    except InputError as error:
        err.print(f"error: {error}", style="red", soft_wrap=True)
        sys.exit(2)
