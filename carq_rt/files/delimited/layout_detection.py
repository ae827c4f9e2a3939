"""Finding the delimiter, the header and the first row of data in delimited text."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache, partial
from itertools import pairwise
from typing import NamedTuple

from carq_rt.files.delimited.line_splitting import (
    COMMENT,
    DELIMITERS,
    ONE_COLUMN,
    SKIPPED,
    SPACES,
    split_line,
)
from carq_rt.files.tables.cell_notation import MARKERS, UNITS, is_number, tidy
from carq_rt.files.tables.column_names import NameTest, stem
from carq_rt.files.tables.time_stamps import NAMED_DATE, with_quoted_dates

_SNIFFED_LINES = 300
_SNIFFED_CHARACTERS = 100_000
_DATE_OR_TIME = re.compile(r"\[?\d{1,4}(?:[-./]\d\d?[-./]\d|:\d\d)")
_DIGIT = re.compile(r"\d")
_DECIMAL_COMMA = re.compile(r"[^,]*\d,\d[^,]*")

_Line = tuple[int, str]


@dataclass(frozen=True)
class Layout:
    """`first_line` counts from 1. `names` are the `header` with any units from the row below.

    `example` is a line with all its fields, to compare ragged rows with.
    """

    delimiter: str
    names: tuple[str, ...]
    header: tuple[str, ...]
    first_line: int
    decimal_comma: bool
    example: str

    @property
    def needed(self) -> int:
        """How many fields a whole row has, leaving out empty names at the header's end."""
        return _used(self.names) or len(self.names)


class _Row(NamedTuple):
    line: int
    fields: list[str]


@lru_cache(maxsize=4096)
def field_kind(field: str) -> str:
    if is_number(field) or _DATE_OR_TIME.match(field) or NAMED_DATE.fullmatch(field):
        return "value"
    return "blank" if tidy(field) in MARKERS else "word"


def find_layout(lines: Sequence[str], sought: NameTest) -> Layout | None:
    """The layout that explains the first `lines` of a file best, or None if they hold no data."""
    content: list[_Line] = []
    comments: list[_Line] = []
    delimiters = [*DELIMITERS, ONE_COLUMN]
    budget = _SNIFFED_CHARACTERS
    for number, line in enumerate(lines, 1):
        if not content and (declared := re.fullmatch(r'"?sep=([,;|\t])"?\s*', line, re.I)):
            delimiters = [declared[1]]
        elif not SKIPPED.match(line):
            if len(content) > _SNIFFED_LINES // 5 and not _DIGIT.search(line):
                continue  # A recording may start with a long run of missing samples.
            content.append((number, line[: 2 * _SNIFFED_CHARACTERS]))
            budget -= len(line)
            if len(content) == _SNIFFED_LINES or (budget < 0 and len(content) > 2):
                break
        elif comment := COMMENT.match(line):
            comments.append((number, line[comment.end() : _SNIFFED_CHARACTERS]))
    text = "".join(line for _, line in content)
    if len(delimiters) > 1:
        delimiters = [mark for mark in delimiters if mark in text or mark in (SPACES, ONE_COLUMN)]
    trials = [_Trial(delimiter, content, comments, sought) for delimiter in delimiters]
    if SPACES in delimiters and NAMED_DATE.search(text):
        quoted = [(number, with_quoted_dates(line)) for number, line in content]
        if (dated := _Trial(SPACES, quoted, comments, sought)).header:
            trials.append(dated)
    if not (usable := [trial for trial in trials if trial.has_data]):
        return None
    best = max(usable, key=_Trial.score)
    single = next(filter(_Trial.is_column_of_decimal_commas, usable), None)
    return single.layout(decimal_comma=True) if single and best.delimiter == "," else best.layout()


