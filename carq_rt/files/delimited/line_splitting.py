"""Lines of delimited text to fields."""

from __future__ import annotations

import csv
import re
from collections.abc import Iterable, Iterator

from carq_rt.errors import InputError
from carq_rt.files.tables.cell_notation import SPREADSHEET_ERRORS, UNITS

SPACES = " "
ONE_COLUMN = "\x1f"  # The unit separator: a delimiter that no line of text holds.
DELIMITERS = {"\t": "tabs", ";": "semicolons", ",": "commas", "|": "bars", SPACES: "spaces"}

_NOT_ERROR = "".join(f"(?!{re.escape(error)})" for error in SPREADSHEET_ERRORS)
COMMENT = re.compile(rf'[ \t]*(?:{_NOT_ERROR}#+|%+|//|```|"#(?= ))')
# A lone dash or three mark a missing value, so a ruled line has to be longer.
_EMPTY = r"[ \t,;|\f]*$|(?=.*(?:----|===|\|:?---))[-=+|: \t]*$|(?:\"\"[,;\t])+\"\"$"
SKIPPED = re.compile(rf"{COMMENT.pattern}|{_EMPTY}", re.MULTILINE)

_UNIT = "|".join(sorted(UNITS - {"min", "w"}))
_SPACED_FIELD = re.compile(
    r'"([^"]*)"(?![^ \t])'
    r"|(\d{4}-\d\d-\d\d \d\d:[^ \t]+"
    rf"|[^ \t]+(?: (?:{_UNIT}|\([^()]{{1,12}}\)|\[[^][]{{1,12}}\])(?![^ \t]))?)",
    re.IGNORECASE,
)
_LIST = re.compile(r"(?<![^ \t,;|])\[ *+[-+.\dej]++(?:[ ,;]++[-+.\dej]++)++ *+\](?![^ \t,;|])")
_ONLY_NUMBERS = re.compile(r"[-+.,0-9eE \t]*")


def _with_quoted_lists(line: str) -> str:
    """Brackets hold a list together as quotes would, unless the list is the whole line."""
    if "[" not in line or '"' in line or _LIST.fullmatch(line.strip()):
        return line
    return _LIST.sub(r'"\g<0>"', line)


def _split_on_spaces(line: str) -> list[str]:
    """Units, quoted text and a date with its time stay in one field."""
    if "-" not in line[4:5] and _ONLY_NUMBERS.fullmatch(line):
        return line.split()
    line = _with_quoted_lists(line.partition(" # ")[0])
    return [quoted or bare for quoted, bare in _SPACED_FIELD.findall(line)]


def split_line(line: str, delimiter: str) -> list[str]:
    """The trimmed fields of one line, however it is quoted: for a first look at a file."""
    if delimiter == SPACES:
        return _split_on_spaces(line)
    line = _with_quoted_lists(line)
    try:
        fields = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
    except csv.Error:
        fields = line.split(delimiter)
    return [field.strip() for field in fields]


def split_lines(
    lines: Iterable[tuple[int, str]], delimiter: str, origin: str
) -> Iterator[tuple[int, list[str]]]:
    """Numbered lines as numbered rows, without comments and blanks. Quotes may span lines."""
    if delimiter == SPACES:
        yield from ((n, _split_on_spaces(line)) for n, line in lines if not SKIPPED.match(line))
        return
    start = 0

    def feed() -> Iterator[str]:
        nonlocal start
        for number, line in lines:
            if start or not SKIPPED.match(line):
                line = line if start else _with_quoted_lists(line)
                start = start or number
                # A strict reader, needed to catch a quote left open, allows no padding after one.
                yield (padding.sub('"', line) if '" ' in line else line) + "\n"

    padding = re.compile(rf'" +(?={re.escape(delimiter)}|$)')
    try:
        for fields in csv.reader(feed(), delimiter=delimiter, skipinitialspace=True, strict=True):
            yield start, fields
            start = 0
    except csv.Error:
        raise InputError(
            f"{origin}, line {start}: a quote is not closed where its field ends, or a field is "
            f"over {csv.field_size_limit():,} characters long; correct or delete the line"
        ) from None
