"""What a column's name says about it, and which column a user means."""

import re
from collections.abc import Callable, Sequence

from carq_rt.files.tables.cell_notation import UNITS, tidy

_CLOCKS = {"time", "times", "timestamp", "timestamps", "datetime", "epoch", "elapsed"}
_COUNTERS = {"seq", "seqno", "seqnum", "seqnumber", "sequence", "fcnt", "tti"}
_BARE_COUNTERS = {"slot", "frame", "packet", "sample", "index", "idx", "sn", "n"}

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


def matching(names: Sequence[str], wanted: str | int) -> list[int]:
    """The positions, from 0, of the columns that best fit a name, or a position from 1.

    Letter case, word separators and a unit need not match, and a path or phrase may be given by
    its end.
    """
    text = str(wanted).strip()
    if re.fullmatch(r"-?[0-9]{1,9}", text) and (isinstance(wanted, int) or text not in names):
        return [int(text) - 1] if 1 <= int(text) <= len(names) else []
    joined = "".join(words(text))
    tests: list[Callable[[str], bool]] = [
        lambda name: name == text,
        lambda name: tidy(name) == tidy(text),
        lambda name: "".join(words(name)) == joined,
        lambda name: "".join(stem(name)) == joined,
        lambda name: tidy(name).endswith((f".{tidy(text)}", f" {tidy(text)}")),
    ]
    for test in tests if joined else tests[:1]:
        if found := [position for position, name in enumerate(names) if name and test(name)]:
            return found
    return []
