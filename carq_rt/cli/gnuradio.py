"""``carq-rt gnuradio``: install the block for GNU Radio Companion."""

import shlex
from typing import Annotated

import typer

from carq_rt.cli.output import option, say, say_written
from carq_rt.gnuradio.host_python import find_host_python
from carq_rt.gnuradio.install import install, uninstall, write_example

app = typer.Typer(help="Install the block for GNU Radio Companion.", no_args_is_help=True)

Python = Annotated[
    str | None, option("--python", "PATH", "GNU Radio's Python. Default: the one that runs GRC.")
]


@app.command("install")
def install_block(python: Python = None) -> None:
    """Add the block to GNU Radio Companion, for this user."""
    host = find_host_python(python)
    say_written(*map(str, install(host)))
    say(f"{host.executable} can load the block. Restart GRC, and look under [carq-rt].")


@app.command("uninstall")
def uninstall_block(python: Python = None) -> None:
    """Remove what `install` wrote."""
    removed = uninstall(find_host_python(python))
    for path in removed:
        say(f"Removed {path}.")
    if not removed:
        say("The block was not installed.")


@app.command("example")
def example(
    file: Annotated[str, typer.Argument(help="Where to write it, such as link.grc.")],
) -> None:
    """Write an example flowgraph, in which an SNR probe feeds the block."""
    write_example(file)
    say(f"Wrote {file}. Open it in GRC, or run `grcc --run {shlex.quote(file)}`.")
