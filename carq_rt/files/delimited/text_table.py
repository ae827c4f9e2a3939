"""Delimited text: a table with or without a header, a single column, or series written in rows."""

import re
from collections.abc import Collection, Iterator, Sequence
from functools import cached_property
from itertools import groupby, islice

import numpy as np

from carq_rt.errors import InputError
from carq_rt.files.arrow import INSTALL_ARROW, has_arrow
from carq_rt.files.delimited import line_splitting
from carq_rt.files.delimited.given_layout import NOTHING_GIVEN, GivenLayout
from carq_rt.files.delimited.layout_detection import Layout, find_layout
from carq_rt.files.delimited.line_splitting import DELIMITERS, SKIPPED, SPACES, split_line
from carq_rt.files.delimited.regular_blocks import read_regular
from carq_rt.files.tables.byte_source import Block, Source
from carq_rt.files.tables.cell_notation import MARKERS, find_grouping, is_number, quote, tidy
from carq_rt.files.tables.column_names import NameTest
from carq_rt.files.tables.table import PEEKED_ROWS, Column, MemoryTable, Rows, Table, Texts, no_data
from carq_rt.files.tables.time_stamps import NAMED_DATE

Fields = dict[int, list[str]]
Positions = Collection[int]

_MOST_SERIES = 16
_SHORTEST_SERIES = 3
_WIDEST_TABLE = 1000
_SUMMARIES = {"total", "totals", "sum", "mean", "average", "avg", "median", "min", "max", "std"}
_EVIDENT_ROWS = 8
# Without PyArrow, this much text takes about a second.
_SLOW_CHARACTERS = 32 << 20


def open_text(
    source: Source,
    sought: NameTest,
    *,
    series: bool = True,
    given: GivenLayout = NOTHING_GIVEN,
    wanted: NameTest | None = None,
) -> Table:
    """With `series`, a file of a few long rows is read as that many columns.

    A name that is `sought` marks the header. Failing that, one that is `wanted` does.
    """
    first = next(source.blocks())
    lines = list(first.lines().values())
    if given.header_line and not "".join(lines[given.header_line - 1 : given.header_line]).strip():
        raise InputError(
            f"{source.origin}: --header-line is {given.header_line}, but that line is blank, or "
            "not in the file's first MiB; lines count from 1, comments and blank lines included"
        )
    layout = find_layout(lines, sought, given)
    if layout is None and given != NOTHING_GIVEN:
        raise InputError(
            f"{source.origin} has no rows of numbers with the --delimiter or --header-line given; "
            "correct that option, or leave it out"
        )
    if layout is None:
        raise no_data(source.origin)
    if wanted and not any(sought(name) or wanted(name) for name in layout.names):
        other = find_layout(lines, wanted, given)
        # Two fields are as likely a setting, such as `Power 20`.
        if other and len(other.names) == len(layout.names) > 2 and any(map(wanted, other.names)):
            layout = other
    form = "one column of text" + " with decimal commas" * layout.decimal_comma
    if len(layout.names) > 1:
        form = f"text separated by {DELIMITERS.get(layout.delimiter, quote(layout.delimiter))}"
    if series and first.last and (columns := _series_in_rows(lines, layout, sought)):
        return MemoryTable(source.origin, f"{form}, series in rows", columns)
    return TextTable(source, form + ", no header" * (not layout.header), first, layout)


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
    length = len(series[0][1])
    labelled = len(names) == 1 or (all(names) and len(set(names)) == len(names))
    evident = length > _MOST_SERIES or not any(names) or any(map(sought, names))
    is_series = (labelled or length > _WIDEST_TABLE) and evident and length >= _SHORTEST_SERIES
    return series if is_series else None


