"""The rows of data in a block of delimited text, and what to do about irregular ones."""

from __future__ import annotations

import re
from collections.abc import Callable, Collection, Sequence
from itertools import pairwise

from carq_rt.errors import InputError
from carq_rt.files.delimited.layout_detection import Layout, field_kind
from carq_rt.files.delimited.line_splitting import SPACES, split_line, split_lines
from carq_rt.files.tables.byte_source import Block
from carq_rt.files.tables.cell_notation import count_of, is_number, quote, tidy
from carq_rt.files.tables.time_stamps import NAMED_DATE, with_quoted_dates

_SUMMARIES = {"total", "totals", "sum", "mean", "average", "avg", "median", "min", "max", "std"}
_EVIDENT_ROWS = 8

# For each column, the position of its field in the row, or None for a gap.
Reading = Sequence[int | None]


class RowReader:
    """Reads blocks, and counts the lines that were not plain rows for a warning at the end.

    A ragged row is refused if a `wanted` cell has no certain place, unless that cell is one of the
    `labels`, which then count as empty.
    """

    def __init__(
        self,
        layout: Layout,
        origin: str,
        wanted: Collection[int] = (),
        labels: Collection[int] = (),
    ) -> None:
        self._layout, self._origin = layout, origin
        self._numeric = [at for at in wanted if at not in labels]
        # A label that has moved, or is cut short, spoils no number.
        self._wanted = self._numeric or wanted
        self._width = len(layout.names)
        self._needed = layout.needed
        self._header = [tidy(name) for name in layout.header]
        self._oddities: dict[str, tuple[int, int]] = {}

    def report(self, warn: Callable[[str], None]) -> None:
        for oddity, (first, count) in self._oddities.items():
            others = f" and {count_of(count - 1, 'other')}" if count > 1 else ""
            warn(f"line {first}{others}: {oddity}")

    def _note(self, oddity: str, line: int) -> None:
        first, count = self._oddities.get(oddity, (line, 0))
        self._oddities[oddity] = first, count + 1

    def read(self, block: Block) -> dict[int, list[str]]:
        """Rows at least as wide as the header, by the line on which each starts."""
        numbered = list(enumerate(texts := block.lines(), block.first_line))
        open_line = numbered[-1][0] if block.unterminated else 0
        if open_line and texts[-1].count('"') == 1:
            self._note("left out, as it is cut short", numbered.pop()[0])
        numbered = numbered[max(0, self._layout.first_line - block.first_line) :]
        found = list(split_lines(numbered, self._layout.delimiter, self._origin))
        if block.last:
            self._drop_cut_and_summary_rows(found, open_line)
        regular_from = next((line for line, row in found if len(row) == self._width), 0)
        rows, start = {}, self._layout.header[0] if self._header else None
        for line, fields in found:
            if fields and fields[0].strip() == start and [*map(tidy, fields)] == self._header:
                continue  # Files that were joined end to end repeat their header.
            if len(fields) != self._width:
                fields = self._fitted(line, texts[line - block.first_line], fields, regular_from)
            if fields:
                rows[line] = fields
        return rows

    def _drop_cut_and_summary_rows(
        self, found: list[tuple[int, list[str]]], open_line: int
    ) -> None:
        if len(found) > 1 and found[-1][0] == open_line:
            above = [fields for _, fields in found[-1 - _EVIDENT_ROWS : -1]]
            if self._is_cut(found[-1][1], above):
                self._note("left out, as it is cut short", found.pop()[0])
        end = len(found)
        while end and found[end - 1][1] and tidy(found[end - 1][1][0]).rstrip(":") in _SUMMARIES:
            end -= 1
        # Where the first column holds such words throughout, they are labels.
        if end and not any(tidy(fields[0]) in _SUMMARIES for _, fields in found[:end] if fields):
            for line, _ in found[end:]:
                self._note("left out, as it sums up the rows above", line)
            del found[end:]

    def _is_cut(self, fields: list[str], above: Sequence[list[str]]) -> bool:
        """Whether a last line without a line end stops earlier than the rows above it."""
        if len(fields) < min(self._needed, len(above[-1])):
            return True
        at = len(fields) - 1
        if at not in self._wanted or any(len(row) != len(fields) for row in above):
            return False
        if re.fullmatch(r"[-+]?[\d.,]+[eE][-+]?", fields[at].strip()):
            return True
        tails = {_decimals(row[at]) for row in above}
        fixed = len(above) == _EVIDENT_ROWS and len(tails) == 1
        return fixed and is_number(fields[at]) and _decimals(fields[at]) < tails.pop()

    def _fitted(self, line: int, text: str, fields: list[str], regular_from: int) -> list[str]:
        """A row of another width as one cell a column, or empty to drop it. Or refuse the file."""
        delimiter, width = self._layout.delimiter, self._width
        if (len(fields) == 1 or delimiter == SPACES) and not any(map(is_number, fields)):
            self._note(f"left out, as it is text and not a row of {width} fields", line)
            return []
        if delimiter != SPACES and not any(field.strip() for field in fields[width:]):
            if len(fields) < self._needed:
                self._note(f"fewer than {self._needed} fields; the last ones count as empty", line)
            return fields + [""] * (width - len(fields))
        placed = _place_fields(text, delimiter, width, self._layout.example)
        if placed and all(placed[at] is not None for at in self._numeric):
            cells = [cell or "" for cell in placed]
            # A delimiter before the row moves every field, but leaves no doubt.
            moved = fields[0] and any(
                "".join(fields[at : at + 1]).strip() != cells[at] for at in self._wanted
            )
            if (moved or delimiter == SPACES) and not NAMED_DATE.search(text):
                self._note(f"not {width} fields; read where a field's column is certain", line)
            return cells
        remedy = "; correct the line" + ", or quote any decimal commas" * (delimiter == ",")
        if regular_from > line + 1:
            remedy = f" from line {regular_from} on; if the columns change, split the file there"
        raise InputError(
            f"{self._origin}, line {line}: {quote(delimiter.join(fields))} has "
            f"{count_of(len(fields), 'field')}, but there are {count_of(width, 'column')}{remedy}"
        )


