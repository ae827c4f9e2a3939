"""Finding the delimiter, the header and the first row of data in delimited text."""

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from itertools import pairwise, takewhile
from typing import NamedTuple

from carq_rt.files.delimited import line_splitting
from carq_rt.files.delimited.given_layout import NOTHING_GIVEN, GivenLayout
from carq_rt.files.delimited.line_splitting import ONE_COLUMN, SPACES, field_kind, split_line
from carq_rt.files.tables.cell_notation import UNITS, is_number, tidy
from carq_rt.files.tables.column_names import NameTest, stem
from carq_rt.files.tables.time_stamps import NAMED_DATE, with_quoted_dates

Lines = dict[int, str]

_SNIFFED_LINES = 300
_SNIFFED_CHARACTERS = 100_000


class Layout(NamedTuple):
    """`first_line` counts from 1. `names` are the `header` with any units from the row below.

    `example` is a line with all its fields, to compare ragged rows with. Free text may follow the
    first `fixed` columns, unless that is 0.
    """

    delimiter: str
    names: list[str]
    header: list[str]
    first_line: int
    decimal_comma: bool
    example: str
    fixed: int

    @property
    def needed(self) -> int:
        """How many fields a whole row has, leaving out empty names at the header's end."""
        return _used(self.names) or len(self.names)


def find_layout(
    lines: Sequence[str], sought: NameTest, given: GivenLayout = NOTHING_GIVEN
) -> Layout | None:
    """The layout that explains the first `lines` of a file best, or None if they hold no data."""
    content, comments, declared = _sample(lines, given.header_line or 0)
    text = " " + " ".join(content.values())
    delimiters = [*(x for x in line_splitting.DELIMITERS if x in text), ONE_COLUMN]
    if stated := given.delimiter or declared:
        delimiters = [stated]
    trials = [_Trial(x, content, comments, sought, given.header_line) for x in delimiters]
    if SPACES in delimiters and NAMED_DATE.search(text):
        quoted = {number: with_quoted_dates(line) for number, line in content.items()}
        dated = _Trial(SPACES, quoted, comments, sought, given.header_line)
        if dated.header:
            trials.append(dated)
    usable = [trial for trial in trials if trial.data]
    if not usable:
        return None
    best = max(usable, key=_Trial.score)
    single = next(filter(_Trial.is_column_of_decimal_commas, usable), None)
    return single.layout(decimal_comma=True) if single and best.delimiter == "," else best.layout()


def _sample(lines: Sequence[str], header_line: int) -> tuple[Lines, Lines, str | None]:
    """The first lines of content, the comments among them, and the delimiter of a `sep=` line.

    Content starts at `header_line`, even if that is a comment.
    """
    content: Lines = {}
    comments: Lines = {}
    declared = None
    budget = _SNIFFED_CHARACTERS
    for number, line in enumerate(lines, 1):
        comment = line_splitting.COMMENT.match(line)
        if not content and (found := re.fullmatch(r'"?sep=([,;|\t])"?\s*', line, re.I)):
            declared = found[1]
        elif number < header_line:
            continue
        elif number == header_line:
            content[number] = line[comment.end() if comment else 0 :]
        elif comment:
            comments[number] = line[comment.end() : _SNIFFED_CHARACTERS]
        # A recording may start with a long run of missing samples.
        elif len(content) <= _SNIFFED_LINES // 5 or re.search(r"\d", line):
            if not line_splitting.SKIPPED.match(line):
                content[number] = line[: 2 * _SNIFFED_CHARACTERS]
                budget -= len(line)
            if len(content) == _SNIFFED_LINES or (budget < 0 and len(content) > 2):
                break
    return content, comments, declared


