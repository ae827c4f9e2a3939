"""The rows of data in a block of delimited text, and what to do about irregular ones."""

from __future__ import annotations

import re
from collections.abc import Callable, Collection, Sequence
from typing import NamedTuple

from carq_rt.errors import InputError
from carq_rt.files.delimited.layout_detection import Layout
from carq_rt.files.delimited.line_splitting import SPACES, split_lines
from carq_rt.files.delimited.ragged_rows import place_fields
from carq_rt.files.tables.byte_source import Block
from carq_rt.files.tables.cell_notation import count_of, is_number, quote, tidy
from carq_rt.files.tables.time_stamps import NAMED_DATE

_SUMMARIES = {"total", "totals", "sum", "mean", "average", "avg", "median", "min", "max", "std"}
_EVIDENT_ROWS = 8


class Rows(NamedTuple):
    """Rows at least as wide as the header, and the line on which each starts."""

    lines: list[int]
    fields: list[list[str]]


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
        self._layout = layout
        self._origin = origin
        self._numeric = [at for at in wanted if at not in labels]
        # A label that has moved, or is cut short, spoils no number.
        self._wanted = self._numeric or wanted
        self._width = len(layout.names)
        self._needed = layout.needed
        self._header = [tidy(name) for name in layout.header]
        self._regular_from = 0
        self._oddities: dict[str, tuple[int, int]] = {}

    def report(self, warn: Callable[[str], None]) -> None:
        for oddity, (first, count) in self._oddities.items():
            others = f" and {count_of(count - 1, 'other')}" if count > 1 else ""
            warn(f"line {first}{others}: {oddity}")

    def _note(self, oddity: str, line: int) -> None:
        first, count = self._oddities.get(oddity, (line, 0))
        self._oddities[oddity] = first, count + 1

    def read(self, block: Block) -> Rows:
        numbered = list(enumerate(texts := block.lines(), block.first_line))
        final_line = numbered[-1][0]
        if block.unterminated and numbered[-1][1].count('"') == 1:
            self._note("left out, as it is cut short", numbered.pop()[0])
        numbered = numbered[max(0, self._layout.first_line - block.first_line) :]
        found = list(split_lines(numbered, self._layout.delimiter, self._origin))
        if block.last:
            self._drop_cut_and_summary_rows(found, final_line if block.unterminated else 0)
        rows = Rows([], [])
        self._regular_from = next((line for line, row in found if len(row) == self._width), 0)
        start = self._layout.header[:1]
        for line, fields in found:
            if start and fields and fields[0].strip() == start[0] and self._is_header(fields):
                continue
            text = texts[line - block.first_line]
            if cells := fields if len(fields) == self._width else self._fitted(line, text, fields):
                rows.lines.append(line)
                rows.fields.append(cells)
        return rows

    def _is_header(self, fields: list[str]) -> bool:
        """Files that were joined end to end repeat their header."""
        return [tidy(field) for field in fields] == self._header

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

    def _fitted(self, line: int, text: str, fields: list[str]) -> list[str] | None:
        """A row of another width as one cell a column, or None to drop it. Or refuse the file."""
        delimiter, width = self._layout.delimiter, self._width
        if (len(fields) == 1 or delimiter == SPACES) and not any(map(is_number, fields)):
            self._note(f"left out, as it is text and not a row of {width} fields", line)
            return None
        if delimiter != SPACES and not any(field.strip() for field in fields[width:]):
            if len(fields) < self._needed:
                self._note(f"fewer than {self._needed} fields; the last ones count as empty", line)
            return fields + [""] * (width - len(fields))
        placed = place_fields(text, delimiter, width, self._layout.example)
        if placed and all(placed[at] is not None for at in self._numeric):
            cells = [cell or "" for cell in placed]
            # A delimiter before the row moves every field, but leaves no doubt.
            moved = fields[0] and any(
                "".join(fields[at : at + 1]).strip() != cells[at] for at in self._wanted
            )
            if (moved or delimiter == SPACES) and not NAMED_DATE.search(text):
                self._note(f"not {width} fields; read where a field's column is certain", line)
            return cells
        remedy = "if the columns change, split the file there, and else correct the line"
        if (
            delimiter == ","
            and len(fields) > width
            and re.search(r"\d,\d", text)
            and not self._regular_from > line + 1
        ):
            remedy = "if numbers have decimal commas, save the file with semicolons or tabs"
        raise InputError(
            f"{self._origin}, line {line}: {quote(delimiter.join(fields))} has "
            f"{count_of(len(fields), 'field')}, but the table has {count_of(width, 'column')}"
            + f" from line {self._regular_from} on" * (self._regular_from > line)
            + f"; {remedy}"
        )


def _decimals(field: str) -> int:
    return len(re.sub(r"^[^.,]*[.,]?", "", field.strip()))
