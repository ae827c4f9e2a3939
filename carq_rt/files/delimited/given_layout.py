"""The parts of a text table's layout that the user gives, so that they are not detected."""

from typing import NamedTuple

from carq_rt.errors import InputError, require_integer
from carq_rt.files.tables.cell_notation import quote

_NAMED = {"tab": "\t", "\\t": "\t", "space": " ", "comma": ",", "semicolon": ";", "bar": "|"}
# The other marks are parts of numbers, quotes, lists or comments.
_MARKS = frozenset("\t ,;|:/\\!$&*=<>?@^_~")


class GivenLayout(NamedTuple):
    """None leaves that part to be detected. `header_line` counts from 1, and 0 means no header."""

    delimiter: str | None = None
    header_line: int | None = None


NOTHING_GIVEN = GivenLayout()


def given_layout(delimiter: str | None, header_line: int | None) -> GivenLayout:
    """The checked values of ``--delimiter`` and ``--header-line``.

    >>> given_layout("semicolon", 3)
    GivenLayout(delimiter=';', header_line=3)
    """
    if delimiter is not None:
        delimiter = _NAMED.get(str(delimiter).lower().removesuffix("s"), str(delimiter))
        if delimiter not in _MARKS:
            raise InputError(
                "--delimiter takes tab, space, or one mark such as `,`, `;`, `|` or `:` that is "
                f"not part of a number or a comment, not {quote(delimiter)}"
            )
    if header_line is not None:
        header_line = require_integer("--header-line", header_line, 0, 1_000_000)
    return GivenLayout(delimiter, header_line)