class TextTable(Table):
    """A table that is read block by block, so that memory holds only the columns asked for."""

    def __init__(self, source: Source, form: str, first: Block, layout: Layout) -> None:
        super().__init__(source.origin, form, layout.names)
        self._source = source
        self._first = first
        self._layout = layout
        # For each kind of irregular line: the first one, and how many more there are.
        self._oddities: dict[str, tuple[int, int]] = {}

    @cached_property
    def _peeked(self) -> list[list[str]]:
        return list(self._rows(self._first, (), (), PEEKED_ROWS).values())

    def block_rows(self) -> int:
        lines = islice(self._first.lines().values(), self._layout.first_line - 1, PEEKED_ROWS)
        runs = groupby(lines, lambda line: not line.strip(" \t,;"))
        sizes = (sum(not SKIPPED.match(line) for line in run) for _, run in runs)
        size, *later = list(filter(None, sizes)) or [0]
        # The last block may be unfinished.
        return size if size > 1 and size in later and {*later[:-1], max(later)} == {size} else 0

    def peek(self, position: int) -> Texts:
        return Texts.of(fields[position] for fields in self._peeked)

    def choice_needed(self, why: str, advice: str, likely: Sequence[int] = ()) -> InputError:
        return InputError(f"{super().choice_needed(why, advice, likely)}\n{self._layout_advice()}")

    def _layout_advice(self) -> str:
        return f"It was read as {self.form}. If that is wrong, give --delimiter or --header-line."

    def grouping(self, position: int) -> str | None:
        """A column's own evidence counts first, then the rest of the table's."""
        found = "." if self._layout.decimal_comma else super().grouping(position)
        if found is None:
            found = find_grouping({field for fields in self._peeked[:100] for field in fields})
        # Semicolons are what spreadsheets write where the comma is the decimal mark.
        return "" if found is None and self._layout.delimiter == ";" else found

    def chunks(self, positions: Sequence[int], labels: Collection[int]) -> Iterator[Rows]:
        marks = {at: self._decimal_mark(at) for at in positions if at not in labels}
        self._oddities = {}
        regular_characters = 0
        for block in self._source.blocks():
            # The file's end is read row by row, so a small file does not even import Arrow.
            regular = None if block.last else read_regular(block, self._layout, positions, marks)
            if regular:
                regular_characters += len(block.text)
                yield Rows(self, *regular)
                continue
            # A label that is misplaced or cut short does not affect the numbers.
            rows = self._rows(block, marks or positions, marks)
            cells = (Texts.of(fields[at] for fields in rows.values()) for at in positions)
            yield Rows(self, dict(zip(positions, cells, strict=True)), np.array(list(rows), int))
        for oddity, (first, more) in self._oddities.items():
            others = f" and {more:,} more" if more else ""
            self.warnings.append(f"line {first}{others}: {oddity}")
        if regular_characters > _SLOW_CHARACTERS and not has_arrow():
            self.warnings.append(f"so large a file is read faster with PyArrow; {INSTALL_ARROW}")

    def _decimal_mark(self, position: int) -> str:
        commas = any("," in text for text in self.peek(position).distinct)
        return "," if self.grouping(position) in ((".", "") if commas else (".",)) else "."

    def _note(self, oddity: str, line: int) -> None:
        first, more = self._oddities.get(oddity, (line, -1))
        self._oddities[oddity] = first, more + 1

    def _rows(
        self, block: Block, wanted: Positions, vital: Positions, most: int | None = None
    ) -> Fields:
        """Up to `most` rows at least as wide as the header, by the line on which each starts.

        Warnings are about the `wanted` columns. A ragged row is refused if a `vital` cell has no
        certain place. Any other such cell counts as empty.
        """
        delimiter = self._layout.delimiter
        header = self._layout.header
        width = len(self.names)
        lines = {n: text for n, text in block.lines().items() if n >= self._layout.first_line}
        if lines.get(block.open_line, "").count('"') == 1:
            self._note("left out because it is cut short", lines.popitem()[0])
        rows = dict(islice(line_splitting.split_lines(lines, delimiter, self.origin), most))
        if block.last and len(rows) != most:
            self._drop_ending(rows, block.open_line, wanted)
        tidied = [tidy(name) for name in header]
        for line, fields in list(rows.items()):
            if fields and fields[0].strip() in header[:1] and [*map(tidy, fields)] == tidied:
                del rows[line]  # Files that were joined end to end repeat their header.
            elif len(fields) == width:
                continue
            elif (len(fields) == 1 or delimiter == SPACES) and not any(map(is_number, fields)):
                self._note(f"left out because it is text and not a row of {width} fields", line)
                del rows[line]
            elif cells := self._fitted(line, lines[line], fields, wanted, vital):
                rows[line] = cells
            else:
                regular = next((n for n, row in rows.items() if len(row) == width), 0)
                remedy = "; correct the line" + ", or quote any decimal commas" * (delimiter == ",")
                if regular > line + 1:
                    remedy = f" from line {regular} on; if the columns change, split the file there"
                raise InputError(
                    f"{self.origin}, line {line}: {quote(lines[line])} has {len(fields)} fields, "
                    f"but there are {width} columns{remedy}\n{self._layout_advice()}"
                )
        return rows

    def _drop_ending(self, rows: Fields, open_line: int, wanted: Positions) -> None:
        """Leave out a last line that stops earlier than those above it, and any totals."""
        if open_line in rows and len(rows) > 1:
            *above, last = list(rows.values())[-1 - _EVIDENT_ROWS :]
            whole = len(last) - 1 in wanted and {len(row) for row in above} == {len(last)}
            short = len(last) < min(self._layout.needed, len(above[-1]))
            if short or (whole and _is_cut(last[-1].strip(), [row[-1].strip() for row in above])):
                self._note("left out because it is cut short", rows.popitem()[0])
        totals = [n for n, row in rows.items() if row and tidy(row[0]).rstrip(":") in _SUMMARIES]
        # Unless such words stand only in the last rows, they are labels.
        if len(totals) < len(rows) and totals == list(rows)[len(rows) - len(totals) :]:
            for line in totals:
                self._note("left out because it sums up the rows above", line)
                del rows[line]

    def _fitted(
        self, line: int, text: str, fields: list[str], wanted: Positions, vital: Positions
    ) -> list[str]:
        """A row of another width as one cell a column. Empty if that cannot be done."""
        layout = self._layout
        width = len(self.names)
        if layout.delimiter != SPACES and not any(field.strip() for field in fields[width:]):
            if len(fields) < layout.needed:
                self._note(f"fewer than {layout.needed} fields; the last ones count as empty", line)
            return fields + [""] * (width - len(fields))
        placed = line_splitting.place_fields(
            text, layout.delimiter, width, layout.example, layout.fixed
        )
        if not placed or any(placed[at] is None for at in vital):
            return []
        # A delimiter before the row moves every field, but leaves no doubt.
        moved = (fields[at].strip() != (placed[at] or "") for at in wanted if fields[0])
        if (layout.delimiter == SPACES or any(moved)) and not NAMED_DATE.search(text):
            self._note(f"not {width} fields; read where a field's column is certain", line)
        return [cell or "" for cell in placed]


def _is_cut(cell: str, above: list[str]) -> bool:
    """Whether a number lacks its exponent, or the fixed decimals of those `above` it."""
    own, *usual = (len(re.sub(r"^[^.,]*[.,]?", "", text)) for text in (cell, *above))
    fewer = usual == usual[:1] * _EVIDENT_ROWS and is_number(cell) and own < usual[0]
    return fewer or bool(re.fullmatch(r"[-+]?[\d.,]+[eE][-+]?", cell))
