"""Parsing a block of regular rows without PyArrow. It gives the same as `arrow_parser`."""

import csv
import io
import re
from collections.abc import Mapping, Sequence
from itertools import chain

import numpy as np

from carq_rt.deferred import Floats
from carq_rt.files.tables.cell_notation import MARKER_SPELLINGS
from carq_rt.files.tables.table import Cells, Texts

_AS_NAN = dict.fromkeys(MARKER_SPELLINGS, "nan")
# C may print NaN as `nan(snan)`, which Arrow takes.
_NAN_PAYLOAD = re.compile(r"(?<=nan)\(\w*\)", re.IGNORECASE)


def parse(
    data: bytes, delimiter: str, width: int, positions: Sequence[int], marks: Mapping[int, str]
) -> dict[int, Cells] | None:
    """The columns at `positions`, or None unless every row has `width` fields."""
    split = _quoted_fields if b'"' in data else _bare_fields
    fields = split(data, delimiter, width)
    if fields is None:
        return None
    columns: dict[int, Cells] = {}
    for at in positions:
        cells = fields[at::width]
        numbers = _numbers(cells, marks[at]) if at in marks else None
        columns[at] = Texts.of(cells) if numbers is None else numbers
    return columns


def _bare_fields(data: bytes, delimiter: str, width: int) -> list[str] | None:
    """The fields of all rows, one row after another."""
    codes = np.frombuffer(data, dtype=np.uint8)
    field_ends = codes[(codes == ord(delimiter)) | (codes == ord("\n"))]
    last_fields = np.flatnonzero(field_ends == ord("\n"))
    if (np.diff(last_fields, prepend=-1) != width).any():
        return None
    return data[:-1].decode().replace("\n", delimiter).split(delimiter)


def _quoted_fields(data: bytes, delimiter: str, width: int) -> list[str] | None:
    try:
        rows = list(csv.reader(io.StringIO(data.decode()), delimiter=delimiter))
    except csv.Error:
        return None
    return list(chain.from_iterable(rows)) if set(map(len, rows)) == {width} else None


def _numbers(cells: list[str], decimal_mark: str) -> Floats | None:
    """None unless every cell is a plain number or a marker."""
    text = "".join(cells)
    # Python's `float` also takes `1_000`, and the digits of other scripts.
    if "_" in text or not text.isascii() or (decimal_mark == "," and "." in text):
        return None
    if "(" in text:
        cells = [_NAN_PAYLOAD.sub("", cell) for cell in cells]
    if decimal_mark == ",":
        cells = [cell.replace(",", ".") for cell in cells]
    try:
        return np.fromiter(map(float, map(_AS_NAN.get, cells, cells)), np.float64, len(cells))
    except ValueError:
        return None
