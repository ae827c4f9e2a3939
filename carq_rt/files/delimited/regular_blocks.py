"""The fast path for large delimited files, one block at a time.

It takes only blocks whose every row is regular. `TextTable` reads the rest, so there is one
set of rules, and every message comes from there.
"""

from collections.abc import Callable, Mapping, Sequence

import numpy as np
from numpy.typing import NDArray

from carq_rt.files.arrow import has_arrow
from carq_rt.files.delimited import plain_parser
from carq_rt.files.delimited.layout_detection import Layout
from carq_rt.files.delimited.line_splitting import SKIPPED, SPACES
from carq_rt.files.tables.byte_source import Block
from carq_rt.files.tables.cell_notation import tidy
from carq_rt.files.tables.table import Cells, Texts

Parser = Callable[[bytes, str, int, Sequence[int], Mapping[int, str]], dict[int, Cells] | None]

_NEWLINE = ord("\n")
_SPACE = ord(" ")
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
    width = _width(data, len(lines), layout, max(positions))
    columns = _parser()(data, layout.delimiter, width, positions, marks) if width else None
    if columns is None:
        return None
    lead = columns[positions[0]]
    if len(lead) != len(lines) or _repeats_header(lead, layout.header[positions[0] :][:1]):
        return None
    return columns, lines


def _parser() -> Parser:
    if not has_arrow():
        return plain_parser.parse
    from carq_rt.files.delimited import arrow_parser

    return arrow_parser.parse


def _repeats_header(cells: Cells, names: list[str]) -> bool:
    return isinstance(cells, Texts) and any(tidy(x) in map(tidy, cells.distinct) for x in names)


def _content(block: Block, layout: Layout) -> tuple[bytes, NDArray[np.int_]]:
    """The lines with data, and their numbers. The slow pattern runs only if it may match."""
    data = block.text.encode()
    codes = np.frombuffer(data, dtype=np.uint8)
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
    delimiter = layout.delimiter.encode()
    named = len(layout.names)
    width = data.count(delimiter, 0, data.index(b"\n")) + 1
    if b'"' in data or width == named or layout.delimiter == SPACES:
        return named
    if width > named:
        return width if data.count(delimiter * (width - named) + b"\n") == lines else 0
    return width if width >= max(layout.needed, last_wanted + 1) else 0