class _Trial:
    """The start of a file, as it reads with one delimiter.

    `rows` has the fields by line. `above` lists the lines before the first with data, nearest
    first, and `data` the rest. `header` is empty if there is none. Unless `header_line` is given,
    the header is sought.
    """

    def __init__(
        self,
        delimiter: str,
        lines: Lines,
        comments: Lines,
        sought: NameTest,
        header_line: int | None,
    ) -> None:
        self.delimiter = delimiter
        self._lines = lines
        self._sought = sought
        self.rows = {number: split_line(line, delimiter) for number, line in lines.items()}
        body = [number for number in lines if number != header_line]
        valued = [self.rows[n] for n in body if "value" in map(field_kind, self.rows[n])]
        # On a tie the later rows win: settings such as `Gain,20` stand above an exported table.
        self.width = Counter(map(len, reversed(valued))).most_common(1)[0][0] if valued else 0
        self.regular = [row for row in valued if len(row) == self.width]
        if delimiter == SPACES:
            self._join_aligned_names()
        self._seen = [Counter(map(field_kind, x)) for x in zip(*self.regular, strict=True)]
        # The columns that hold numbers or times, in which a word shows that a row is not data.
        self.numeric = [
            at for at, seen in enumerate(self._seen) if seen["value"] >= max(1, seen["word"] - 1)
        ]
        first = next((at for at, n in enumerate(body) if self._is_data(self.rows[n])), len(body))
        self.above = body[:first][::-1]
        self.data = body[first:]
        self.header_line = header_line or 0
        if header_line is None and self.data:
            self.header_line = self._find_header()
        self.header = self.rows.get(self.header_line, [])
        if header_line is None and self.data and not self.header:
            self.header_line, self.header = self._commented_header(comments)
        elif header_line and len(self.header) == 1 < self.width:
            self.header = next(self._splits(lines[header_line]), self.header)

    def _join_aligned_names(self) -> None:
        """In aligned columns, a name may hold single spaces."""
        for number, line in self._lines.items():
            names = re.split(r"[ \t]{2,}|\t", line.strip())
            fits = len(self.rows[number]) > len(names) == self.width > 1
            if fits and "value" not in map(field_kind, names):
                self.rows[number] = names

    def _kinds(self, row: list[str]) -> Counter[str]:
        return Counter(field_kind(row[at]) for at in self.numeric if at < len(row))

    def _is_named(self, row: list[str]) -> bool:
        return any(map(self._sought, row))

    def _is_units(self, row: list[str]) -> bool:
        units = any(tidy(field).strip("()[]") in UNITS for field in row)
        return units and "value" not in map(field_kind, row) and not self._is_named(row)

    def _is_data(self, row: list[str]) -> bool:
        kinds = self._kinds(row)
        return len(row) >= self.width and kinds["value"] > 0 and not kinds["word"]

    def _is_header(self, row: list[str]) -> bool:
        kinds = self._kinds(row)
        numeric = len(self.numeric)
        if self._is_units(row) and row is not self.rows[min(self.rows)]:
            return False
        if self._is_named(row) and (len(row) == 1) == (self.width == 1):
            # Columns may be named by numbers, and a header of the wrong width is still one.
            title = _used(row) == 1 < numeric or 2 * kinds["blank"] > numeric
            return kinds["word"] > 0 and not title
        fits = _used(row) <= self.width <= len(row) + 1
        return fits and 2 * kinds["word"] > numeric + kinds["value"]

    def _find_header(self) -> int:
        rows = self.rows
        width = self.width
        above = [n for n in self.above if self._is_header(rows[n])]
        # Settings such as `Channel,36` can look like data, so look a little further for the header.
        below = [n for n in self.data[:30] if len(rows[n]) == width and self._is_header(rows[n])]
        fitting = [n for n in above if _used(rows[n]) <= width <= len(rows[n])]
        named = [n for n in (fitting or above) + below if self._is_named(rows[n])]
        if named and named[0] in below and self._kinds(rows[named[0]])["value"]:
            named = []
        return next(iter(named + fitting + above), 0)

    def _splits(self, header: str) -> Iterator[list[str]]:
        """The ways to get one name for each column. A comment may have another delimiter."""
        delimiters = (self.delimiter, ",", SPACES) if self.width > 1 else (self.delimiter,)
        rows = (split_line(header, delimiter) for delimiter in delimiters)
        return (row for row in rows if len(row) == self.width)

    def _commented_header(self, comments: Lines) -> tuple[int, list[str]]:
        """A header that follows a comment mark, and its line."""
        found = [
            (number, row)
            for number in [n for n in comments if n < self.data[0]][:-30:-1]
            for row in self._splits(comments[number])
            if self._is_header(row) and not re.search(r"[:=]", comments[number])
        ]
        named = [(number, row) for number, row in found if self._is_named(row)]
        if named:
            return named[0]
        if found and self.width > 1 and len(self.rows) > 1:
            return found[0]
        return 0, []

    def score(self) -> tuple[bool, int, bool, int]:
        """A header that fits counts most, then how much text reads as values.

        A list in a cell counts too, or its separator would be taken for the delimiter. On a tie,
        spaces lose if they only pad another separator. After that, the delimiter with fewer columns
        wins.
        """
        digits = sum(self._digits(field) for row in self.regular for field in row)
        # `1,5` may also be two whole numbers.
        digits -= 2 * sum("," in row[0] for row in self.regular if self.width == 1)
        named = len(self.header)
        rows = [self.rows[number] for number in self.data]
        fitting = sum(sum(map(bool, row)) <= named <= len(row) for row in rows)
        headed = 2 * (len(self.regular) if named == self.width else fitting) >= len(rows)
        if self.delimiter == SPACES and self._lines.get(self.header_line, "").startswith("\t"):
            # A tab before only the header is a column without a name, which spaces would lose.
            headed &= self._lines[self.data[-1]][:1].isspace()
        fewest_columns = 0 if self.delimiter == ONE_COLUMN else -self.width
        padding = self.delimiter == SPACES and all(map(_has_padded_separator, self.regular))
        return headed and named > 1 and digits > 0, digits, not padding, fewest_columns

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
        if self.delimiter != ONE_COLUMN or not self.header:
            return False
        name = self.header[0]
        cells = [x[0] for n, x in self.rows.items() if n > self.header_line]
        wholes = [cell.partition(",")[0] for cell in cells]
        # Under a title, a rising first number is a counter beside whole values.
        counter = len(cells) > 5 and all(whole.isdecimal() and len(whole) < 20 for whole in wholes)
        return (
            not (counter and all(int(a) < int(b) for a, b in pairwise(wholes)))
            and ("," not in name or tidy(name.partition(",")[2]) in UNITS)
            and (self._sought(name) or len(stem(name)) == 1)
            and all(re.fullmatch(r"[^,.]*(?:\d,\d[^,.]*)?", cell) for cell in cells)
        )

    def layout(self, decimal_comma: bool = False) -> Layout:
        example = next((self._lines[n] for n in self.data if len(self.rows[n]) == self.width), "")
        header = self.header
        first_line = self.header_line + 1
        if header[:1] == [""] and _used(header) > self.width and all(x[0] for x in self.regular):
            header = header[1:]  # Only the header starts with a delimiter.
        names = list(header) or [""] * self.width
        below = next((number for number in self.rows if number >= first_line), 0)
        if not header:
            # Rows whose values are all missing may come before the first with a number.
            first_line = min(self.data[:1] + list(takewhile(self._may_be_data, self.above)))
        elif below and self._is_units(self.rows[below]):
            first_line = below + 1
            for at, unit in enumerate(self.rows[below][: len(names)]):
                names[at] += f" ({unit.strip('()[]')})" if field_kind(unit) == "word" else ""
        return Layout(
            self.delimiter, names, header, first_line, decimal_comma, example, self._fixed()
        )

    def _fixed(self) -> int:
        """How many columns there are up to the last that holds values and never a word."""
        pure = [at for at, seen in enumerate(self._seen) if seen["value"] and not seen["word"]]
        count = max(pure, default=-1) + 1
        # Where the last column is a number, a field after it may come from a decimal comma.
        return count if count < self.width or self.delimiter == SPACES else 0

    def _may_be_data(self, line: int) -> bool:
        row = self.rows[line]
        kinds = self._kinds(row)
        ragged = self.delimiter == SPACES and 2 * kinds["value"] > len(self.numeric) + 1
        title = _used(row) == 1 < len(self.numeric) and field_kind(row[0]) == "word"
        return ragged or (len(row) == self.width and kinds["value"] >= kinds["word"] and not title)


def _has_padded_separator(row: list[str]) -> bool:
    """Whether a separator touches one of the spaces that a line was split at."""
    separators = (",", ";", "|")
    return any(a.endswith(separators) or b.startswith(separators) for a, b in pairwise(row))


def _used(fields: Sequence[str]) -> int:
    """How many fields there are up to the last that is not empty."""
    return max((at + 1 for at, field in enumerate(fields) if field), default=0)
