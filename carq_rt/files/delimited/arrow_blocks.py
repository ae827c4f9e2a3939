"""The fast path for large delimited files: Arrow's CSV parser, one block at a time.

It takes only blocks whose every row is regular. `RowReader` takes the rest, so there is one
set of rules, and every message comes from there.
"""

from __future__ import annotations

import os
import re
from collections import deque
from collections.abc import Collection, Iterable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any

import numpy as np
import pyarrow as pa
from pyarrow import csv

from carq_rt.files.delimited.layout_detection import Layout
from carq_rt.files.delimited.line_splitting import SKIPPED, SPACES
from carq_rt.files.encoding import decode_utf8
from carq_rt.files.tables.byte_source import Block
from carq_rt.files.tables.cell_notation import MARKERS, tidy
from carq_rt.files.tables.table import Cells, Texts

_NULLS = sorted({spelling for m in MARKERS for spelling in (m, m.upper(), m.capitalize())})
_SKIPPED_LINE = re.compile(rf"^(?:{SKIPPED.pattern}).*\n".encode(), re.MULTILINE)
_THREADS = min(4, os.cpu_count() or 1)
_NEWLINE, _SPACE = ord("\n"), ord(" ")


# A skipped line holds the start of a comment, or else starts and ends with a filler character.
_COMMENT_STARTS = (b"#", b"%", b"//", b"```")
_FILLER = np.isin(np.arange(256), list(b' \t,;|\f\n-=+:"'))


def _without_skipped_lines(data: bytes) -> tuple[bytes, int]:
    """The block and its count of lines. The slow pattern runs only if it may match."""
    codes = np.frombuffer(data, dtype=np.uint8)
    ends = np.flatnonzero(codes == _NEWLINE)
    if not len(ends):
        return data, 0
    starts = np.concatenate(([0], ends[:-1] + 1))
    doubtful = _FILLER.take(codes.take(starts)) & _FILLER.take(codes.take(ends - 1))
    if not doubtful.any() and not any(s[:1] in data and s in data for s in _COMMENT_STARTS):
        return data, len(ends)
    data, skipped = _SKIPPED_LINE.subn(b"", data)
    return data, len(ends) - skipped


def _with_single_spaces(data: bytes) -> bytes:
    codes = np.frombuffer(data.replace(b"\t", b" "), dtype=np.uint8)
    before = np.roll(codes, 1)
    kept = codes[(codes != _SPACE) | ((before != _SPACE) & (before != _NEWLINE))]
    return bytes(kept).replace(b" \n", b"\n")


class BulkReader:
    """Reads some columns. `decimal_marks` has those that may be parsed as numbers at once."""

    def __init__(
        self, layout: Layout, positions: Sequence[int], decimal_marks: dict[int, str]
    ) -> None:
        self._layout = layout
        self._positions = positions
        self._mark = next(iter(decimal_marks.values()), ".")
        self._numeric = [at for at, mark in decimal_marks.items() if mark == self._mark]

    def read_ahead(
        self, blocks: Iterable[Block]
    ) -> Iterator[tuple[Block, dict[int, Cells] | None]]:
        """Each block with its columns, or with None if it is left to the row reader."""
        with ThreadPoolExecutor(_THREADS) as pool:
            pending: deque[tuple[Block, Future[dict[int, Cells] | None]]] = deque()
            for block in blocks:
                pending.append((block, pool.submit(self._read, block)))
                while pending and (block.last or len(pending) > 2 * _THREADS):
                    oldest, columns = pending.popleft()
                    yield oldest, columns.result()

    def _read(self, block: Block) -> dict[int, Cells] | None:
        if block.last:
            return None
        data = block.data.split(b"\n", max(0, self._layout.first_line - block.first_line))[-1]
        if not data.isascii():
            data = decode_utf8(data).encode()
        data, lines = _without_skipped_lines(data)
        if not lines or b"\0" in data:
            return None
        if self._layout.delimiter == SPACES:
            if b"#" in data or b'"' in data:
                return None
            data = _with_single_spaces(data)
        elif b'"' in data and (b' "' in data or data.count(b'"') % 2):
            return None
        if not (width := self._width(data, lines)):
            return None
        for numeric in (self._numeric, [])[: 1 + bool(self._numeric)]:
            try:
                table = self._parse(data, width, numeric)
            except pa.ArrowInvalid:
                continue
            columns = {at: _cells(table[str(at)].combine_chunks()) for at in self._positions}
            regular = table.num_rows == lines and not self._repeats_header(columns)
            return columns if regular else None
        return None

    def _width(self, data: bytes, lines: int) -> int:
        """How many fields to expect in a row, given that the header or the rows may trail some."""
        delimiter, named = self._layout.delimiter.encode(), len(self._layout.names)
        width = data.count(delimiter, 0, data.index(b"\n")) + 1
        if b'"' in data or width == named:
            return named
        if width > named:
            return width if data.count(delimiter * (width - named) + b"\n") == lines else 0
        spaced = self._layout.delimiter == SPACES
        return 0 if spaced or width < max(self._layout.needed, max(self._positions) + 1) else width

    def _parse(self, data: bytes, width: int, numeric: Collection[int]) -> Any:
        text = pa.dictionary(pa.int32(), pa.string())
        types = {str(at): pa.float64() if at in numeric else text for at in self._positions}
        return csv.read_csv(
            pa.BufferReader(data),
            csv.ReadOptions(
                column_names=[str(at) for at in range(width)],
                block_size=len(data) + 1,
                use_threads=False,
            ),
            csv.ParseOptions(delimiter=self._layout.delimiter),
            csv.ConvertOptions(
                column_types=types,
                include_columns=list(types),
                null_values=_NULLS,
                decimal_point=self._mark,
            ),
        )

    def _repeats_header(self, columns: dict[int, Cells]) -> bool:
        at = self._positions[0]
        cells = columns[at]
        if not self._layout.header or not isinstance(cells, Texts):
            return False
        return tidy(self._layout.header[at]) in map(tidy, cells.distinct)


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