class _Trial:
    """The start of a file, as it reads with one delimiter."""

    def __init__(
        self, delimiter: str, content: list[_Line], comments: list[_Line], sought: NameTest
    ) -> None:
        self.delimiter = delimiter
        self._sought = sought
        self._lines = dict(content)
        self.rows = [_Row(number, split_line(line, delimiter)) for number, line in content]
        valued = [row.fields for row in self.rows if "value" in map(field_kind, row.fields)]
        # On a tie the later rows win, as settings such as `Gain,20` stand above an exported table.
        widths = Counter(len(fields) for fields in reversed(valued))
        self.width = widths.most_common(1)[0][0] if widths else 0
        self.regular = [fields for fields in valued if len(fields) == self.width]
        if delimiter == SPACES:
            self._join_spaced_names(content)
        kinds = (Counter(map(field_kind, column)) for column in zip(*self.regular, strict=True))
        # The columns that hold numbers or times, in which a word marks a row as no data.
        self.numeric = [
            at for at, seen in enumerate(kinds) if seen["value"] >= max(1, seen["word"] - 1)
        ]
        self.first_data = next((at for at, row in enumerate(self.rows) if self._is_data(row)), -1)
        self.has_data = self.first_data >= 0
        self.header = self._find_header() or self._commented(comments) if self.has_data else None

    def _join_spaced_names(self, content: list[_Line]) -> None:
        """In aligned columns, a name may hold single spaces."""
        for at, (number, line) in enumerate(content):
            if len(self.rows[at].fields) > self.width:
                fields = re.split(r"[ \t]{2,}|\t", line.strip())
                if len(fields) == self.width > 1 and "value" not in map(field_kind, fields):
                    self.rows[at] = _Row(number, fields)

    def _kinds(self, row: _Row) -> Counter[str]:
        return Counter(field_kind(row.fields[at]) for at in self.numeric if at < len(row.fields))

    def _names_sought(self, row: _Row) -> bool:
        return any(map(self._sought, row.fields))

    def _is_units(self, row: _Row) -> bool:
        if "value" in map(field_kind, row.fields) or self._names_sought(row):
            return False
        return any(tidy(field).strip("()[]") in UNITS for field in row.fields)

    def _is_data(self, row: _Row) -> bool:
        kinds = self._kinds(row)
        return len(row.fields) >= self.width and kinds["value"] > 0 and not kinds["word"]

    def _is_header(self, row: _Row) -> bool:
        kinds, numeric = self._kinds(row), len(self.numeric)
        if self._is_units(row) and self.rows[0] != row:
            return False
        if self._names_sought(row) and (len(row.fields) == 1) == (self.width == 1):
            # Columns may be named by numbers, and a header of the wrong width is still one.
            title = _used(row.fields) == 1 < numeric or 2 * kinds["blank"] > numeric
            return kinds["word"] > 0 and not title
        fits = _used(row.fields) <= self.width <= len(row.fields) + 1
        return fits and 2 * kinds["word"] > numeric + kinds["value"]

    def _find_header(self) -> _Row | None:
        above = [row for row in reversed(self.rows[: self.first_data]) if self._is_header(row)]
        # Settings such as `Channel,36` can pass for data, so look a little further for the header.
        below = [
            row
            for row in self.rows[self.first_data : self.first_data + 30]
            if len(row.fields) == self.width and self._is_header(row)
        ]
        fitting = [row for row in above if _used(row.fields) <= self.width <= len(row.fields)]
        named = [row for row in (fitting or above) + below if self._names_sought(row)]
        if named and named[0] in below and self._kinds(named[0])["value"]:
            named = []
        return next(iter(named + fitting + above), None)

    def _commented(self, comments: list[_Line]) -> _Row | None:
        """A header that stands behind a comment mark."""
        above = [comment for comment in comments if comment[0] < self.rows[self.first_data].line]
        found = [
            row
            for number, line in above[:-30:-1]
            for delimiter in (self.delimiter, *([",", SPACES] if self.width > 1 else []))
            if len((row := _Row(number, split_line(line, delimiter))).fields) == self.width
            and self._is_header(row)
            and not re.search(r"[:=]", line)
        ]
        named = [row for row in found if self._names_sought(row)]
        return next(iter(named or (found if self.width > 1 and len(self.rows) > 1 else [])), None)

    def score(self) -> tuple[bool, int, int]:
        """A header that fits counts most, then how much text reads as values.

        A list in a cell counts too, or its separator would pass for the delimiter. If two
        delimiters still tie, the list is taken to be longer than the row.
        """
        digits = sum(self._digits(field) for fields in self.regular for field in fields)
        if self.width == 1:
            # `1,5` may as well be two whole numbers.
            digits -= 2 * sum("," in fields[0] for fields in self.regular)
        named = len(self.header.fields) if self.header else 0
        rows = [row.fields for row in self.rows[self.first_data :]]
        fitting = sum(sum(map(bool, row)) <= named <= len(row) for row in rows)
        headed = 2 * (len(self.regular) if named == self.width else fitting) >= len(rows)
        heading = self._lines.get(self.header.line, "") if self.header else ""
        if self.delimiter == SPACES and heading.startswith("\t"):
            # A tab before only the header is a column without a name, which spaces would lose.
            headed &= self._lines[self.rows[-1].line][:1].isspace()
        fewest_columns = 0 if self.delimiter == ONE_COLUMN else -self.width
        return headed and named > 1 and digits > 0, digits, fewest_columns

    def _digits(self, field: str) -> int:
        if is_number(field) or (self.width > 1 and NAMED_DATE.fullmatch(field)):
            return len(field)
        # Tabs and spaces are often mixed as padding, so between tabs only brackets make a list.
        if self.width == 1 or (self.delimiter == "\t" and field[:1] not in "[({"):
            return 0
        items = re.split(r"[ ,;|]+", field.strip("[](){} ,;|"))
        return sum(map(len, items)) if len(items) > 2 and all(map(is_number, items)) else 0

    def is_column_of_decimal_commas(self) -> bool:
        """Whether lines like ``12,5`` stand under a header that names a single column."""
        if self.delimiter != ONE_COLUMN or self.header is None:
            return False
        name = self.header.fields[0]
        cells = [row.fields[0] for row in self.rows if row.line > self.header.line]
        wholes = [cell.partition(",")[0] for cell in cells]
        # Under a title, a rising first number is a counter beside whole values.
        counter = len(cells) > 5 and all(whole.isdecimal() and len(whole) < 20 for whole in wholes)
        return (
            not (counter and all(int(a) < int(b) for a, b in pairwise(wholes)))
            and ("," not in name or tidy(name.partition(",")[2]) in UNITS)
            and (self._sought(name) or len(stem(name)) == 1)
            and all("," not in cell or _DECIMAL_COMMA.fullmatch(cell) for cell in cells)
            and not any("." in cell for cell in cells)
        )

    def layout(self, decimal_comma: bool = False) -> Layout:
        whole = (row for row in self.rows[self.first_data :] if len(row.fields) == self.width)
        example = next((self._lines[row.line] for row in whole), "")
        layout = partial(Layout, self.delimiter, decimal_comma=decimal_comma, example=example)
        if self.header is None:
            # Rows whose values are all missing may come before the first with a number.
            start = self.first_data
            while start and self._may_be_data(self.rows[start - 1]):
                start -= 1
            return layout(("",) * self.width, (), self.rows[start].line)
        header = self.header.fields
        if not header[0] and _used(header) > self.width and all(row[0] for row in self.regular):
            header = header[1:]  # Only the header starts with a delimiter.
        names, first_line = list(header), self.header.line + 1
        below = next((row for row in self.rows if row.line >= first_line), None)
        if below and self._is_units(below):
            first_line = below.line + 1
            for at, unit in enumerate(below.fields[: len(names)]):
                if field_kind(unit) == "word":
                    names[at] += f" ({unit.strip('()[]')})"
        return layout(tuple(names), tuple(header), first_line)

    def _may_be_data(self, row: _Row) -> bool:
        kinds = self._kinds(row)
        ragged = self.delimiter == SPACES and 2 * kinds["value"] > len(self.numeric) + 1
        title = _used(row.fields) == 1 < len(self.numeric) and field_kind(row.fields[0]) == "word"
        whole = len(row.fields) == self.width and kinds["value"] >= kinds["word"]
        return ragged or (whole and not title)


def _used(fields: Sequence[str]) -> int:
    """How many fields there are up to the last that is not empty."""
    return max((at + 1 for at, field in enumerate(fields) if field), default=0)