def _decimals(field: str) -> int:
    return len(re.sub(r"^[^.,]*[.,]?", "", field.strip()))


def _place_fields(line: str, delimiter: str, width: int, example: str) -> list[str | None] | None:
    """Each column's cell, None where it is uncertain. `example` is a regular line.

    The row is read twice, with the gap or the surplus as far right as it can be and as far left. A
    column is certain if both readings put the same field in it. Returns None if neither fits.
    """
    fields = split_line(line, delimiter)
    if len(fields) > width and '"' not in line:
        fields = split_line(with_quoted_dates(line), delimiter)
    left: Reading | None = None
    right: Reading | None = None
    if (surplus := len(fields) - width) == 0:
        return [*fields]
    if delimiter != SPACES:
        blanks = [at for at, field in enumerate(fields) if not field]
        if 0 < surplus <= len(blanks):
            left = sorted({*range(len(fields))} - {*blanks[-surplus:]})
            right = sorted({*range(len(fields))} - {*blanks[:surplus]})
    elif len(model := split_line(example, delimiter)) == width:
        left = right = _by_alignment(line, fields, example, model)
        if not left and (mirrored := _by_kind(fields[::-1], model[::-1])):
            left = _by_kind(fields, model)
            right = [None if at is None else len(fields) - 1 - at for at in reversed(mirrored)]
    if not (left and right):
        return None
    pairs = zip(left, right, strict=True)
    return [None if at != other else "" if at is None else fields[at] for at, other in pairs]


def _spans(line: str, fields: list[str]) -> list[tuple[int, int]]:
    spans = [(0, 0)]
    for field in fields:
        start = line.find(field, spans[-1][1])
        spans.append((start, start + len(field)))
    return spans[1:]


def _by_alignment(line: str, fields: list[str], example: str, model: list[str]) -> Reading | None:
    """In columns padded with spaces, a field starts or ends where its column does."""
    columns = _spans(example, model)
    starts, ends = ({span[side]: at for at, span in enumerate(columns)} for side in (0, 1))
    places = [ends.get(end, starts.get(start, -1)) for start, end in _spans(line, fields)]
    if "  " not in line or any(a >= b for a, b in pairwise([-1, *places])):
        return None
    placed = {column: at for at, column in enumerate(places)}
    return [placed.get(column) for column in range(len(model))]


def _by_kind(fields: list[str], model: list[str]) -> Reading | None:
    """From the left, numbers go where `model` has numbers, and words where it has words."""
    ours, theirs = ([field_kind(field) == "word" for field in row] for row in (fields, model))
    reading: list[int | None] = []
    at = 0
    for is_word in theirs:
        while len(fields) - at > len(model) - len(reading) and ours[at] != is_word:
            at += 1
        fits = at < len(fields) and ours[at] == is_word
        reading.append(at if fits else None)
        at += fits
    return reading if len(model) - reading.count(None) == min(len(fields), len(model)) else None
