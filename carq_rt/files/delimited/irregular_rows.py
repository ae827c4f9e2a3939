"""The rows of data in a block of delimited text, and what to do about irregular ones."""

from __future__ import annotations

import re
from collections.abc import Callable, Collection, Sequence
from typing import NamedTuple

from carq_rt.errors import InputError
from carq_rt.files.delimited.layout_detection import Layout
from carq_rt.files.delimited.line_splitting import SPACES, split_lines
from carq_rt.files.tables.byte_source import Block
from carq_rt.files.tables.cell_notation import count_of, is_number, quote, tidy

_SUMMARIES = {"total", "totals", "sum", "mean", "average", "avg", "median", "min", "max", "std"}
_EVIDENT_ROWS = 8


class Rows(NamedTuple):
    """Rows at least as wide as the header, and the line on which each starts."""

    lines: list[int]
    fields: list[list[str]]


class RowReader:
    """Reads blocks, and counts the lines that were not plain rows for a warning at the end."""

    def __init__(self, layout: Layout, origin: str, wanted: Collection[int]) -> None:
        self._layout = layout
        self._origin = origin
        self._wanted = wanted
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

    def read(self, block: Block) -> Rows:
        numbered = list(enumerate(block.lines(), block.first_line))
        final_line = numbered[-1][0]
        if block.unterminated and numbered[-1][1].count('"') == 1:
            self._note("left out, as it is cut short", numbered.pop()[0])
        numbered = numbered[max(0, self._layout.first_line - block.first_line) :]
        found = list(split_lines(numbered, self._layout.delimiter, self._origin))
        if block.last:
            self._drop_cut_and_summary_rows(found, final_line if block.unterminated else 0)
        rows = Rows([], [])
        start = self._layout.header[:1]
        for line, fields in found:
            if start and fields and fields[0].strip() == start[0] and self._is_header(fields):
                continue
            if len(fields) == self._width or self._pad_or_drop(line, fields):
                rows.lines.append(line)
                rows.fields.append(fields)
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

    def _pad_or_drop(self, line: int, fields: list[str]) -> bool:
        """Pad a row of another width, or return False to drop it, or refuse the file."""
        loose = len(fields) == 1 or self._layout.delimiter == SPACES
        if loose and not any(map(is_number, fields)):
            self._note(f"left out, as it is text and not a row of {self._width} fields", line)
            return False
        too_long = any(field.strip() for field in fields[self._width :])
        if too_long or (self._layout.delimiter == SPACES and len(fields) < self._width):
            remedy = "correct the line or the header"
            if too_long and self._layout.delimiter == ",":
                remedy = "if numbers have decimal commas, save the file with semicolons or tabs"
            shown = quote(self._layout.delimiter.join(fields))
            raise InputError(
                f"{self._origin}, line {line}: {shown} has {count_of(len(fields), 'field')}, "
                f"but the table has {count_of(self._width, 'column')}; {remedy}"
            )
        if len(fields) < self._needed:
            self._note(f"fewer than {self._needed} fields; the last ones count as empty", line)
        fields += [""] * (self._width - len(fields))
        return True


def _decimals(field: str) -> int:
    return len(re.sub(r"^[^.,]*[.,]?", "", field.strip()))
