"""Lines of delimited text to fields, and the fields of a ragged line to columns."""

import csv
import re
from collections.abc import Iterator, Sequence, Set
from functools import lru_cache

from carq_rt.errors import InputError
from carq_rt.files.tables.cell_notation import MARKERS, SPREADSHEET_ERRORS, UNITS, is_number, tidy
from carq_rt.files.tables.time_stamps import NAMED_DATE, with_quoted_dates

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
_DATE_OR_TIME = re.compile(r"\[?\d{1,4}(?:[-./]\d\d?[-./]\d|:\d\d)")


@lru_cache(maxsize=4096)
def field_kind(field: str) -> str:
    if is_number(field) or _DATE_OR_TIME.match(field) or NAMED_DATE.fullmatch(field):
        return "value"
    return "blank" if tidy(field) in MARKERS else "word"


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
    lines: dict[int, str], delimiter: str, origin: str
) -> Iterator[tuple[int, list[str]]]:
    """Numbered lines as numbered rows, without comments and blanks. Quotes may span lines."""
    if delimiter == SPACES:
        yield from ((n, _split_on_spaces(x)) for n, x in lines.items() if not SKIPPED.match(x))
        return
    start = 0

    def feed() -> Iterator[str]:
        nonlocal start
        for number, line in lines.items():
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


def place_fields(
    line: str, delimiter: str, width: int, example: str, fixed: int = 0
) -> list[str | None]:
    """Each column's cell, None where it is uncertain. Empty if the fields fit in no way.

    `example` is a regular line. Its first `fixed` columns may be followed by a message.
    """
    fields = split_line(line, delimiter)
    if len(fields) > width and '"' not in line:
        fields = split_line(with_quoted_dates(line), delimiter)
    if len(fields) == width:
        return [*fields]
    placed = _from_both_ends(line, fields, delimiter, width, example)
    model = split_line(example, delimiter)
    if fixed and len(model) == width and _has_message_after(fixed, fields, model):
        placed = placed or [None] * width
        for at in range(fixed):
            if placed[at] is None:
                placed[at] = fields[at]
    return placed


def _has_message_after(fixed: int, fields: list[str], model: list[str]) -> bool:
    """Whether the first `fixed` fields have words where `model` has, and a word follows them."""
    return _are_words(fields[: fixed + 1]) == [*_are_words(model[:fixed]), True]


def _are_words(fields: list[str]) -> list[bool]:
    return [field_kind(field) == "word" for field in fields]


def _from_both_ends(
    line: str, fields: list[str], delimiter: str, width: int, example: str
) -> list[str | None]:
    """Fields are matched to columns from the left, and again from the right.

    A column is certain if both put the same field in it. Between delimiters, only blank fields
    may be left over. Between spaces, a field starts or ends where its column does in the
    `example`, or else is a word where that has a word.
    """
    surplus = len(fields) - width
    model = split_line(example, delimiter)
    readings = []
    blanks = [at for at, field in enumerate(fields) if not field]
    if delimiter != SPACES and 0 < surplus <= len(blanks):
        for spare in (blanks[-surplus:], blanks[:surplus]):
            readings.append(dict(enumerate(sorted({*range(len(fields))} - {*spare}))))
    elif delimiter == SPACES and len(model) == width:
        if surplus < 0 and "  " in line:
            readings = _matches(_edges(line, fields), _edges(example, model))
        kinds = ([{is_word} for is_word in _are_words(row)] for row in (fields, model))
        readings = readings or _matches(*kinds)
    if not readings:
        return []
    left, right = readings
    cells = {column: fields[at] for column, at in left.items()}
    return [cells.get(at, "") if left.get(at) == right.get(at) else None for at in range(width)]


def _edges(line: str, fields: list[str]) -> list[set[int]]:
    """Where each field starts, and negated, where it ends."""
    edges = []
    end = 0
    for field in fields:
        end = line.find(field, end) + len(field)
        edges.append({end - len(field), -end})
    return edges


def _matches(fields: Sequence[Set[int]], columns: Sequence[Set[int]]) -> list[dict[int, int]]:
    """Each column's field, matched in order from either end by a trait that the two share.

    There is no reading unless every item of the shorter list is matched.
    """
    readings = []
    for step in (1, -1):
        ours = iter(range(len(fields))[::step])
        theirs = iter(range(len(columns))[::step])
        if len(fields) < len(columns):
            pairs = [(next((c for c in theirs if fields[f] & columns[c]), -1), f) for f in ours]
        else:
            pairs = [(c, next((f for f in ours if fields[f] & columns[c]), -1)) for c in theirs]
        readings.append(dict(pairs))
    return [] if any(-1 in pair for pair in pairs) else readings
