"""What a column's name says about it, and which column a user means."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterable, Sequence

from carq_rt.errors import InputError, suggest
from carq_rt.files.tables.cell_notation import UNITS, printable, quote, tidy

_CLOCKS = {"time", "times", "timestamp", "timestamps", "datetime", "epoch", "elapsed"}
_COUNTERS = {"seq", "seqno", "seqnum", "seqnumber", "sequence", "fcnt", "tti"}
_BARE_COUNTERS = {"slot", "frame", "packet", "sample", "index", "idx", "sn", "n"}
_LISTED = 12

# Says whether a name is that of the column sought. A row with such a name is likely the header.
NameTest = Callable[[str], bool]


def words(name: str) -> list[str]:
    """The words of a name in any style.

    >>> words("rx.avgSnr [dBm]"), words("SINRdB")
    (['rx', 'avg', 'snr', 'dbm'], ['sinr', 'db'])
    """
    name = re.sub(r"(?<![a-z])dB", " db", name[:200])
    spaced = re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", re.sub(r"DB|dB$", "db", name))
    return re.findall(r"[^\W\d_]+|\d+|%", tidy(spaced))


def unit_in(name: str) -> str:
    """The unit that a name ends with, as in ``SNR (dB)`` or ``time_ms``, or nothing."""
    last = "".join(words(name)[-1:])
    last = re.sub(r"^(?:snr|sinr)(?=db$|lin$)", "", last)
    return last if last in UNITS else ""


def stem(name: str) -> list[str]:
    """The words of a name without its unit."""
    parts = words(name)
    return parts[:-1] if len(parts) > 1 and parts[-1] in UNITS else parts


def names_time(name: str) -> bool:
    parts = stem(name)
    return bool(_CLOCKS.intersection(parts)) or parts[-1:] in (["t"], ["ts"], ["date"])


def names_sequence(name: str) -> bool:
    """Whether `name` is that of a packet counter, which receivers of one sender share."""
    return bool(_COUNTERS.intersection(words(name)))


def names_counter(name: str) -> bool:
    return names_sequence(name) or "".join(words(name)) in _BARE_COUNTERS


def label(names: Sequence[str], position: int) -> str:
    """How a message refers to a column."""
    return quote(names[position]) if names[position] else str(position + 1)


def listing(names: Sequence[str], positions: Iterable[int]) -> str:
    chosen = list(positions)
    shown = ", ".join(label(names, position) for position in chosen[:_LISTED])
    return shown + (f" and {len(chosen) - _LISTED} more" if len(chosen) > _LISTED else "")


def find_column(names: Sequence[str], wanted: str | int, origin: str) -> int:
    """The position, from 0, of the column given by name or by position from 1.

    Letter case, word separators and a unit need not match, and a path or phrase may be given by
    its end, as long as only one column fits.
    """
    text = str(wanted).strip()
    if re.fullmatch(r"-?[0-9]{1,9}", text) and (isinstance(wanted, int) or text not in names):
        if not 1 <= int(text) <= len(names):
            raise InputError(f"{origin} has no column {text}; positions run from 1 to {len(names)}")
        return int(text) - 1
    joined = "".join(words(text))
    tests: list[Callable[[str], bool]] = [
        lambda name: name == text,
        lambda name: tidy(name) == tidy(text),
        lambda name: "".join(words(name)) == joined,
        lambda name: "".join(stem(name)) == joined,
        lambda name: tidy(name).endswith((f".{tidy(text)}", f" {tidy(text)}")),
    ]
    for test in tests if joined else tests[:1]:
        found = [position for position, name in enumerate(names) if name and test(name)]
        if len(found) == 1:
            return found[0]
        if found:
            choices = ", ".join(f"{at + 1} for {quote(names[at])}" for at in found[:_LISTED])
            raise InputError(
                f"{origin} has several columns that fit {quote(text)}; give a position: {choices}"
            )
    named = [position for position, name in enumerate(names) if name]
    if not named:
        remedy = f"its columns have no names, so give a position from 1 to {len(names)}"
    elif not (remedy := suggest(text, (printable(names[at]) for at in named))).endswith("?"):
        remedy = f"choose from {listing(names, named)}"
    raise InputError(f"{origin} has no column {quote(text)}; {remedy}")
