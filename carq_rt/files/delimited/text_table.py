"""Delimited text: a table with or without a header, a single column, or series written in rows."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Iterator, Sequence
from functools import cached_property, partial
from itertools import groupby

from carq_rt.files.delimited.irregular_rows import RowReader
from carq_rt.files.delimited.layout_detection import Layout, find_layout
from carq_rt.files.delimited.line_splitting import DELIMITERS, SKIPPED, split_line
from carq_rt.files.encoding import decode_utf8
from carq_rt.files.tables.byte_source import Block, Source
from carq_rt.files.tables.cell_notation import MARKERS, find_grouping, is_number, tidy
from carq_rt.files.tables.column_names import NameTest
from carq_rt.files.tables.table import (
    PEEKED_ROWS,
    Cells,
    Chunk,
    Column,
    MemoryTable,
    Table,
    Texts,
    no_data,
)

_MOST_SERIES = 16
_SHORTEST_SERIES = 3
_WIDEST_TABLE = 1000
_TAIL_LINES = 32
_LONGEST_QUOTED = 1 << 17


def open_text(source: Source, sought: NameTest, *, series: bool = True) -> Table:
    """With `series`, a file of a few long rows is read as that many columns."""
    first = next(source.blocks())
    if (layout := find_layout(lines := first.lines(), sought)) is None:
        raise no_data(source.origin)
    if series and first.last and (columns := _series_in_rows(lines, layout, sought)):
        return MemoryTable(source.origin, f"{_describe(layout)}, series in rows", columns)
    return TextTable(source, first, layout)


def _describe(layout: Layout) -> str:
    if layout.delimiter in DELIMITERS and len(layout.names) > 1:
        return f"text separated by {DELIMITERS[layout.delimiter]}"
    return "one column of text" + (" with decimal commas" if layout.decimal_comma else "")


def _series_in_rows(lines: list[str], layout: Layout, sought: NameTest) -> list[Column] | None:
    """A lone row of values, or a few rows that each start with their name."""
    content = [line for line in lines[layout.first_line - 1 :] if not SKIPPED.match(line)]
    if layout.header or not 1 <= len(content) <= _MOST_SERIES:
        return None
    series: list[Column] = []
    for line in content:
        fields = split_line(line.strip(" []"), layout.delimiter)
        named = not is_number(fields[0]) and tidy(fields[0]) not in MARKERS
        while fields and not fields[-1]:
            fields.pop()
        series.append((fields[0] if named else "", fields[named:]))
    names = [name for name, _ in series]
    labelled = all(names) and len(set(names)) == len(names)
    if len(series) > 1 and not labelled and len(series[0][1]) <= _WIDEST_TABLE:
        return None
    if any(names) and not any(map(sought, names)) and len(series[0][1]) <= _MOST_SERIES:
        return None
    return series if len(series[0][1]) >= _SHORTEST_SERIES else None


def _before_open_quote(data: bytes, end: int) -> int:
    """`end`, which follows a line end, or the start of the row if it falls in a quoted field."""
    quotes = data.count(b'"', 0, end) if b'"' in data else 0
    start = end
    while quotes % 2 and start > max(0, end - _LONGEST_QUOTED):
        earlier = data.rfind(b"\n", 0, start - 1) + 1
        quotes -= data.count(b'"', earlier, start)
        start = earlier
    return end if quotes % 2 or not start else start


class TextTable(Table):
    """A table that is read block by block, so that memory holds only the columns asked for."""

    def __init__(self, source: Source, first: Block, layout: Layout) -> None:
        form = _describe(layout) + ("" if layout.header else ", no header")
        super().__init__(source.origin, form, layout.names)
        self.layout = layout
        self._source = source
        self._first = first

    @cached_property
    def _peeked(self) -> list[list[str]]:
        block = self._first
        lines = block.data.split(b"\n", self.layout.first_line + PEEKED_ROWS)
        if len(lines) > self.layout.first_line + PEEKED_ROWS or not block.last:
            block, _ = block.split(_before_open_quote(block.data, len(block.data) - len(lines[-1])))
        return list(RowReader(self.layout, self.origin).read(block).values())[:PEEKED_ROWS]

    def block_rows(self) -> int:
        lines = self._first.data.split(b"\n", PEEKED_ROWS)[self.layout.first_line - 1 : -1]
        runs = groupby(map(decode_utf8, lines), lambda line: not line.strip(" \t,;"))
        sizes = [sum(not SKIPPED.match(line) for line in run) for blank, run in runs if not blank]
        *whole, last = [size for size in sizes if size] or [0]
        whole += [last] if last >= max(whole, default=0) else []
        return whole[0] if len(whole) > 1 and len(set(whole)) == 1 and whole[0] > 1 else 0

    def peek(self, position: int) -> Texts:
        return Texts.of(fields[position] for fields in self._peeked)

    def grouping(self, position: int) -> str | None:
        """A column's own evidence counts first, then the rest of the table's."""
        if self.layout.decimal_comma:
            return "."
        found = super().grouping(position)
        if found is None:
            found = find_grouping({field for fields in self._peeked[:100] for field in fields})
        # Semicolons are what spreadsheets write where the comma is the decimal mark.
        return "" if found is None and self.layout.delimiter == ";" else found

    def _blocks(self) -> Iterator[Block]:
        """Blocks that split no quoted field. The last is short, as it is read row by row."""
        carried = None
        for block in self._source.blocks():
            if carried:
                block = Block(carried.data + block.data, carried.first_line, block.last)
                carried = None
            if not block.last and b'"' in block.data:
                block, carried = block.split(_before_open_quote(block.data, len(block.data)))
            elif block.last and block.first_line > 1:
                body = block.data.rstrip(b"\n\t ,;").rsplit(b"\n", _TAIL_LINES)
                if len(body) > _TAIL_LINES:
                    first, block = block.split(_before_open_quote(block.data, len(body[0]) + 1))
                    yield first
            yield block

    def chunks(self, positions: Sequence[int], as_text: Collection[int] = ()) -> Iterator[Chunk]:
        reader = RowReader(self.layout, self.origin, positions, as_text)
        parsed: Iterable[tuple[Block, dict[int, Cells] | None]] = [(self._first, None)]
        # A small file is read before Arrow would even be imported.
        if not self._first.last:
            from carq_rt.files.delimited.arrow_blocks import BulkReader

            marks = {at: self._decimal_mark(at) for at in positions if at not in as_text}
            parsed = BulkReader(self.layout, positions, marks).read_ahead(self._blocks())
        for block, columns in parsed:
            if not columns:
                rows = reader.read(block).values()
                columns = {at: Texts.of(fields[at] for fields in rows) for at in positions}
            yield Chunk(columns, partial(self._locate, block))
        reader.report(self.warn)

    def _decimal_mark(self, position: int) -> str:
        commas = any("," in text for text in self.peek(position).distinct)
        grouping = self.grouping(position)
        return "," if grouping == "." or (commas and grouping == "") else "."

    def _locate(self, block: Block, row: int) -> str:
        """Line numbers are wanted only for a message, so they are found only then."""
        return f"line {list(RowReader(self.layout, self.origin).read(block))[row]}"
