"""Making and saving figures. Matplotlib is optional, so it is imported only here."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from importlib.util import find_spec
from pathlib import Path
from typing import TYPE_CHECKING

from carq_rt.errors import InputError
from carq_rt.files.disk import FilePath, atomic_write

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_FORMATS = ("png", "svg", "pdf")
_STYLE = {
    "axes.grid": True,
    "axes.spines.right": False,
    "axes.spines.top": False,
    "grid.alpha": 0.3,
    "font.size": 9,
    "text.parse_math": False,  # A `$` in a user's mode or file name stays text.
}


def check_figure_path(path: FilePath) -> str:
    """The format that `path` asks for. Call it before long work, to fail early."""
    kind = Path(path).suffix.lower().removeprefix(".")
    if kind not in _FORMATS:
        raise InputError(f"cannot draw {path}: its name must end in .png, .svg or .pdf")
    if find_spec("matplotlib") is None:
        raise InputError("figures need Matplotlib: pip install matplotlib")
    return kind


@contextmanager
def figure_file(path: FilePath, width: float, height: float) -> Iterator[Figure]:
    """An empty figure, sized in inches, that is saved to `path` when the block ends."""
    kind = check_figure_path(path)
    import matplotlib
    from matplotlib.figure import Figure
    from matplotlib.ticker import FuncFormatter, NullFormatter

    with matplotlib.rc_context(_STYLE):  # type: ignore[arg-type]
        figure = Figure(figsize=(width, height), layout="constrained")
        yield figure
        for axes in figure.axes:
            # Logarithmic axes label their ticks in math text, which is switched off.
            for axis in (axes.xaxis, axes.yaxis):
                if axis.get_scale() == "log":
                    axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
                    axis.set_minor_formatter(NullFormatter())
        with atomic_write(path) as file:
            figure.savefig(file, format=kind, dpi=130)
