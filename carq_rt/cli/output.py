"""Output and its options. Reports go to standard output, and all else to standard error."""

import json
import sys
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Annotated, Any, NoReturn

import msgspec
import typer
from rich import box
from rich.console import Console
from rich.table import Table

from carq_rt.files.figures import check_figure_path

JsonFlag = Annotated[bool, typer.Option("--json", help="Print one JSON object and nothing else.")]

# Markup is off so that a file or column name in brackets stays text.
out = Console(markup=False, highlight=False, emoji=False)
if not out.is_terminal:
    # A file or a pipe has no width to wrap a table at.
    out.width = 1000
err = Console(markup=False, highlight=False, emoji=False, stderr=True)


def option(name: str, metavar: str | None, text: str) -> Any:
    """An option whose help states its own default, where it has one."""
    return typer.Option(name, metavar=metavar, help=text, show_default=False)


def plot_option(what: str) -> Any:
    """``--plot FILE``. A file that cannot be drawn is refused before the command starts work."""

    def checked(path: str | None) -> str | None:
        if path:
            check_figure_path(path)
        return path

    text = f"Draw {what}, as .png, .svg or .pdf."
    return typer.Option("--plot", metavar="FILE", help=text, callback=checked)


def say(text: str = "") -> None:
    out.print(text, soft_wrap=True)


def warn(text: str) -> None:
    err.print(f"warning: {text}", style="yellow", soft_wrap=True)


def fail(text: str, status: int = 1) -> NoReturn:
    err.print(f"error: {text}", style="red", soft_wrap=True)
    sys.exit(status)


def say_written(*paths: str | None) -> None:
    for path in filter(None, paths):
        say(f"Wrote {path}.")


def print_json(data: Mapping[str, object]) -> None:
    """In ASCII, which any locale prints. NaN and infinities, which JSON lacks, become null."""
    finite = json.loads(json.dumps(msgspec.to_builtins(data)), parse_constant=lambda name: None)
    sys.stdout.write(json.dumps(finite, indent=2) + "\n")


def new_table(first: str, *others: str) -> Table:
    """A table with a label column, then right-aligned figures."""
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False)
    table.add_column(first, overflow="fold")
    for heading in others:
        table.add_column(heading, justify="right", overflow="fold")
    return table


def print_table(headings: Sequence[str], rows: Iterable[Sequence[str]]) -> None:
    """A `new_table`, after an empty line."""
    table = new_table(*headings)
    for row in rows:
        table.add_row(*row)
    say()
    out.print(table)


@contextmanager
def progress(label: str) -> Iterator[Callable[[int, int], None]]:
    """A ``report(done, total)`` callback that draws a bar, if standard error is a terminal."""
    if not err.is_terminal:
        yield lambda done, total: None
        return
    from rich.progress import Progress

    with Progress(console=err, transient=True) as bar:
        task = bar.add_task(label, total=None)
        yield lambda done, total: bar.update(task, completed=done, total=total or None)
