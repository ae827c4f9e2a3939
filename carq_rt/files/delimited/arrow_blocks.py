"""The fast path for large delimited files: Arrow's CSV parser, one block at a time.

It takes only blocks whose every row is regular. `TextTable` reads the rest, so there is one
set of rules, and every message comes from there.
"""

from collections.abc import Sequence
from contextlib import suppress
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray
from pyarrow import csv

from carq_rt.files.delimited.layout_detection import Layout
from carq_rt.files.delimited.line_splitting import SKIPPED, SPACES
from carq_rt.files.tables.byte_source import Block
from carq_rt.files.tables.cell_notation import MARKERS, tidy
from carq_rt.files.tables.table import Cells, Texts

_NULLS = sorted({spelling for m in MARKERS for spelling in (m, m.upper(), m.capitalize())})
_TEXT = pa.dictionary(pa.int32(), pa.string())
_NEWLINE, _SPACE = ord("\n"), ord(" ")
# A skipped line holds the start of a comment, or else starts and ends with a filler character.
_COMMENT_STARTS = ("#", "%", "//", "```")
_FILLER = np.isin(np.arange(256), list(b' \t,;|\f\n-=+:"'))


def read_regular(
    block: Block, layout: Layout, positions: Sequence[int], marks: dict[int, str]
) -> tuple[dict[int, Cells], NDArray[np.int_]] | None:
    """Some columns and each row's line, or None if the block is irregular.

    `marks` has the decimal mark of each column that may be parsed as numbers at once.
    """
    data, lines = _content(block, layout)
    if layout.delimiter == SPACES:
        irregular = b"#" in data or b'"' in data
        data = _with_single_spaces(data)
    else:
        irregular = b'"' in data and (b' "' in data or data.count(b'"') % 2 == 1)
    if irregular or not len(lines) or b"\0" in data:
        return None
    names = [str(at) for at in range(_width(data, len(lines), layout, max(positions)))]
    reading = csv.ReadOptions(column_names=names, block_size=1 << 18)
    parsing = csv.ParseOptions(delimiter=layout.delimiter, newlines_in_values=b'"' in data)
    mark = next(iter(marks.values()), ".")
    for floats in ([at for at in marks if marks[at] == mark], []) if names else ():
        types = {str(at): pa.float64() if at in floats else _TEXT for at in positions}
        converting = csv.ConvertOptions(
            column_types=types, include_columns=list(types), null_values=_NULLS, decimal_point=mark
        )
        with suppress(pa.ArrowInvalid):
            table = csv.read_csv(pa.BufferReader(data), reading, parsing, converting)
            columns = {at: _cells(table[str(at)].combine_chunks()) for at in positions}
            lead, name = columns[positions[0]], layout.header[positions[0] :][:1]
            headed = isinstance(lead, Texts) and {*map(tidy, name)} & {*map(tidy, lead.distinct)}
            return (columns, lines) if table.num_rows == len(lines) and not headed else None
    return None


def _content(block: Block, layout: Layout) -> tuple[bytes, NDArray[np.int_]]:
    """The lines with data, and their numbers. The slow pattern runs only if it may match."""
    codes = np.frombuffer(data := block.text.encode(), dtype=np.uint8)
    ends = np.flatnonzero(codes == _NEWLINE)
    doubtful = _FILLER[codes[np.append(0, ends[:-1] + 1)]] & _FILLER[codes[ends - 1]]
    commented = any(start[0] in block.text and start in block.text for start in _COMMENT_STARTS)
    if not (commented or doubtful.any() or block.first_line < layout.first_line):
        return data, block.first_line + np.arange(len(ends))
    lines = block.lines()
    kept = [n for n, line in lines.items() if n >= layout.first_line and not SKIPPED.match(line)]
    return "".join([f"{lines[n]}\n" for n in kept]).encode(), np.array(kept)


def _with_single_spaces(data: bytes) -> bytes:
    codes = np.frombuffer(data.replace(b"\t", b" "), dtype=np.uint8)
    before = np.roll(codes, 1)
    kept = codes[(codes != _SPACE) | ((before != _SPACE) & (before != _NEWLINE))]
    return bytes(kept).replace(b" \n", b"\n")


def _width(data: bytes, lines: int, layout: Layout, last_wanted: int) -> int:
    """How many fields to expect, given that the header or the rows may trail some. Else 0."""
    delimiter, named = layout.delimiter.encode(), len(layout.names)
    width = data.count(delimiter, 0, data.index(b"\n")) + 1
    if b'"' in data or width == named or layout.delimiter == SPACES:
        return named
    if width > named:
        return width if data.count(delimiter * (width - named) + b"\n") == lines else 0
    return width if width >= max(layout.needed, last_wanted + 1) else 0


def _cells(array: Any) -> Cells:
    # Arrow's own `to_numpy` imports pandas where it is installed, which takes a second or more.
    if pa.types.is_dictionary(array.type):
        codes = np.frombuffer(array.indices.buffers()[1], dtype=np.int32, count=len(array))
        return Texts(array.dictionary.to_pylist(), codes)
    valid, data = array.buffers()
    values = np.frombuffer(data, dtype=np.float64, count=len(array)).copy()
    if array.null_count:
        bits = np.unpackbits(np.frombuffer(valid, np.uint8), count=len(array), bitorder="little")
        values[bits == 0] = np.nan
    return values
