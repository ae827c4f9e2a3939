"""Dates and times of day, as cells and as the start of a line in a log."""

import re
from contextlib import suppress
from datetime import datetime

import numpy as np
from numpy.typing import NDArray

from carq_rt.files.encoding import plain_characters

_CLOCK = r"(\d\d?)[:.](\d\d)(?:[:.](\d\d)([.,:]\d+)?)?"
_DATED = re.compile(rf"(\d{{4}})[-./](\d\d?)[-./](\d\d?)(?:[T _]{_CLOCK} ?(Z|UTC|[-+][\d:]+)?)?")
_TIME_OF_DAY = re.compile(r"(\d\d?):(\d\d):(\d\d(?:[.,]\d+)?)")
_ISO_LINES = re.compile(r"(?:\d{4}-\d\d-\d\d[T ]\d\d:\d\d:\d\d(?:\.\d{1,6})?Z?\n)++", re.ASCII)
_MONTH = "(?:Jan|Feb|Mar|Apr|May|Jun|Jul|Aug|Sep|Oct|Nov|Dec)"
# The forms of `date` in English, `date -R`, ctime and syslog. A named month leaves no doubt.
NAMED_DATE = re.compile(
    rf"(?:[MTWFS][a-z]{{2}},? {{1,2}})?(?P<day>{_MONTH} {{1,2}}\d\d?|\d\d? {_MONTH}),?"
    r"(?P<year> \d{4})? (?P<clock>\d\d?:\d\d:\d\d)(?P<fraction>\.\d+)?(?P<half> [AP]M)?"
    r"(?P<zone> (?:UTC|[A-Z]{1,4}T|[-+]\d\d(?:\d\d)?(?= \d{4}\b)|[-+]\d{4})\b)?"
    r"(?P<last> (?:19|20)\d\d\b)?"
)
_SUMMER_TIMES = ("BST", "WEST", "CEST", "MEST", "EEST")
_IN_LINE = re.compile(
    rf"{NAMED_DATE.pattern}|(?:\d{{4}}-\d\d-\d\d[T ])?\d\d:\d\d:\d\d(?:[.,]\d+)?"
    r"|(?P<seconds>(?<![=\w])1\d{9}(?:\.\d+)?\b|(?<=^\[) *\d+\.\d{6}(?=\]))"
)


def split_stamp(line: str) -> tuple[str, str]:
    """The time stamp near the start of `line` as a cell, if any, and the line without it."""
    if not (found := _IN_LINE.search(line, 0, 80)):
        return "", line
    stamp = found[0] + (" s" if found["seconds"] else "")
    return stamp, f"{line[: found.start()]};{line[found.end() :]}"


def with_quoted_dates(line: str) -> str:
    """Quotes keep a date in one field, though it holds spaces or a comma."""
    return NAMED_DATE.sub(r'"\g<0>"', line)


def _read_named_date(found: re.Match[str]) -> float:
    """A zone's name does not fix its offset. It counts as UTC, or as UTC+1 in summer time."""
    part = {name: text.strip() for name, text in found.groupdict("").items()}
    zone = part["zone"].ljust(5, "0")
    if zone[0] not in "+-":
        zone = "+0100" if part["zone"].endswith(("DT", *_SUMMER_TIMES)) else "+0000"
    text = f"{' '.join(sorted(part['day'].split()))} {part['year'] or part['last'] or 2001}"
    clock = "%I:%M:%S%p" if part["half"] else "%H:%M:%S"
    moment = datetime.strptime(f"{text} {part['clock']}{part['half']}{zone}", f"%d %b %Y {clock}%z")
    return moment.timestamp() + float(part["fraction"] or 0)


def read_time(text: str) -> float | None:
    """Seconds, from a date with the year first or the month named, or a time of day. Else None.

    >>> read_time("1970-01-02T00:00:01.5Z"), read_time("[01:00:02]")
    (86401.5, 3602.0)
    """
    text = plain_characters(text).strip(" []")
    if clock := _TIME_OF_DAY.fullmatch(text):
        return int(clock[1]) * 3600 + int(clock[2]) * 60 + float(clock[3].replace(",", "."))
    with suppress(ValueError):
        if named := NAMED_DATE.fullmatch(text):
            return _read_named_date(named)
        if match := _DATED.fullmatch(text):
            year, month, day, hour, minute, second = (int(x or 0) for x in match.groups()[:6])
            offset = "Z" if match[8] in (None, "UTC") else match[8]
            zone = datetime.strptime(offset + "00" * (len(offset) == 3), "%z").tzinfo
            moment = datetime(year, month, day, hour, minute, second, tzinfo=zone)
            return moment.timestamp() + float(f"0.{(match[7] or '.0')[1:]}")
    return None


def read_iso_times(texts: list[str]) -> NDArray[np.float64] | None:
    """What `read_time` gives, ten times faster, if every text is a plain ISO time in UTC."""
    joined = "\n".join(texts) + "\n"
    if _ISO_LINES.fullmatch(joined) and joined.count("\n") == len(texts):
        with suppress(ValueError):
            moments = np.array(joined.replace("Z", "").splitlines(), dtype="datetime64[us]")
            return moments.astype(np.int64) / 1e6
    return None
