"""What one cell says: a number as people write it, or a mark for no value."""

import math
import re
from collections.abc import Iterable, Sequence

from carq_rt.files.encoding import plain_characters

SPREADSHEET_ERRORS = ("#N/A", "#DIV/0!", "#VALUE!", "#NUM!", "#REF!", "#NAME?", "#NULL!", "#NV")
MARKERS = frozenset(
    {"", "-", "--", "---", "?", ".", "na", "n/a", "n.a.", "<na>", "null", "none", "nil", "missing"}
    | {"nan", "-nan", "nan(ind)", "-nan(ind)", "1.#qnan", "-1.#ind", "undefined", "\\n"}
    | {error.lower() for error in SPREADSHEET_ERRORS}
)
# For parsers that compare a cell as it stands.
MARKER_SPELLINGS = sorted({case for m in MARKERS for case in (m, m.upper(), m.capitalize())})
SECONDS = {"s": 1.0, "sec": 1.0, "seconds": 1.0, "ms": 1e-3, "us": 1e-6, "ns": 1e-9, "min": 60.0}
UNITS = frozenset({"db", "dbm", "lin", "linear", "%", "hz", "khz", "mhz", "mw", "w", *SECONDS})

_PLAIN = re.compile(r"[-+]?(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?")
_WRITTEN = re.compile(
    r"([-+]?) ?([0-9.,]*[0-9]\.?|inf(?:inity)?)([ed][-+]?[0-9]+)? ?([a-z%][a-z%/]*)?(?: +#.*)?"
)
_DIGIT_GAP = re.compile("(?<=[0-9])[\u00a0\u202f\u2009'\u2019](?=[0-9]{3})")
_SYMBOLS = str.maketrans({"\u03bc": "u", "\u221e": "inf"})
_GROUPED = {mark: re.compile(rf"[1-9][0-9]{{0,2}}(?:[{mark}][0-9]{{3}})+") for mark in ".,"}
_LONGEST = 400


def tidy(text: str) -> str:
    """`text` in lower case, without padding, and with ASCII for typographic look-alikes."""
    if not text.isascii():
        text = plain_characters(_DIGIT_GAP.sub("", text)).translate(_SYMBOLS)
    return text.strip().lower()


def read_number(text: str, grouping: str | None = "") -> tuple[float, str]:
    """The number in a cell, NaN for a marker, and the unit after it. Else a ValueError says why.

    `grouping` is the mark that separates thousands: ``","``, ``"."``, ``""`` for neither, or
    None if that is unknown. It only settles cells like ``1,234``, which can be read both ways.

    >>> read_number("\N{MINUS SIGN}3,5 dB")
    (-3.5, 'db')
    >>> read_number("1,234", ","), read_number("1,234", ".")
    ((1234.0, ''), (1.234, ''))
    """
    if len(text) > _LONGEST:
        raise ValueError("is not a number")
    if grouping != "." and _PLAIN.fullmatch(text):
        return float(text), ""
    text = tidy(text)
    if text in MARKERS:
        return math.nan, ""
    if not (match := _WRITTEN.fullmatch(text)):
        raise ValueError("is not a number")
    sign, digits, exponent, unit = match.groups("")
    digits = _with_decimal_point(digits, "" if exponent else grouping)
    return float(sign + digits + exponent.replace("d", "e")), unit


def _with_decimal_point(digits: str, grouping: str | None) -> str:
    marks = [character for character in digits if character in ".,"]
    if len(marks) == 1:
        if grouping is None and _GROUPED[","].fullmatch(digits):
            raise ValueError("may hold a decimal comma or a thousands comma")
        if not (grouping and _GROUPED[grouping].fullmatch(digits)):
            return digits.replace(",", ".")
    if not marks:
        return digits
    whole, fraction = (digits, "") if marks[0] == marks[-1] else digits.rsplit(marks[-1], 1)
    if not _GROUPED[marks[0]].fullmatch(whole):
        raise ValueError("is not a number")
    return f"{whole.replace(marks[0], '')}.{fraction}"


def loose_number(text: str) -> float:
    """The number in `text`, bare or with a unit that is known. NaN for anything else."""
    try:
        value, unit = read_number(text)
    except ValueError:
        return math.nan
    return value if not unit or unit in UNITS else math.nan


def is_number(text: str) -> bool:
    """Whether `text` is a number, bare or with a unit that is known. Markers are not."""
    return not math.isnan(loose_number(text))


def find_grouping(texts: Iterable[str]) -> str | None:
    """The thousands mark that goes with the decimal mark evident in `texts`, if there is one."""
    decimal_marks = set()
    for text in texts:
        if ("," in text or "." in text) and is_number(text):
            digits = re.sub(r"[^0-9.,]+$|^[^0-9.,]+", "", tidy(text))
            mark = max(".,", key=digits.rfind)
            if mark in digits and not _GROUPED[mark].fullmatch(digits):
                decimal_marks.add(mark)
    if len(decimal_marks) != 1:
        return "" if decimal_marks else None
    return "," if decimal_marks == {"."} else "."


def printable(text: str) -> str:
    """A user's text, short and harmless enough to put in a message."""
    shown = "".join(c if c.isprintable() else repr(c)[1:-1] for c in text[:60])
    return shown + ("..." if len(text) > 60 else "")


def quote(text: str) -> str:
    return f"`{printable(text)}`"


def count_of(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def some_of(texts: Sequence[str], most: int = 6) -> str:
    return ", ".join(map(quote, texts[:most])) + (", ..." if len(texts) > most else "")
